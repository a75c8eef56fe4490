"""The deterministic limit: a compiled Runge-Kutta method, and SciPy where the model is stiff."""

from typing import Any

import numpy as np

from stochvax.engines.course import BAD_RATE, DONE, HALTED, STALLED, STIFF, Course, Record, States
from stochvax.engines.engine import Engine, Flag, Mask
from stochvax.engines.jit import kernel
from stochvax.engines.ledger import Ledger, discounted_time
from stochvax.engines.runge_kutta import (
    SMALLEST_SHARE,
    Solver,
    check_rates,
    integrate,
    new_solver,
    without_surprise,
)
from stochvax.engines.slopes import find_slopes, measure_supply
from stochvax.engines.stops import ON_AVERAGE, make_stop
from stochvax.engines.values import evaluate
from stochvax.model.errors import ModelError
from stochvax.model.model import Model
from stochvax.model.table import Floats, Table

_MOST_STIFF_STEPS = 50_000


class Ode(Engine):
    """Expected counts in an infinite population. The tolerance is the relative error of a step."""

    is_stochastic = False
    takes_tolerance = True
    default_tolerance = 1e-8

    def __init__(
        self, model: Model, *, tolerance: float | None = None, watch: Mask | None = None
    ) -> None:
        if watch is not None:
            raise ModelError("in the ODE nothing dies out. Use a stochastic engine.")
        super().__init__(model, tolerance=tolerance)
        self.solver = new_solver(self.table, self.tolerance)

    def run(
        self, course: Course, states: States, record: Record, halt: Flag, resume: bool = False
    ) -> None:
        for replicate, clock in enumerate(states.clocks):
            self.ledger.since[0] = clock["time"]
            if not resume:
                self.solver.pace[0] = (np.inf, clock["time"], 0, 0)
                self.solver.peaks[:] = 0
            _run(self.table, self.solver, self.ledger, course, states, record, halt, replicate)
            while clock["status"] == STIFF:
                until = course.stops["time"][clock["stop"]]
                self._integrate_stiff(clock, states.counts[replicate], until, halt)
                _run(self.table, self.solver, self.ledger, course, states, record, halt, replicate)

    def slopes(self, counts: Floats, time: float, era: float) -> tuple[Floats, Floats]:
        """How fast each count changes, and the rate of each flow row."""
        slopes, rates = self._at_each(counts[None], time, era)
        return slopes[0], rates[0]

    def derivatives(self, counts: Floats, time: float, era: float) -> tuple[Floats, Floats]:
        """The derivatives of both with respect to the counts, by differences."""
        nudges = 1e-7 * (abs(counts) + 1e-4 * (counts.sum() or 1.0) / len(counts))
        slopes, rates = self._at_each(np.vstack([counts + np.diag(nudges), counts]), time, era)
        return (slopes[:-1] - slopes[-1]).T / nudges, (rates[:-1] - rates[-1]).T / nudges

    def _at_each(self, counts: Floats, time: float, era: float) -> tuple[Floats, Floats]:
        size = self.table.size
        whole, slopes = np.ones((2, len(counts), size + 2))
        whole[:, :size], rates = counts, np.empty((len(counts), self.table.flows))
        _find_slopes(self.table, self.solver, whole, float(time), float(era), rates, slopes)
        return slopes[:, :size], rates

    def _integrate_stiff(self, clock: Any, counts: Floats, until: float, halt: Flag) -> None:
        """Go on to `until` by backward differences, with the passages as further unknowns."""
        from scipy.integrate import BDF
        from scipy.sparse import csc_array, vstack

        table, ledger, size = self.table, self.ledger, self.table.size
        era, floor = ledger.since[0], SMALLEST_SHARE * (counts[:size].sum() or 1.0)

        def weights(time: float) -> list[float]:
            return [1.0, *(discounted_time(rate, time - table.start) for rate in table.discounts)]

        def slopes(time: float, unknowns: Floats) -> Floats:
            by_count, rates = self.slopes(unknowns[:size], time, era)
            return np.append(by_count, np.outer(weights(time), rates))

        def jacobian(time: float, unknowns: Floats) -> Any:
            by_slope, by_rate = self.derivatives(unknowns[:size], time, era)
            matrix = vstack([csc_array(by_slope), *(w * csc_array(by_rate) for w in weights(time))])
            matrix.resize(len(unknowns), len(unknowns))
            return csc_array(matrix)

        begin = np.append(counts[:size], np.zeros((1 + len(table.discounts)) * table.flows))
        floors = np.where(np.arange(len(begin)) < size, floor, floor / SMALLEST_SHARE)
        accuracy = {"rtol": self.tolerance, "atol": self.tolerance * floors}
        step = min(self.solver.pace["step"][0], until - clock["time"]) or None
        method = BDF(slopes, clock["time"], begin, until, jac=jacobian, first_step=step, **accuracy)
        for _ in range(_MOST_STIFF_STEPS):
            clock["time"], counts[:size] = method.t, np.maximum(method.y[:size], 0)
            method.max_step = _look_ahead(table, self.solver, clock, counts, era, floor, until)
            if method.status != "running" or halt[0] or clock["status"] == BAD_RATE:
                break
            method.step()
        if clock["status"] != BAD_RATE:
            is_done = method.status == "finished" and clock["time"] == until
            clock["status"] = DONE if is_done else HALTED if halt[0] else STALLED
        passages = method.y[size:].reshape(-1, table.flows)
        ledger.fired[: table.flows] += passages[0]
        ledger.moments[:, : table.flows] += passages[1:]


@kernel
def _run(
    table: Table,
    solver: Solver,
    ledger: Ledger,
    course: Course,
    states: States,
    record: Record,
    halt: Flag,
    replicate: int,
) -> None:
    clock, counts = states.clocks[replicate], states.counts[replicate]
    while not clock.status and clock.stop < len(course.stops):
        until = course.stops[clock.stop].time
        integrate(table, solver, ledger, clock, counts, halt, until, course.stops[-1].time)
        if not clock.status:
            make_stop(table, ledger, course, states, record, replicate, ON_AVERAGE)


@kernel
def _look_ahead(
    table: Table, solver: Solver, clock: Any, counts: Floats, era: float, floor: float, until: float
) -> float:
    """Check the rates for the stiff solver, and return the longest step that it may take."""
    evaluate(table.program, counts, clock.time, era, solver.values)
    check_rates(table, solver, clock, counts, floor)
    return without_surprise(table, solver, counts, clock.time, until - clock.time)


@kernel
def _find_slopes(
    table: Table,
    solver: Solver,
    states: Floats,
    time: float,
    era: float,
    rates: Floats,
    slopes: Floats,
) -> None:
    for k in range(len(states)):
        counts, values = states[k], solver.values
        if len(table.supplies):
            evaluate(table.program, counts, time, era, values)
        for index in range(len(table.supplies)):
            total, pool = measure_supply(table, table.supplies[index], values, counts)
            solver.supplies.is_spent[index] = pool <= total * 1e-9 * (1 + abs(time))
        find_slopes(table, counts, time, era, solver.supplies, values, rates[k], slopes[k])
