"""Giving each passage in a journal to a person."""

import math
from typing import Any

import numpy as np

from stochvax.engines.engine import Flag
from stochvax.engines.individuals.clocks import carry_clocks
from stochvax.engines.individuals.crowd import (
    AHEAD,
    NONE,
    Crowd,
    cell,
    next_draw,
    pick_evenly,
    put,
    take,
)
from stochvax.engines.individuals.history import NO_INFECTION
from stochvax.engines.individuals.script import EVENLY, FLOW, Script
from stochvax.engines.individuals.tracing import TRACED, Trail, find_infector
from stochvax.engines.individuals.traits import pick_weighted, pool
from stochvax.engines.jit import inline, is_set, kernel, rarely, routine
from stochvax.model.table import Records

# 2^32 over the golden ratio. Its multiples spread a sample evenly over any run of ids.
_GOLDEN = 2654435769
_ROUNDS = 16


@kernel
def replay_journal(
    script: Script, trail: Trail, crowd: Crowd, journal: Records, halt: Flag
) -> bool:
    return replay(script, trail, crowd, journal, halt)


@routine
def replay(script: Script, trail: Trail, crowd: Crowd, journal: Records, halt: Flag) -> bool:
    """Go on from the cursor, and say whether the end was reached within the budget."""
    dial, lists = crowd.dial[0], crowd.lists
    size = len(lists.sizes)
    is_followed = len(script.alarms) + len(script.weightings) + len(crowd.log) > 0
    while dial.cursor < len(journal):
        entry = journal[np.uint64(dial.cursor)]
        move = script.moves[np.uint64(entry.row)]
        source, target, is_pulse = move.source, move.target, move.event != FLOW
        if rarely(move.event != dial.event or (is_pulse and entry.time > dial.time)):
            for compartment in range(size):
                lists.fresh[compartment] = 0
        dial.event, dial.row, dial.time = move.event, entry.row, max(dial.time, entry.time)
        while entry.people > 0:
            if rarely(dial.budget == 0 or (is_followed and is_set(halt))):
                return False
            if rarely(source == size):
                seat, position = _free_seat(crowd), 0
            elif rarely(lists.sizes[source] == 0):
                _put_off(script, crowd, journal)
                break
            else:
                if rarely(dial.chosen > 0 or move.weighting != EVENLY):
                    position = _pick(script, crowd, move)
                else:
                    soon = dial.cursor + AHEAD * (entry.people < AHEAD)
                    row = journal[np.uint64(min(soon, len(journal) - 1))].row
                    position = pick_evenly(crowd, source, script.moves[np.uint64(row)].source)
                seat = np.int64(lists.members[cell(lists, dial.shift, source, position)])
            if rarely(is_followed):
                _meet(script, trail, crowd, seat)
            elif rarely(source == size or move.replaces):
                _name(crowd, seat)
            if source != size:
                take(lists, dial, source, position)
            if rarely(target > size):
                crowd.ids[seat], dial.free_seat = dial.free_seat, seat
            else:
                put(lists, dial, target, seat)
                lists.fresh[target] += is_pulse
            if rarely(is_followed):
                _carry(script, crowd, seat)
            entry.people -= 1
            dial.budget -= 1
        else:
            dial.cursor += 1
    # The next journal may begin with the same pulse at the same time.
    dial.cursor, dial.event = 0, FLOW if dial.event == FLOW else FLOW - 1
    return True


@inline
def _free_seat(crowd: Crowd) -> Any:
    dial = crowd.dial[0]
    seat = dial.free_seat
    if seat == NONE:
        dial.seats += 1
        return dial.seats - 1
    dial.free_seat = crowd.ids[seat]
    return seat


@inline
def _name(crowd: Crowd, seat: Any) -> None:
    crowd.ids[seat] = crowd.dial[0].next_id
    crowd.dial[0].next_id += 1


@routine
def _pick(script: Script, crowd: Crowd, move: Any) -> Any:
    dial = crowd.dial[0]
    if not dial.chosen:
        return pick_weighted(script, crowd, move.source, move.weighting)
    dial.chosen -= 1
    return np.int64(crowd.lists.places[crowd.chosen[dial.chosen]].position)


@routine
def _put_off(script: Script, crowd: Crowd, journal: Records) -> None:
    """A leap's passage whose source is empty waits for another of that leap, which will fill it.

    If none can go first, what is left of the leap goes round in a circle and changes no count.
    """
    sizes, entry = crowd.lists.sizes, journal[crowd.dial[0].cursor]
    for other in journal[crowd.dial[0].cursor :]:
        source = script.moves[other.row].source
        if other.time != entry.time:
            break
        if source == len(sizes) or sizes[source] > 0:
            entry.row, other.row = other.row, entry.row
            entry.people, other.people = other.people, entry.people
            return
    entry.people = 0.0


@routine
def _meet(script: Script, trail: Trail, crowd: Crowd, seat: Any) -> None:
    """Before a passage: give a newcomer their id and traits, and write histories."""
    move, spring = script.moves[crowd.dial[0].row], len(crowd.lists.sizes)
    source, infector = np.int64(move.source), trail.infectors[crowd.dial[0].row]
    if move.replaces:
        _log(crowd, seat, source, np.int64(spring + 1), np.int64(NO_INFECTION), math.nan)
    since = math.nan
    newcomer = source == spring or move.replaces
    person = crowd.dial[0].next_id if newcomer else np.int64(crowd.ids[seat])
    if infector == TRACED and _is_sampled(crowd, person):
        infector = find_infector(trail, crowd, trail.drivers[crowd.dial[0].row])
        if infector >= 0:
            infector, since = np.int64(crowd.ids[infector]), crowd.infected_at[infector]
    if newcomer:
        _name(crowd, seat)
    if len(crowd.log) and (newcomer or infector != NO_INFECTION):
        crowd.infected_at[seat] = math.nan if infector == NO_INFECTION else crowd.dial[0].time
    if not move.is_hidden:
        _log(crowd, seat, spring if newcomer else source, np.int64(move.target), infector, since)


@inline
def _is_sampled(crowd: Crowd, person: Any) -> bool:
    return bool((person * _GOLDEN + crowd.dial[0].salt) & 0xFFFFFFFF < crowd.dial[0].threshold)


@routine
def _log(crowd: Crowd, seat: Any, source: Any, target: Any, infector: Any, since: float) -> None:
    dial, person = crowd.dial[0], np.int64(crowd.ids[seat])
    if _is_sampled(crowd, person):
        line = crowd.log[dial.logged]
        line.time, line.person, line.flow = dial.time, person, dial.row
        line.source, line.target = source, target
        line.infector, line.generation_time = infector, dial.time - since
        dial.logged += 1


@routine
def _carry(script: Script, crowd: Crowd, seat: Any) -> None:
    """After a passage: take a person's weights and clocks along, or make a newcomer's."""
    dial, spring = crowd.dial[0], len(crowd.lists.sizes)
    move = script.moves[dial.row]
    pool(script, crowd, move.source, seat, -1.0)
    if move.source == spring or move.replaces:
        is_logged = _is_sampled(crowd, np.int64(crowd.ids[seat]))
        for trait in range(crowd.factors.shape[1]):
            crowd.factors[seat, trait] = next_draw(crowd, trait)
            if is_logged:
                crowd.logged_factors[dial.logged - 1, trait] = crowd.factors[seat, trait]
    pool(script, crowd, move.target, seat, 1.0)
    carry_clocks(script, crowd, dial.row, seat)


def interleaved(journal: Records, script: Script, trail: Trail) -> Records:
    """A journal with each leap cut into rounds, so that a person can pass twice in one leap.

    Transmission comes last in a round, when those who are to infect have arrived.
    """
    is_flow = script.moves["event"][journal["row"]] == FLOW
    goes_on = is_flow[1:] & is_flow[:-1] & (np.diff(journal["time"]) == 0)
    leaps = np.cumsum(np.append(False, ~goes_on))[: len(journal)]
    pieces = np.where(is_flow, np.minimum(journal["people"], _ROUNDS), 1).astype(int)
    owners = np.repeat(np.arange(len(journal)), pieces)
    piece = np.arange(len(owners)) - (np.cumsum(pieces) - pieces)[owners]
    cut, pieces = journal[owners], pieces[owners]
    cut["people"] = (cut["people"] + piece) // pieces
    is_traced = trail.infectors[cut["row"]] == TRACED
    return cut[np.lexsort((is_traced, (piece + 0.5) / pieces, leaps[owners]))]
