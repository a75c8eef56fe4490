"""Counters and outcomes. Engines only note each passage; the books are settled at stops.

With G(t) the discounted time since the start, a passage at t is worth 1 - discount x G(t), and it
moves G(end) - G(t) of discounted person-time from its source to its target. So the number of
passages through each row and their sum of G are enough for every outcome.
"""

import math
from typing import NamedTuple

import numpy as np

from stochvax.engines.course import States
from stochvax.engines.jit import inline, routine
from stochvax.engines.values import evaluate
from stochvax.model.table import Floats, Indices, Records, Table

ENTRY = np.dtype([("row", "i8"), ("people", "f8"), ("time", "f8")])


class Ledger(NamedTuple):
    """One thread's notes since they were last settled, at `since[0]`, and room for a stop.

    Attributes:
        journal: If it has any room, every passage in order. `fill` holds how many there are, and
            the limit at which a stochastic engine stops with FULL, to be resumed. The journal needs
            room for that limit and for one more entry per row of the table.
    """

    since: Floats
    fired: Floats
    moments: Floats
    by_compartment: Floats
    values: Floats
    journal: Records
    fill: Indices


def new_ledger(table: Table) -> Ledger:
    return Ledger(
        since=np.zeros(1),
        fired=np.zeros(len(table.rows)),
        moments=np.zeros((len(table.discounts), len(table.rows))),
        by_compartment=np.zeros(table.size + 2),
        values=np.zeros(len(table.occasional.nodes)),
        journal=np.zeros(0, ENTRY),
        fill=np.array([0, 1]),
    )


@inline
def discounted_time(discount: float, elapsed: float) -> float:
    return elapsed if discount == 0 else -math.expm1(-discount * elapsed) / discount


@inline
def note(table: Table, ledger: Ledger, row: int, people: float, time: float) -> None:
    """`people` pass through a row at `time`."""
    ledger.fired[row] += people
    note_time(table, ledger, row, people, time)


@inline
def note_time(table: Table, ledger: Ledger, row: int, people: float, time: float) -> None:
    for k in range(len(table.discounts)):
        ledger.moments[k, row] += people * discounted_time(table.discounts[k], time - table.start)
    if len(ledger.journal) and people:
        entry = ledger.journal[ledger.fill[0]]
        entry.row, entry.people, entry.time = row, people, time
        ledger.fill[0] += 1


@inline
def is_noting(table: Table, ledger: Ledger) -> bool:
    """Whether the time of each passage matters."""
    return len(table.discounts) + len(ledger.journal) > 0


@inline
def is_full(ledger: Ledger) -> bool:
    return bool(ledger.fill[0] >= ledger.fill[1])


@inline
def room_left(ledger: Ledger) -> int:
    """How many more passages may be noted."""
    return int(ledger.fill[1] - ledger.fill[0]) if len(ledger.journal) else 2**62


@routine
def settle(table: Table, ledger: Ledger, states: States, replicate: int) -> None:
    """Bring a replicate's counters and outcomes up to its clock, and clear the notes."""
    if len(table.discounts):
        _settle_outcomes(table, ledger, states, replicate)
    cumulative = states.cumulative[replicate]
    for row in range(len(table.rows)):
        cumulative[table.rows[row].counter] += ledger.fired[row]
        ledger.fired[row] = 0.0
    ledger.since[0] = states.clocks[replicate].time


@inline
def _settle_outcomes(table: Table, ledger: Ledger, states: States, replicate: int) -> None:
    counts, outcomes = states.counts[replicate], states.outcomes[replicate]
    since, now = ledger.since[0], states.clocks[replicate].time
    values, person_time = ledger.values, ledger.by_compartment
    evaluate(table.occasional, counts, since, since, values)
    for weight in table.passages:
        lost = table.discounts[weight.discount] * ledger.moments[weight.discount, weight.item]
        worth = weight.coefficient * values[weight.driver]
        outcomes[weight.outcome] += worth * (ledger.fired[weight.item] - lost)
    for k in range(len(table.discounts)):
        begin = discounted_time(table.discounts[k], since - table.start)
        end = discounted_time(table.discounts[k], now - table.start)
        for compartment in range(len(counts)):
            person_time[compartment] = counts[compartment] * (end - begin)
        for row in range(len(table.rows)):
            waited = ledger.moments[k, row] - ledger.fired[row] * begin
            person_time[table.rows[row].source] += waited
            person_time[table.rows[row].target] -= waited
            ledger.moments[k, row] = 0.0
        for weight in table.stays:
            if weight.discount == k and now > since:
                worth = weight.coefficient * values[weight.driver]
                outcomes[weight.outcome] += worth * person_time[weight.item]
