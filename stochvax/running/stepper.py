"""One replicate that can be stopped, changed and taken on again."""

import copy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stochvax.engines.course import DONE, Course, make_course
from stochvax.engines.engine import Flag, Mask, once
from stochvax.engines.individuals.history import History
from stochvax.engines.streams import seed_streams
from stochvax.model.errors import ModelError, unknown
from stochvax.model.layout import Event
from stochvax.model.model import Model
from stochvax.model.table import Floats, Indices
from stochvax.running.equilibrium import expected_start
from stochvax.running.journal import Journal
from stochvax.running.options import Options
from stochvax.running.states import new_record, new_states
from stochvax.running.threads import check_clocks, interruptibly
from stochvax.running.timeline import plan_course

_NO_TIMES = np.zeros(0)
_SHORT, _MOST_KEPT = 32, 4096


class Stepper:
    """The engine and the state of the replicate with this number.

    Args:
        halt: The flag of the worker thread that runs it. Without one, it starts threads of its own.
        watch: Compartments whose emptying ends the run.

    Attributes:
        declared: The model that it started with. `model` has the parameters that hold now.
        is_steered: Whether it has left the path that the declared model takes with its seed.
    """

    def __init__(
        self,
        model: Model,
        options: Options,
        replicate: int = 0,
        halt: Flag | None = None,
        watch: Mask | None = None,
    ) -> None:
        self.declared = self.model = model
        self.options, self.halt, self.watch = options, halt, watch
        self.engine = options.new_engine(model, watch)
        only = range(replicate, replicate + 1)
        self.states = new_states(model, expected_start(model), options.seed, only)
        if watch is not None:
            self.states.clocks["low"] = 0
        self.journal = Journal()
        self.is_steered = False
        self._people: dict[str, NDArray[Any]] | None = None
        self._has_begun = self._can_resume = self._is_running = False

    @property
    def time(self) -> float:
        return float(self.states.clocks["time"][0])

    @property
    def has_ended(self) -> bool:
        """Whether it was halted, or what it watches has emptied."""
        return bool(self.states.clocks["status"][0] != DONE)

    @property
    def has_people(self) -> bool:
        return hasattr(self.engine, "people")

    def check_has_people(self, need: str) -> None:
        if not self.has_people:
            raise ModelError(
                f'{need}: the engine "{self.options.engine}" has only counts. '
                'Give engine="individuals".'
            )

    @property
    def people(self) -> dict[str, NDArray[Any]]:
        """Columns of everyone alive. It is the same object for as long as nothing happens."""
        if self._people is None:
            engine: Any = self.engine
            found, space = engine.people(), self.model.space
            self._people = {"id": found.ids}
            for axis in self.model.expansion.declared_space.dims:
                labels = np.array(space.labels[axis], dtype=object)
                self._people[axis] = labels[space.coordinates[axis]][found.compartments]
            self._people |= found.traits
        return self._people

    @property
    def histories(self) -> list[History]:
        """Its history so far, if that is kept."""
        return getattr(self.engine, "histories", [])

    def go(self, end: float, outputs: Floats) -> None:
        """Go on to `end`, and record at `outputs`."""
        after = self.time if self._has_begun else None
        # Replicates go in the same short stretches, which take as long to plan as to run.
        known: dict[Any, Course] = once(self.model, "short courses", dict)
        key = (after, end, outputs.tobytes())
        course = known.get(key) or plan_course(self.model, outputs, end=end, after=after)
        if len(course.stops) <= _SHORT and len(known) < _MOST_KEPT:
            known[key] = course
        self._follow(course)
        self._has_begun = True

    def fire(self, name: str, ids: Indices | None = None) -> None:
        """Apply one of the model's pulses now, to everyone in its source or to these of them."""
        firing = (self.time, self._event(name).batches)
        if ids is None:
            self._follow(make_course(_NO_TIMES, [firing], _NO_TIMES, self.time))
        else:
            self._check_is_whole()
            engine: Any = self.engine
            engine.pulse(name, ids, self.states)
            self._people = None
        self.journal.amend(self.states)
        self.is_steered = True

    def change(self, model: Model) -> None:
        """Go on in a new engine, under these parameters."""
        self._check_is_whole()
        if _frame(model) != _frame(self.model):
            raise ModelError(
                "these parameters change the model's compartments or counters, which a run "
                "cannot do on its way. Give them from the start."
            )
        engine: Any = self.options.new_engine(model, self.watch)
        if self.has_people:
            engine.adopt(self.engine)
        self.engine, self.model, self._can_resume, self.is_steered = engine, model, False, True
        if self.has_people:
            # It takes its people up when it runs, and they may be asked for before then.
            self._follow(make_course(_NO_TIMES, [], _NO_TIMES, self.time))

    def reseed(self, seed: int) -> None:
        self.states.streams[:] = seed_streams(seed, range(1))[0]
        # The engine may hold the time of its next event, which the old stream drew.
        self.change(self.model)

    def copy(self) -> Self:
        self._check_is_whole()
        twin = copy.copy(self)
        twin.engine, twin.states = self.engine.copy(), self.states.take(slice(None))
        # A branch that looks ahead goes on past the emptying that would end its trunk.
        twin.states.clocks["low"] = -np.inf
        twin.journal = copy.deepcopy(self.journal)
        return twin

    def _event(self, name: str) -> Event:
        layout = self.model.expansion.layout
        events = {pulse.name: event for event in layout.events for pulse in event.pulses}
        if name not in events:
            raise ModelError(
                f"{unknown('pulse', name, events)} Declare it among the model's events, with at=[] "
                "if it should fire only when asked."
            )
        return events[name]

    def _follow(self, course: Course) -> None:
        self._check_is_whole()
        record = new_record(self.model, course, 1, self.options.is_stochastic)
        begin, end = self.time, course.stops["time"][-1]

        def work(halt: Flag) -> None:
            self.engine.run(course, self.states, record, halt, self._can_resume)

        self.states.clocks["stop"], self._is_running, self._people = 0, True, None
        if self.halt is None:
            task = f"Simulating ({self.options.engine})"
            interruptibly([work], task, lambda: (self.time - begin) / (end - begin or 1))
        else:
            work(self.halt)
        check_clocks(self.model, self.states.clocks)
        self.journal.add(course, record)
        self._can_resume, self._is_running = True, False

    def _check_is_whole(self) -> None:
        if self._is_running:
            raise ModelError(
                f"the simulation was broken off at time {self.time:g}, and cannot go on. "
                "Start another, or go on from a copy made earlier."
            )


def _frame(model: Model) -> tuple[Any, ...]:
    """What the columns of a replicate's state mean."""
    blocks = model.expansion.layout.blocks
    return model.space.labels, [(name, block.counted.tobytes()) for name, block in blocks.items()]
