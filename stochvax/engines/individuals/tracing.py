"""Who infected whom, read from the program of the rate itself.

A force of infection is a tree of sums and products over counts. Going down it, and taking each term
of a sum with the chance of its share, reaches each infectious person in proportion to what they add
to the rate. A term with nobody infected in it is infection from outside.
"""

from typing import Any, NamedTuple

import numpy as np

from stochvax.engines.individuals.crowd import FOR_INFECTORS, Crowd, below, cell
from stochvax.engines.individuals.history import IMPORTED, NO_INFECTION, UNCLEAR, UNTRACED
from stochvax.engines.jit import inline
from stochvax.engines.streams import uniform
from stochvax.engines.values import evaluate, total_of
from stochvax.model import table as t
from stochvax.model.model import Model
from stochvax.model.space import STATE
from stochvax.model.table import Floats, Indices, Program, Records

TRACED = 0  # a row whose infector must be looked for

# What is known of a node, from all but denominators and conditions: it READS the infected, GROWS
# with them, reads OTHERS who are not simply everyone, or is a product with no one infector (MURKY).
_READS, _GROWS, _OTHERS, _MURKY = 1, 2, 4, 8


class Trail(NamedTuple):
    """The way down the program, and one thread's scratch.

    Attributes:
        infectors: By row of the script, TRACED or what stands for the infector.
        leads: For a node that is not a sum, the one to go on to; -1 if it reads nobody infected.
        weights: Those of the program's terms, but 0 for any that is no source of infection.
    """

    program: Program
    drivers: Indices
    infectors: Indices
    leads: Indices
    weights: Floats
    counts: Floats
    values: Floats


def lay_trail(model: Model, moves: Records, is_needed: bool) -> Trail:
    table = model.expansion.table
    program, infectors = table.program, np.full(len(moves), NO_INFECTION)
    drivers = table.rows["driver"][: table.flows].copy()
    leads, weights = np.full(len(program.nodes), -1), abs(program.weights)
    if is_needed and model.infected is not None:
        infected = np.append(model.infected_mask(), [False, False])
        marks = np.zeros(len(moves), dtype=int)
        marks[: table.flows] = _mark(model, infected, leads, weights)[drivers]
        was_infected = infected[moves["source"]] & ~moves["replaces"]
        infects = infected[moves["target"]] & (~was_infected | (marks & _GROWS > 0))
        is_unclear = marks & np.where(marks & _READS, _MURKY, _OTHERS) > 0
        kinds = np.where(is_unclear, UNCLEAR, np.where(marks & _READS, TRACED, IMPORTED))
        infectors = np.where(infects & ~moves["is_start"], kinds, NO_INFECTION)
    scratch = np.zeros(table.size), np.zeros(len(program.nodes))
    return Trail(program, drivers, infectors, leads, weights, *scratch)


def _mark(model: Model, infected: Indices, leads: Indices, weights: Floats) -> Indices:
    """Return what is known of each node, and fill in `leads` and `weights`."""
    program, states = model.expansion.table.program, model.space.coordinates[STATE]
    marks = np.zeros(len(program.nodes), dtype=int)
    for node, (op, a, b) in enumerate(program.nodes.tolist()):
        lead, terms = node, program.operands[a:b]
        if op == t.TOTAL and len(terms):
            is_everyone = len(np.unique(states[terms])) == len(model.states)
            marks[node] = _READS | _GROWS if infected[terms].all() else _OTHERS * (not is_everyone)
        elif op == t.LINEAR:
            is_added = program.weights[a:b] > 0
            marks[node] = np.bitwise_or.reduce(marks[terms] & np.where(is_added, -1, ~_GROWS))
            if not is_added.all():
                # As in 1 - exp(-x), the other terms only shape what the infected bring.
                weights[a:b] *= marks[terms] & _READS
        elif op > t.STEPS and op not in (t.LESS, t.AT_MOST, t.EQUAL, t.PER):
            sides = {t.RATIO: [a], t.GATE: [b]}.get(op, list({a, b}))
            sides.sort(key=lambda side: marks[side] & (_READS | _GROWS))
            lead = sides[-1]
            marks[node] = marks[lead] | marks[sides[0]] & _OTHERS
            if len(sides) > 1 and not (marks[a] ^ marks[b]) & (_READS | _GROWS):
                marks[node] |= _MURKY * (marks[node] & _READS)
        if marks[node] & _READS:
            leads[node] = lead
    return marks


@inline
def find_infector(trail: Trail, crowd: Crowd, driver: Any) -> Any:
    """The seat of someone who is infectious now, or else IMPORTED or UNTRACED."""
    program, values, lists, dial = trail.program, trail.values, crowd.lists, crowd.dial[0]
    for compartment in range(len(trail.counts)):
        trail.counts[compartment] = lists.sizes[compartment]
    evaluate(program, trail.counts, dial.time, dial.time, values)
    node: Any = np.int64(driver)
    while node >= program.computed and trail.leads[node] >= 0:
        own = program.nodes[node]
        if own.op != t.LINEAR:
            node = trail.leads[node]
            continue
        total = 0.0
        for term in range(own.a, own.b):
            total += trail.weights[term] * abs(values[program.operands[term]])
        if not total > 0:
            return UNTRACED
        left = uniform(crowd.streams[FOR_INFECTORS]) * total
        for term in range(own.a, own.b):
            share = trail.weights[term] * abs(values[program.operands[term]])
            if share > 0 and left >= 0:
                node, left = np.int64(program.operands[term]), left - share
    if trail.leads[node] < 0:
        return IMPORTED
    position = below(crowd.streams[FOR_INFECTORS], total_of(program, node, trail.counts))
    for term in range(program.nodes[node].a, program.nodes[node].b):
        compartment = program.operands[term]
        if position < lists.sizes[compartment]:
            return np.int64(lists.members[cell(lists, dial.shift, compartment, position)])
        position -= lists.sizes[compartment]
    return UNTRACED
