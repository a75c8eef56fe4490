"""One run that a script, or a scenario's `step`, can read and steer as it goes."""

import copy
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from stochvax.engines.course import Record
from stochvax.model.errors import ModelError, at, finite_number, unknown, whole_number
from stochvax.model.frozen import freeze
from stochvax.model.model import Model
from stochvax.model.parts import same_time
from stochvax.model.quantities import Value
from stochvax.model.space import Selection, as_tuple
from stochvax.model.table import Floats, Indices
from stochvax.results.histories import gather
from stochvax.results.runs import Names, Runs, Where
from stochvax.running.options import check_options, check_times
from stochvax.running.policy import Policy
from stochvax.running.stepper import Stepper
from stochvax.running.subject import Subject, model_of, reacts, with_origin

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Simulation"]


class Simulation:
    """One replicate of a model or a scenario, at its start, with the events there applied.

    What it reads is a plain number, or with `by` an xarray over those axes. A scenario's `step`
    runs whenever it is due. The other options are as for `sv.simulate`.

    Args:
        times: When to record, for `runs`. By default, at the start and each time advanced to.
    """

    def __init__(
        self,
        subject: Subject,
        *,
        times: Iterable[float] | None = None,
        engine: str = "gillespie",
        seed: int | None = None,
        tolerance: float | None = None,
        histories: bool | float = False,
    ) -> None:
        model = model_of(subject)
        stepper = Stepper(model, check_options(engine, 1, seed, 1, tolerance, histories))
        self._begin(subject, stepper, None if times is None else check_times(times, model.start))

    @property
    def time(self) -> float:
        return self._stepper.time

    @property
    def model(self) -> Model:
        """The model, with the parameters that hold now."""
        return self._stepper.model

    @property
    def seed(self) -> int | None:
        return self._stepper.options.seed

    def advance(self, to: float) -> None:
        """Go on to this time, and apply the events that are due at it."""
        to = finite_number(to, "the time to advance to")
        if self._is_in_step:
            raise ModelError("step cannot advance its simulation. To look ahead, advance a copy.")
        if same_time(to, self.time):
            return
        if to < self.time:
            raise ModelError(
                f"cannot advance to {to:g}, as the time is {self.time:g} already. Give the time "
                "to reach, not a length of time."
            )
        if self._policy is not None:
            self._policy.check_reach(to)
        self._earlier = self._stepper.states.cumulative.copy()
        self._go(to)

    def count(self, who: Selection | None = None, *, by: Names = (), where: Where = None) -> Any:
        """People now. `who` is as for `Runs.count`, so a parameter's name gives its value."""
        is_plain = not by and not where and isinstance(who, str) and who in self.model.states
        if is_plain:
            # Policies read this at every step, and xarray would take longer than the step itself.
            space = self.model.space
            counts = self._stepper.states.counts[0, : space.size].reshape(space.shape)
            return self._number(counts[self.model.states.index(who)].sum())
        return self._present(self._snapshot().count(who, by=by, where=where))

    def cumulative(self, flow: Names, *, by: Names = (), where: Where = None) -> Any:
        """Passages since the start through one or more flows or pulses."""
        return self._passages(self._stepper.states.cumulative, flow, by, where)

    def incidence(self, flow: Names, *, by: Names = (), where: Where = None) -> Any:
        """Passages in the latest `advance`. In a scenario's `step`, those since the step before."""
        earlier = self._at_last_step if self._is_in_step else self._earlier
        return self._passages(self._stepper.states.cumulative - earlier, flow, by, where)

    def outcome(self, name: str) -> float:
        """One of the model's outcomes, added up from the start."""
        names = [outcome.name for outcome in self.model.outcomes]
        if name not in names:
            raise unknown("outcome", name, names)
        return float(self._stepper.states.outcomes[0, names.index(name)])

    def people(self) -> "pd.DataFrame":
        """Everyone alive by `id`, with state, labels and traits, on the individuals engine."""
        import pandas as pd

        self._stepper.check_has_people("people")
        return pd.DataFrame(self._stepper.people).set_index("id")

    def set_parameters(self, values: Mapping[str, Value] | None = None, /, **more: Value) -> None:
        """Give some of the model's parameters other values from now on."""
        changes = freeze({**(values or {}), **more})
        if not changes.items() <= self.model.parameters.items():
            self._stepper.change(self.model.with_parameters(changes))

    def pulse(self, name: str, *, people: Iterable[int] | None = None) -> None:
        """Apply one of the model's pulses now. One declared with `at=[]` fires only in this way.

        Args:
            people: The ids of the only people whom it may move, on the individuals engine.
        """
        self._stepper.fire(name, None if people is None else self._ids(people))

    def copy(self, *, seed: int | None = None) -> Self:
        """A branch with the same past, and the same chance ahead unless it gets a `seed`.

        A copy made in a scenario's `step` looks ahead without that step.
        """
        twin = copy.copy(self)
        twin._stepper, twin._is_in_step = self._stepper.copy(), False
        twin._policy = None if self._policy is None or self._is_in_step else self._policy.copy()
        if seed is not None:
            seed = whole_number(seed, "seed", 0)
            if self._stepper.options.is_stochastic:
                twin._stepper.reseed(seed)
        return twin

    def runs(self) -> Runs:
        """What has been recorded so far, as the result of one replicate."""
        stepper, journal = self._stepper, self._stepper.journal
        if not journal.times:
            raise ModelError("nothing is recorded yet. Advance to the first of the times.")
        runs = self._as_runs(
            stepper.declared,
            np.array(journal.times),
            journal.record(journal.pulse_outputs),
            journal.pulse_outputs,
            steered=stepper.is_steered or reacts(self._subject),
            parameters_changed=stepper.model is not stepper.declared,
            recorded=gather(stepper.histories, stepper.options.histories),
        )
        return with_origin(runs, self._subject)

    def __repr__(self) -> str:
        engine = self._stepper.options.engine
        return f"<Simulation on {engine} at time {self.time:g}, of {self.model!r}>"

    def _begin(self, subject: Subject, stepper: Stepper, times: Floats | None) -> None:
        self._subject = subject if isinstance(subject, Model) else copy.copy(subject)
        self._stepper, self._times = stepper, times
        self._policy = Policy(subject, stepper.time) if reacts(subject) else None
        self._is_in_step = False
        self._earlier = self._at_last_step = stepper.states.cumulative.copy()
        self._go(stepper.time)

    def _go(self, to: float) -> None:
        stepper, policy = self._stepper, self._policy
        if self._times is None:
            outputs = np.array([to])
        else:
            recorded = len(stepper.journal.times)
            outputs = self._times[recorded : np.searchsorted(self._times, to, "right")]
        marks = np.append(outputs, to)
        while True:
            due = np.inf if policy is None else policy.due(marks)
            end = min(due, to)
            reached = np.searchsorted(outputs, end, "right")
            stepper.go(end, outputs[:reached])
            outputs = outputs[reached:]
            if policy is not None and end == due and not stepper.has_ended:
                self._step(policy)
            if end == to or stepper.has_ended:
                return

    def _step(self, policy: Policy) -> None:
        passed = self._stepper.states.cumulative.copy()
        policy.turn += 1
        self._is_in_step = True
        try:
            with at(f"{type(policy.scenario).__name__}.step at time {self.time:g}"):
                policy.scenario.step(self)
        finally:
            self._is_in_step, self._at_last_step = False, passed

    def _ids(self, people: Iterable[int]) -> Indices:
        self._stepper.check_has_people("people=")
        ids = np.array(as_tuple(people))
        if ids.size and (ids.ndim != 1 or ids.dtype.kind not in "iu"):
            raise ModelError("people must be ids, such as the index of some rows of people().")
        for stranger in np.setdiff1d(ids, self._stepper.people["id"]):
            raise ModelError(f"people: nobody alive has the id {stranger}. Select them anew.")
        return np.unique(ids).astype(np.int64)

    def _passages(self, counters: Floats, flow: Names, by: Names, where: Where) -> Any:
        if not by and not where and len(names := as_tuple(flow)) == 1:
            block = self.model.expansion.layout.block(names[0])
            return self._number(counters[0, block.counters].sum())
        return self._present(self._snapshot(counters).cumulative(flow, by=by, where=where))

    def _number(self, people: float) -> float:
        return int(people) if self._stepper.options.is_stochastic else float(people)

    def _snapshot(self, counters: Floats | None = None) -> Runs:
        states = self._stepper.states
        kind = np.int64 if self._stepper.options.is_stochastic else np.float64
        counts = states.counts[:, None, : self.model.space.size].astype(kind)
        passages = (states.cumulative if counters is None else counters)[:, None].astype(kind)
        record = Record(counts, passages, states.outcomes[:, None], counts[:, :0])
        return self._as_runs(self.model, np.array([self.time]), record, np.zeros(0, np.intp))

    def _as_runs(
        self, model: Model, times: Floats, record: Record, pulse_outputs: Indices, **more: Any
    ) -> Runs:
        options = self._stepper.options
        return Runs(
            model=model,
            times=times,
            engine=options.engine,
            seed=options.seed,
            tolerance=options.tolerance,
            record=record,
            pulse_outputs=pulse_outputs,
            **more,
        )

    @staticmethod
    def _present(values: Any) -> Any:
        return values.item() if values.ndim == 2 else values.isel(replicate=0, time=0, drop=True)


def simulation_on(stepper: Stepper, subject: Subject, times: Floats | None) -> Simulation:
    """A simulation of whichever replicate `stepper` holds."""
    simulation = Simulation.__new__(Simulation)
    simulation._begin(subject, stepper, times)
    return simulation
