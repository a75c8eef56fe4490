"""The deterministic limit: a compiled Runge-Kutta method, and SciPy where the model is stiff."""

from typing import Any

import numpy as np

from stochvax.engines.course import DONE, HALTED, STALLED, STIFF, Course, Record, States
from stochvax.engines.engine import Engine, Flag, Mask
from stochvax.engines.jit import kernel
from stochvax.engines.ledger import Ledger, discounted_time
from stochvax.engines.runge_kutta import SMALLEST_SHARE, Solver, integrate, new_solver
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

    def _integrate_stiff(self, clock: Any, counts: Floats, until: float, halt: Flag) -> None:
        """Go on to `until` by backward differences, with the passages as further unknowns."""
        from scipy.integrate import BDF
        from scipy.sparse import csc_array

        table, ledger, size = self.table, self.ledger, self.table.size
        era, floor = ledger.since[0], SMALLEST_SHARE * (counts[:size].sum() or 1.0)

        def slopes(time: float, unknowns: Floats) -> Floats:
            _find_slopes(table, self.solver, np.append(unknowns[:size], [1.0, 0.0]), time, era)
            weights = [
                1.0,
                *(discounted_time(rate, time - table.start) for rate in table.discounts),
            ]
            return np.append(self.solver.slopes[0, :size], np.outer(weights, self.solver.rates[0]))

        def jacobian(time: float, unknowns: Floats) -> Any:
            base, columns = slopes(time, unknowns), np.zeros((size, len(unknowns)))
            for compartment, nudge in enumerate(1e-7 * (floor + abs(unknowns[:size]))):
                nudged = unknowns.copy()
                nudged[compartment] += nudge
                columns[compartment] = (slopes(time, nudged) - base) / nudge
            matrix = csc_array(columns.T)
            matrix.resize(len(unknowns), len(unknowns))
            return matrix

        begin = np.append(counts[:size], np.zeros((1 + len(table.discounts)) * table.flows))
        accuracy = {"rtol": self.tolerance, "atol": self.tolerance * floor}
        method = BDF(slopes, clock["time"], begin, until, jac=jacobian, **accuracy)
        for _ in range(_MOST_STIFF_STEPS):
            if method.status != "running" or halt[0]:
                break
            method.step()
        clock["time"], counts[:size] = method.t, np.maximum(method.y[:size], 0)
        clock["status"] = DONE if method.status == "finished" else HALTED if halt[0] else STALLED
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
def _find_slopes(table: Table, solver: Solver, counts: Floats, time: float, era: float) -> None:
    evaluate(table.program, counts, time, era, solver.values)
    for index in range(len(table.supplies)):
        total, pool = measure_supply(table, table.supplies[index], solver.values, counts)
        solver.is_spent[index] = pool <= total * 1e-9 * (1 + abs(time))
    rates, slopes = solver.rates[0], solver.slopes[0]
    find_slopes(table, counts, time, era, solver.is_spent, solver.values, rates, slopes)
