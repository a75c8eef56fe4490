"""Tau-leaping of weak second order, with whatever is scarce still simulated exactly.

A step is split the Strang way: half a step of the exact engine on the transitions that touch a
scarce compartment, one leap of all the others, and the exact half again. The leap is the weak
trapezoidal method of Anderson and Mattingly (2011), whose mean follows the midpoint rule.
"""

from typing import Any

import numpy as np

from stochvax.engines.course import BAD_RATE, FULL, HALTED, REACHED, Course, Record, States
from stochvax.engines.engine import Flag, Mask
from stochvax.engines.exact.kernel import NO_LIMIT, Gillespie, advance, begin_replicate, restart
from stochvax.engines.exact.work import Wiring, Work
from stochvax.engines.jit import inline, is_set, kernel
from stochvax.engines.leap_plan import Plan, new_plan, plan_leap
from stochvax.engines.ledger import Ledger, is_full, note, settle
from stochvax.engines.samplers import poisson
from stochvax.engines.stops import AT_RANDOM, copy, make_stop
from stochvax.engines.streams import Stream
from stochvax.engines.values import evaluate, is_good
from stochvax.model.model import Model
from stochvax.model.table import Floats, Table

_PLANNING, _FIRST_EXACT, _LEAPING, _LAST_EXACT = range(4)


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
        progress = plan.progress[0]
        if not resume:
            progress.phase, progress.last_step = _PLANNING, np.inf
            begin_replicate(wiring, work)
            restart(table, wiring, work, clock, counts, clock.time)
        while not clock.status and clock.stop < len(course.stops):
            until = course.stops[clock.stop].time
            if is_set(halt) or is_full(ledger):
                clock.status = FULL if is_full(ledger) else HALTED
            elif progress.phase != _PLANNING or clock.time < until:
                _next_phase(table, wiring, work, plan, ledger, clock, counts, stream, halt, until)
            elif make_stop(table, ledger, course, states, record, replicate, AT_RANDOM):
                restart(table, wiring, work, clock, counts, clock.time)
        if clock.status:
            settle(table, ledger, states, replicate)
            if clock.status != REACHED:
                return


@inline
def _next_phase(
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
    """Do one part of a step. A run can stop and resume between parts, and within the exact ones."""
    progress = plan.progress[0]
    if progress.phase == _PLANNING:
        progress.begin = progress.leaped_to = clock.time
        progress.end, exact_events = plan_leap(table, plan, counts, clock.time, until)
        progress.step = progress.end - progress.begin
        progress.phase = _LAST_EXACT if exact_events else _FIRST_EXACT
        progress.allowance = exact_events if exact_events else NO_LIMIT
        for row in range(table.flows):
            is_leaped = plan.is_leaped[row]
            work.lanes[row].coefficient = 0.0 if is_leaped else table.rows[row].coefficient
    elif progress.phase == _LEAPING:
        _leap(table, plan, ledger, clock, counts, stream)
        if progress.leaped_to < progress.end:
            return
        progress.phase = _LAST_EXACT
    else:
        is_first = progress.phase == _FIRST_EXACT
        goal = (progress.begin + progress.end) / 2 if is_first else progress.end
        if progress.is_exact_needed:
            progress.allowance = advance(
                table, wiring, work, ledger, clock, counts, stream, halt, goal, progress.allowance
            )
        else:
            clock.time = goal
        if not clock.status:
            progress.phase = _LEAPING if is_first else _PLANNING
        return
    progress.is_exact_needed = progress.allowance < NO_LIMIT or _can_any_fire(work, plan, counts)
    if progress.is_exact_needed or len(wiring.watched):
        restart(table, wiring, work, clock, counts, progress.begin)


@inline
def _can_any_fire(work: Work, plan: Plan, counts: Floats) -> bool:
    can = False
    for lane in work.lanes:
        can |= (lane.coefficient * counts[lane.source] > 0) & (plan.high[lane.driver] != 0)
    return can


@inline
def _leap(
    table: Table, plan: Plan, ledger: Ledger, clock: Any, counts: Floats, stream: Stream
) -> None:
    """A draw that would take a count below zero, which is very rare, is redone in halves."""
    progress = plan.progress[0]
    now, left = progress.leaped_to, progress.end - progress.leaped_to
    step = min(progress.step, left)
    if not _draw(table, plan, clock, counts, stream, now, step, progress.begin):
        progress.step = step / 2
        return
    copy(plan.trial, counts)
    for row in range(table.flows):
        if plan.drawn[row]:
            note(table, ledger, row, plan.drawn[row], now + step / 2)
    progress.leaped_to = progress.end if step == left else now + step


@inline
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
