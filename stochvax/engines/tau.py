"""Tau-leaping of weak second order, with whatever is scarce still simulated exactly.

A step is split the Strang way: half a step of the exact engine on the transitions that touch a
scarce compartment, one leap of all the others, and the exact half again. The leap is the weak
trapezoidal method of Anderson and Mattingly (2011), whose mean follows the midpoint rule.
"""

from typing import Any

import numpy as np

from stochvax.engines.course import BAD_RATE, HALTED, REACHED, Course, Record, States
from stochvax.engines.engine import Flag, Mask
from stochvax.engines.exact.kernel import NO_LIMIT, Gillespie, advance, reset_window, restart
from stochvax.engines.exact.work import Wiring, Work
from stochvax.engines.jit import inline, is_set, kernel, routine
from stochvax.engines.leap_plan import Plan, new_plan, plan_leap
from stochvax.engines.ledger import Ledger, note, settle
from stochvax.engines.samplers import poisson
from stochvax.engines.stops import AT_RANDOM, copy, make_stop
from stochvax.engines.streams import Stream
from stochvax.engines.values import evaluate, is_good
from stochvax.model.model import Model
from stochvax.model.table import Floats, Table


class TauLeaping(Gillespie):
    """Counts in leaps. The error of a mean is in proportion to the tolerance."""

    takes_tolerance = True
    default_tolerance = 0.003

    def __init__(
        self, model: Model, *, tolerance: float | None = None, watch: Mask | None = None
    ) -> None:
        super().__init__(model, tolerance=tolerance, watch=watch)
        self.plan = new_plan(self.table, self.tolerance)

    def run(
        self, course: Course, states: States, record: Record, halt: Flag, resume: bool = False
    ) -> None:
        scratch = self.work, self.plan, self.ledger
        _run(self.table, self.wiring, *scratch, course, states, record, halt, resume)


@kernel
def _run(
    table: Table,
    wiring: Wiring,
    work: Work,
    plan: Plan,
    ledger: Ledger,
    course: Course,
    states: States,
    record: Record,
    halt: Flag,
    resume: bool,
) -> None:
    for replicate in range(len(states.clocks)):
        clock, counts = states.clocks[replicate], states.counts[replicate]
        stream = states.streams[replicate]
        ledger.since[0] = clock.time
        if not resume:
            plan.last_step[0] = np.inf
            reset_window(wiring, work)
            restart(table, wiring, work, clock, counts, clock.time)
        while not clock.status and clock.stop < len(course.stops):
            until = course.stops[clock.stop].time
            while clock.time < until and not clock.status:
                _step(table, wiring, work, plan, ledger, clock, counts, stream, halt, until)
            if clock.status:
                settle(table, ledger, states, replicate)
            elif make_stop(table, ledger, course, states, record, replicate, AT_RANDOM):
                restart(table, wiring, work, clock, counts, clock.time)
        if clock.status and clock.status != REACHED:
            return


@inline
def _step(
    table: Table,
    wiring: Wiring,
    work: Work,
    plan: Plan,
    ledger: Ledger,
    clock: Any,
    counts: Floats,
    stream: Stream,
    halt: Flag,
    until: float,
) -> None:
    begin = clock.time
    end, exact_events = plan_leap(table, plan, counts, begin, until)
    for row in range(table.flows):
        work.lanes[row].coefficient = 0.0 if plan.is_leaped[row] else table.rows[row].coefficient
    if exact_events:
        restart(table, wiring, work, clock, counts, begin)
        advance(table, wiring, work, ledger, clock, counts, stream, halt, until, exact_events)
        return
    for half in range(2):
        if half:
            _leap(table, plan, ledger, clock, counts, stream, begin, end)
        goal = end if half else (begin + end) / 2
        is_needed = _can_any_fire(work, counts)
        if is_needed or len(wiring.watched):
            restart(table, wiring, work, clock, counts, begin)
        if is_needed:
            advance(table, wiring, work, ledger, clock, counts, stream, halt, goal, NO_LIMIT)
        if clock.status:
            return
        clock.time = goal
    if is_set(halt):
        clock.status = HALTED


@inline
def _can_any_fire(work: Work, counts: Floats) -> bool:
    can = False
    for lane in work.lanes:
        can |= lane.coefficient * counts[lane.source] > 0
    return can


@inline
def _leap(
    table: Table,
    plan: Plan,
    ledger: Ledger,
    clock: Any,
    counts: Floats,
    stream: Stream,
    begin: float,
    end: float,
) -> None:
    """A draw that would empty a compartment below zero, which is very rare, is redone in halves."""
    now, step = begin, end - begin
    while now < end and not clock.status:
        step = min(step, end - now)
        if not _draw(table, plan, clock, counts, stream, now, step, begin):
            step /= 2
            continue
        copy(plan.trial, counts)
        for row in range(table.flows):
            if plan.drawn[row]:
                note(table, ledger, row, plan.drawn[row], now + step / 2)
        now = end if step == end - now else now + step


@routine
def _draw(
    table: Table,
    plan: Plan,
    clock: Any,
    counts: Floats,
    stream: Stream,
    now: float,
    step: float,
    era: float,
) -> bool:
    """Leap to `plan.trial`, and say whether that is a possible state.

    The first half goes at the rates of the start. The second goes at twice those of the state so
    reached less those of the start, which makes up for the first half's error.
    """
    trial, rates, values = plan.trial, plan.rates, plan.values
    copy(counts, trial)
    for half in range(2):
        evaluate(table.program, trial, now + half * step / 2, era, values)
        for index in range(table.flows):
            row, rate = table.rows[index], 0.0
            if plan.is_leaped[index] and trial[row.source] > 0:
                rate = row.coefficient * values[row.driver]
                if not is_good(rate):
                    clock.status, clock.culprit, clock.value = BAD_RATE, index, rate
                    return False
                rate *= trial[row.source]
            rates[index] = 2 * rate - rates[index] if half else rate
        for index in range(table.flows):
            people = poisson(stream, rates[index] * step / 2) if rates[index] > 0 else 0.0
            plan.drawn[index] = plan.drawn[index] + people if half else people
            trial[table.rows[index].source] -= people
            trial[table.rows[index].target] += people
        trial[table.size] = 1.0
        for count in trial:
            if count < 0:
                return False
    return True
