"""Tickets of equal worth, from which one uniform draw picks a transition.

A transition always holds tickets worth coefficient x cap x ceiling or more. It gets more as soon as
it needs them, and gives up a spare one only when that is drawn, so neither takes a search.
"""

import math
from typing import Any

import numpy as np

from stochvax.engines.exact.work import (
    FEWEST_TICKETS,
    MOST_GROWTH,
    MUST_DEAL,
    TICKETS_EACH,
    Wiring,
    Work,
)
from stochvax.engines.jit import inline, routine
from stochvax.model import table as t
from stochvax.model.table import Floats


@inline
def cap_for(count: float) -> float:
    return count + np.floor(0.5 * math.sqrt(count) + 0.002 * count)


@inline
def top_up(work: Work, row: Any) -> None:
    """Give a transition the tickets that it lacks. If that will not do, ask for a new deal."""
    lane, dial = work.lanes[row], work.dial[0]
    reach = lane.coefficient * work.caps[lane.source]
    if reach == 0:
        return
    if not lane.coefficient * work.low[lane.driver] >= t.LEAST_RATE:
        dial.chores |= MUST_DEAL
    bound = reach * work.ceilings[lane.driver]
    if bound <= lane.held * dial.unit:
        return
    more = np.ceil(bound * dial.per_unit) - lane.held
    if dial.tickets + more <= MOST_GROWTH * dial.dealt:
        _hand_out(work, row, more)
    else:
        dial.chores |= MUST_DEAL


@inline
def _hand_out(work: Work, row: Any, more: float) -> None:
    dial = work.dial[0]
    first, last = np.uint64(dial.tickets), np.uint64(dial.tickets + int(more))
    for ticket in range(first, last):
        work.tickets[ticket] = row
    dial.tickets = last
    work.lanes[row].held += more


@inline
def raise_cap(wiring: Wiring, work: Work, compartment: Any, count: float) -> None:
    work.caps[compartment] = cap_for(count)
    leaving = wiring.leaving
    for item in range(leaving.first[compartment], leaving.last[compartment]):
        top_up(work, leaving.items[item])


@inline
def trim(work: Work, counts: Floats, lane: Any, ticket: Any) -> None:
    """After a rejection, tighten the transition's bound, and take the ticket if it is now spare."""
    dial = work.dial[0]
    cap = work.caps[lane.source] = min(work.caps[lane.source], cap_for(counts[lane.source]))
    ceiling = work.ceilings[lane.driver] = work.high[lane.driver]
    if cap == 0 or lane.coefficient * cap * ceiling <= (lane.held - 1) * dial.unit:
        lane.held -= 1
        dial.tickets -= 1
        work.tickets[ticket] = work.tickets[np.uint64(dial.tickets)]
        if 2 * dial.tickets < dial.dealt:
            dial.chores |= MUST_DEAL


@routine
def deal(work: Work) -> None:
    """Hand out all tickets anew, at a worth that wastes little on rounding up."""
    dial = work.dial[0]
    total, active = 0.0, 0
    for lane in work.lanes:
        bound = _bound(work, lane)
        total, active = total + bound, active + (bound > 0)
    dial.tickets, dial.dealt = 0, max(FEWEST_TICKETS, TICKETS_EACH * active)
    dial.unit = max(total / dial.dealt, 1e-300)
    dial.per_unit = 1 / dial.unit
    for row in range(len(work.lanes)):
        work.lanes[row].held = 0.0
        _hand_out(work, np.uint32(row), np.ceil(_bound(work, work.lanes[row]) * dial.per_unit))


@inline
def _bound(work: Work, lane: Any) -> float:
    reach = lane.coefficient * work.caps[lane.source]
    return max(reach * work.ceilings[lane.driver], 0.0) if reach > 0 else 0.0
