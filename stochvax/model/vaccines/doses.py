"""What a dose does: the chance of each label, and of each state, that it can leave someone in."""

from collections.abc import Mapping
from typing import Any

from stochvax.model.errors import at
from stochvax.model.space import STATE, TO, as_mapping, as_tuple
from stochvax.model.vaccines.delivery import Delivery
from stochvax.model.vaccines.draft import CHANCE, Draft, Term, added, product, rest
from stochvax.model.vaccines.product import FAILED, NEVER, Vaccine


class Dose:
    """One vaccine's takes, as expressions."""

    def __init__(self, draft: Draft, vaccine: Vaccine) -> None:
        self.draft, self.vaccine = draft, vaccine
        with at(f"{vaccine.place}: works_in"):
            draft.space.mask(vaccine.works_in or {})
        self._takes = {}
        for response in (vaccine, *vaccine.responses):
            owner = vaccine.place if response is vaccine else f"{vaccine.place}: {response.place}"
            take = 1 if response.take is None else response.take
            with at(owner):
                self._takes[response] = draft.term(take, owner, "take", vaccine.works_in, CHANCE)
        with at(f"{vaccine.place}: changes"):
            for state in (*vaccine.changes, *vaccine.changes.values()):
                draft.space.position(STATE, state)

    def eligible(self, delivery: Delivery) -> dict[str, Any]:
        chosen = {self.vaccine.name: NEVER, **as_mapping(delivery.eligible)}
        with at("eligible"):
            self.draft.space.mask(chosen)
        return chosen

    def results(self, names: Mapping[str, str] | None = None) -> dict[str, str]:
        """The chance of each label for someone unprotected. `names` is as for `renamed`."""
        vaccine = self.vaccine
        takes = {response: renamed(take, names or {}) for response, take in self._takes.items()}
        works = self.draft.among(vaccine.works_in or {}, names)
        chances = {
            label: product(
                takes[vaccine],
                works,
                *(takes[each] if each in some else rest(takes[each]) for each in vaccine.responses),
            )
            for label, some in vaccine.protections.items()
        }
        return chances | ({FAILED: rest(added(*chances.values()))} if vaccine.can_fail else {})

    def ends(self, eligible: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The target and the shares of a flow or pulse that gives a dose to each of `eligible`.

        Those who are still protected keep their label, and their protection starts afresh.
        """
        draft, vaccine, axis = self.draft, self.vaccine, self.vaccine.name
        again = [label for label in vaccine.protections if label in as_tuple(eligible[axis])]
        fresh = rest(draft.among({axis: again})) if again else "1"
        chances = {
            label: added(
                product(fresh, chance), draft.among({axis: label}) if label in again else "0"
            )
            for label, chance in self.results().items()
        }
        target = {own: labels[0] for own, labels in vaccine.axes.items() if own != axis}
        shares = {axis: chances} if len(chances) > 1 else {}
        if not shares:
            target[axis] = next(iter(chances))
        states = as_tuple(eligible.get(STATE, draft.plain.states))
        if changes := {old: new for old, new in vaccine.changes.items() if old in states}:
            took = draft.among({axis: list(vaccine.protections)}, {axis: TO + axis})
            shares[STATE] = self._new_states(states, changes, product(fresh, took))
        return target, shares

    def _new_states(
        self, states: tuple[str, ...], changes: Mapping[str, str], took: str
    ) -> dict[str, str]:
        arriving: dict[str, list[str]] = {state: [] for state in (*states, *changes.values())}
        for state in dict.fromkeys(states):
            was = self.draft.among(state)
            arriving[state].append(product(was, rest(took)) if state in changes else was)
            if state in changes:
                arriving[changes[state]].append(product(was, took))
        return {state: added(*ways) for state, ways in arriving.items()}


def renamed(term: Term, names: Mapping[str, str]) -> str:
    """A term with each axis in `names` read at that twin or quoted label, and not at its own."""
    picks = ", ".join(f"{dim}={names[dim]}" for dim in term.dims if dim in names)
    return f"({term.text})[{picks}]" if picks else term.text
