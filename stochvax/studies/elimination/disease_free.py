"""The population that a first case arrives in: before the start, or under a lasting programme."""

import copy
import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from stochvax.engines.breakpoints import Breakpoints
from stochvax.engines.course import Course, Record
from stochvax.engines.derivatives import Rates
from stochvax.model import table as t
from stochvax.model.errors import ModelError, finite_number
from stochvax.model.model import Model, held_at_start
from stochvax.model.moves import first_stages
from stochvax.model.parts import Equilibrium
from stochvax.model.scope import CLOCK, SCHEDULES
from stochvax.model.space import Selection
from stochvax.model.table import Floats
from stochvax.running.equilibrium import cycle_length, expected_start, settling_model
from stochvax.running.options import check_options
from stochvax.running.states import new_record, new_states
from stochvax.running.threads import run_course
from stochvax.running.timeline import breakpoints, plan_course
from stochvax.studies.elimination.linear import Linearisation, Stage
from stochvax.studies.elimination.routes import aftermath, origins, without_infection

_FAR = 1e6  # by when, in the model's unit, a rate written in terms of t has made up its mind
_MOST_SPANS, _MOST_CYCLES = 2**24, 20_000
_MOST_WORK = 20_000_000  # cycles times rows, which allows a small model far more cycles
_NOTHING = 1e-11  # as a share of the population
_NO_OUTPUTS = np.zeros(0)


class DiseaseFree:
    """A steady state without infection, or a cycle of length `period` that begins at `time`.

    Make one with `before_start` or `in_long_run`.

    Attributes:
        cleared: Who has been returned to susceptible, as every strain usually is.
        is_frozen: Whether the counts are held as they are, instead of following the ODE.
    """

    def __init__(
        self, model: Model, infected: Selection | None, period: float | None, invading: bool = False
    ) -> None:
        self.model, self.period, self.time, self.is_frozen = model, period, model.start, False
        self.infected = self.cleared = model.infected_mask(infected)
        if model.infected is not None and not invading:
            self.cleared = self.infected | model.infected_mask()
        self.linear = Linearisation(model, self.infected)
        self.quiet = copy.copy(model)
        table = without_infection(model, self.cleared)
        self.quiet._set("_expansion", dataclasses.replace(model.expansion, table=table, memo={}))
        self.counts: Floats = np.zeros(model.space.size)

    @classmethod
    def before_start(
        cls, model: Model, infected: Selection | None, period: float | None
    ) -> "DiseaseFree":
        """The unvaccinated world that an `Equilibrium` settles in, or the starting counts in it."""
        given = model.initial
        equilibrium = given if isinstance(given, Equilibrium) else Equilibrium(given)
        without = (*equilibrium.without, *(delivery.name for delivery in model.deliveries))
        earlier = settling_model(model, dataclasses.replace(equilibrium, without=without))
        period = _cycle(earlier, period, equilibrium.period)
        world = cls(
            held_at_start(earlier, (SCHEDULES,) if period else (SCHEDULES, CLOCK)), infected, period
        )
        world._return_cases(earlier.expansion.initial)
        if np.isin(model.expansion.table.program.nodes["op"], (t.SIN, t.COS)).any():
            world._check_repeats(Rates.of_flows(earlier.expansion.table))
        world.is_frozen = equilibrium is not given
        if not world.is_frozen:
            world._settle(world._same_cycle() if period else world._ever_longer())
        world.linear.check(world.counts, world.time, world.cleared)
        return world

    @classmethod
    def in_long_run(
        cls,
        model: Model,
        infected: Selection | None,
        period: float | None,
        invading: bool,
        not_before: float,
    ) -> "DiseaseFree":
        """Where the whole model settles, after every campaign and schedule has run its course."""
        seasons = model.initial.period if isinstance(model.initial, Equilibrium) else None
        pulses = (event.pulses[0] for event in model.expansion.layout.events)
        recurs = any(pulse.every and pulse.until is None for pulse in pulses)
        if recurs or seasons or period is not None:
            period = _cycle(model, period, seasons)
        world = cls(model, infected, period, invading)
        world._return_cases(expected_start(model) if invading else model.expansion.initial)
        world._check_repeats(world.linear.flows)
        world._settle(world._ever_longer(max(_last_change(model), not_before)))
        world.linear.check(world.counts, world.time, world.cleared)
        return world

    def stages(self, pieces: int) -> list[Stage]:
        """One steady stage, or the cycle with each stretch between stops cut into `pieces`."""
        if self.period is None:
            return [self.linear.stretch(self.counts, self.time, 1)]
        end = self.time + self.period
        stops = plan_course(self.quiet, _NO_OUTPUTS, end=end, after=self.time).stops["time"]
        edges = np.unique(np.linspace(np.append(self.time, stops[:-1]), stops, 2 * pieces + 1))
        course = plan_course(self.quiet, edges[1:], after=self.time)
        record = None if self.is_frozen else self._run(course, self.time)[1]
        stages = []
        for index, stop in enumerate(course.stops):
            counts = self.counts if record is None else record.counts[0, index]
            if stop["time"] in edges[1::2]:
                length = edges[stop["output"] + 2] - edges[stop["output"]]
                stages.append(self.linear.stretch(counts, stop["time"], length))
            if record is not None and stop["before"] >= 0:
                counts = record.before[0, stop["before"]]
            for first, last in course.events[stop["first"] : stop["last"]].tolist():
                stages.append(self.linear.pulse(slice(first, last), counts, stop["time"]))
                if record is not None:
                    event = Rates.of_event(self.quiet.expansion.table, slice(first, last))
                    moved = event.changes @ event.at(counts, stop["time"]).values
                    counts = np.maximum(counts + moved, 0)
        return stages

    def _return_cases(self, counts: Floats) -> None:
        past = self.cleared | aftermath(self.model, self.cleared)
        homes = origins(self.model, past)
        # A case leaves behind how far through its infection it was.
        homes[past] = np.append(first_stages(self.model.space), len(past) + np.arange(2))[
            homes[past]
        ]
        returned = np.bincount(homes, counts, len(counts) + 2)
        self.counts = returned[:-2].astype(float)

    def _far(self, factor: float = 1) -> float:
        """A distant time at the same point of the cycle."""
        cycles = math.ceil(factor * _FAR / self.period) * self.period if self.period else 0
        return self.time + (cycles or factor * _FAR)

    def _has_same_rates(self, rates: Rates, *times: float) -> bool:
        # With cases, or no change in transmission would show.
        counts = self.counts + 1e-3 * max(self.counts.sum(), 1) / len(self.counts)
        offset = 0.382 * (self.period or 0)
        first, *others = (rates.at(counts, time + offset).per_person for time in times)
        return all(np.allclose(other, first, rtol=1e-6, atol=1e-12) for other in others)

    def _check_repeats(self, rates: Rates) -> None:
        if not self._has_same_rates(rates, *(self._far(root**0.5) for root in (1, 2, 3, 5, 7))):
            how = f"do not repeat every {self.period:g}" if self.period else "never stop changing"
            raise ModelError(
                f"the rates {how}. If they are seasonal, give period=, the length of their cycle."
            )

    def _run(self, course: Course, begin: float) -> tuple[Floats, Record]:
        states = new_states(self.quiet, self.counts, None, range(1))
        states.clocks["time"] = begin
        record = new_record(self.quiet, course, 1, False)
        run_course(self.quiet, course, states, record, check_options("ode", tolerance=1e-11))
        return states.counts[0, : len(self.counts)], record

    def _same_cycle(self) -> Iterator[None]:
        start, end = self.time, self.time + (self.period or 0)
        first, later = (
            plan_course(self.quiet, _NO_OUTPUTS, end=end, after=x) for x in (None, start)
        )
        for cycle in range(_MOST_CYCLES):
            self.counts, _ = self._run(later if cycle else first, start)
            yield

    def _ever_longer(self, not_before: float = -math.inf) -> Iterator[None]:
        """Run on in real time, by whole cycles or by spans that begin at the slowest rate's."""
        hazards = self.linear.flows.at(self.counts + 1, self._far()).per_person
        hazards = hazards[(hazards > 0) & (self.linear.flows.sources < len(self.counts))]
        unit = self.period or (1 / max(hazards.min(), 1e-4 * hazards.max()) if len(hazards) else 1)
        units, after = math.ceil(max(not_before - self.time, 0) / unit) + 1, None
        cycles = max(_MOST_CYCLES, _MOST_WORK // max(len(self.linear.table.rows), 20))
        limit = units + (cycles if self.period else _MOST_SPANS)
        while units <= limit:
            end = self.model.start + units * unit
            course = plan_course(self.quiet, _NO_OUTPUTS, end=end, after=after)
            self.counts, _ = self._run(course, self.time)
            self.time = after = end
            units += 1 + units // 4 if self.period else units
            yield

    def _settle(self, steps: Iterator[None]) -> None:
        """Shares are watched rather than counts, so that a population may grow steadily."""
        people, before = self.counts.sum(), None
        for _ in steps:
            total = self.counts.sum()
            if not _NOTHING * people <= total < 1e100:
                break
            births = self.linear.stretch(self.counts, self.time, 1).births.sum(axis=0)
            now = np.append(self.counts / (total or 1), births)
            is_still = before is not None and np.allclose(now, before, rtol=1e-8, atol=_NOTHING)
            if is_still and self._has_same_rates(self.linear.flows, self.time, self._far()):
                return
            before = now
        raise ModelError(
            "without infection the population does not settle, so there is no lasting state for a "
            "case to arrive in. Balance its entries and exits."
        )


def _cycle(model: Model, period: float | None, seasons: float | None) -> float | None:
    if period is not None and finite_number(period, "period") <= 0:
        raise ModelError(f"period must be above 0, not {period:g}.")
    return cycle_length(model, period or seasons)


def _last_change(model: Model) -> float:
    """The last time that a schedule names, or at which a pulse begins or ends."""
    table, times = model.expansion.table, [model.start]
    for program in (table.program, table.occasional):
        times += Breakpoints(program).listed.tolist()
    if not np.isin(table.program.nodes["op"], (t.FLOOR, t.SIN, t.COS)).any():
        times += breakpoints(model, model.start, model.start + _FAR).tolist()
    for event in model.expansion.layout.events:
        pulse = event.pulses[0]
        times += [
            *pulse.first_times(model.start),
            model.start if pulse.until is None else pulse.until,
        ]
    return max(times)
