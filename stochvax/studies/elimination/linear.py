"""What one case does among people who are free of infection: the model, made linear."""

from typing import Any, NamedTuple

import numpy as np

from stochvax.engines.derivatives import Rates, RatesAt, event_rows
from stochvax.engines.engine import Mask
from stochvax.model import table as t
from stochvax.model.binding import bad_rate
from stochvax.model.errors import ModelError
from stochvax.model.model import Model
from stochvax.model.table import Floats, Indices
from stochvax.running.states import check_memory
from stochvax.studies.elimination.routes import entering, padded

# As a share of the population: the cases that stand in for none, where a total is shared by them.
_TRACE = 1e-14


class Stage(NamedTuple):
    """A stretch of time with steady rates, or a pulse, as matrices of (to, from) infected types.

    Attributes:
        length: 0 for a pulse.
        births: The new cases from one case: a rate, or for a pulse a mean number.
        moves: The change in cases as they move on or leave: a rate, or for a pulse a chance.
    """

    length: float
    births: Floats
    moves: Floats

    def among(self, types: Mask) -> "Stage":
        """The same where to move to any other type is to leave."""
        kept = np.ix_(types, types)
        return Stage(self.length, self.births[kept], self.moves[kept])


class Linearisation:
    """Makes the stages of one model. Its types are the compartments in `infected`, in order."""

    def __init__(self, model: Model, infected: Mask) -> None:
        self.model, self.table, self.infected = model, model.expansion.table, infected
        self.flows = Rates.of_flows(self.table)
        self.types = int(infected.sum())
        check_memory(
            400.0 * self.types**2,
            f"the matrices of {self.types:,} infected compartments",
            "Merge some labels.",
        )
        self.type_of = np.append(np.where(infected, np.cumsum(infected) - 1, -1), [-1, -1])
        supplied, _ = t.spans(self.table.supplies["first"], self.table.supplies["last"])
        self.supplied = supplied[padded(infected)[self.table.rows["source"][supplied]]]

    def stretch(self, counts: Floats, time: float, length: float) -> Stage:
        here = self.flows.at(counts, time)
        hazards = here.per_person.copy()
        if len(self.supplied):
            hazards[self.supplied] = self._among_few(self.flows, counts, time)[self.supplied]
        return self._stage(length, here, hazards, 0, time)

    def pulse(self, batches: slice, counts: Floats, time: float) -> Stage:
        rates, first = Rates.of_event(self.table, batches), event_rows(self.table, batches).start
        hazards = self._among_few(rates, counts, time)
        return self._stage(0, rates.at(counts, time), hazards, first, time)

    def check(self, counts: Floats, time: float, others: Mask) -> None:
        """Refuse a model whose chain of infection is not all within `infected` and `others`."""
        here, size = self.flows.at(counts, time), self.table.size
        source, target = here.rates.sources, here.rates.rows["target"].astype(np.intp)
        is_entry = entering(here.rates.rows, self.infected)
        gradients = _gradients(here, np.arange(len(source))) @ here.rates.totals
        spreads = (gradients[is_entry] > 0).any(axis=0)
        imported = np.bincount(source, is_entry * here.per_person, size + 2) > 0
        is_contact = (gradients[:, self.infected] > 0).any(axis=1) & (here.values == 0)
        is_passage = padded(self.infected)[source] & (here.per_person > 0)
        hidden = (is_contact | is_passage) & padded(spreads)[target]
        hidden |= is_contact & (here.people > 0) & imported[target] & ~imported[source]
        for row in np.flatnonzero(hidden & ~padded(self.infected | others)[target]):
            raise ModelError(
                f"infected: {self.model.space.describe(target[row])} is part of the chain of "
                "infection, but is not listed. List every state with the infection, latent too."
            )
        if len(self.supplied):
            few, fewer = (self._among_few(self.flows, counts, time, x) for x in (1, 0.5))
            growing = self.supplied[fewer[self.supplied] > 1.5 * few[self.supplied]]
            occurs = self.stretch(counts, time, 1).births.any()
            for row in growing[self._is_only_cases(growing)] if occurs else ():
                raise ModelError(
                    f"{self.model.expansion.layout.describe(int(row))} takes a fixed total from "
                    "the infected, so that one case has no rate of its own. Give a rate per person."
                )

    def _is_only_cases(self, rows: Indices) -> Mask:
        blocks = map(self.model.expansion.layout.block_of, rows.tolist())
        return np.array([self.infected[block.expanded.mask].all() for block in blocks], dtype=bool)

    def _among_few(self, rates: Rates, counts: Floats, time: float, scale: float = 1) -> Floats:
        """Rates per person as the cases tend to none."""
        trace = scale * _TRACE * max(counts.sum(), 1)
        return rates.at(counts + trace * self.infected, time).per_person

    def _stage(
        self, length: float, here: RatesAt, hazards: Floats, first_row: int, time: float
    ) -> Stage:
        rows, layout = here.rates.rows, self.model.expansion.layout
        source, target = self.type_of[rows["source"]], self.type_of[rows["target"]]
        new, own = np.flatnonzero((source < 0) & (target >= 0)), np.flatnonzero(source >= 0)
        gradients = (_gradients(here, new) @ here.rates.totals)[:, self.infected]
        for row in new[~np.isfinite(gradients).all(axis=1)]:
            raise ModelError(
                f"{layout.describe(first_row + row)} does not grow in proportion to the first few "
                "cases, so there is no reproduction number. Look for a root or a logarithm."
            )
        worst = np.zeros(len(rows))
        worst[new], worst[own] = gradients.min(axis=1, initial=0), hazards[own]
        for row in np.flatnonzero(worst < t.LEAST_RATE):
            raise bad_rate(layout, first_row + int(row), worst[row], time)
        # The last row gathers those who leave.
        births, moves = np.zeros((2, self.types + 1, self.types))
        np.add.at(births, target[new], np.maximum(gradients, 0))
        own = own[(source[own] != target[own]) & (hazards[own] > 0)]
        np.add.at(moves, (target[own], source[own]), hazards[own])
        return Stage(length, births[:-1], moves[:-1] - np.diag(moves.sum(axis=0)))


def _gradients(here: RatesAt, rows: Indices) -> Any:
    """How some rows' rates answer to each of the program's totals.

    A rate that imports too answers only to totals of cases, as its share of N is no transmission.
    """
    gradients = here.gradients[here.rates.drivers[rows]]
    is_occupied = here.nodes[t.FIRST_TOTAL : t.FIRST_TOTAL + gradients.shape[1]] > 0
    gradients[np.ix_(here.values[rows] > 0, is_occupied)] = 0
    gradients[here.people[rows] == 0] = 0
    return here.people[rows, None] * gradients
