"""Reactions as flows. A reaction's net effect must move, add or remove one individual."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Any

from stochvax.formats.sbml.symbols import Symbols
from stochvax.formats.sbml.trees import named, opposed, per
from stochvax.model.errors import ModelError
from stochvax.model.parts import Flow
from stochvax.model.syntax import Tree


def stoichiometries(reaction: Any) -> list[Tree]:
    """The named ones, which cannot be changed once the flows are made."""
    members = (*reaction.getListOfReactants(), *reaction.getListOfProducts())
    return [named(member.getId()) for member in members if member.isSetId()]


def flows_of(
    reaction: Any, symbols: Symbols, states: Collection[str], write: Callable[[Tree], Any]
) -> list[Flow]:
    """One flow; two for a reversible law that is a difference; none if no state changes."""
    source, target = _ends(reaction, symbols, states)
    if source is None and target is None:
        return []

    def flow(name: str, source: str | None, target: str | None, law: Tree) -> Flow:
        rate = None if source is None else per(law, source, symbols.definition)
        if rate is None:
            return Flow(name, source, target, total_rate=write(law))
        return Flow(name, source, target, rate=write(rate))

    name, law = reaction.getId(), symbols.laws[reaction.getId()]
    if reaction.getReversible() and (sides := opposed(law)):
        gain, loss = sides
        # In X * (1 - X / K) both sides are X's own, so the difference is no reverse reaction.
        is_own = source is not None and per(loss, source, symbols.definition) is not None
        if not is_own:
            return [flow(name, source, target, gain), flow(f"{name} reverse", target, source, loss)]
    return [flow(name, source, target, law)]


def _ends(reaction: Any, symbols: Symbols, states: Collection[str]) -> tuple[Any, Any]:
    net: dict[str, float] = defaultdict(float)
    for sign, members in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
        for member in members:
            if member.getSpecies() in states:
                net[member.getSpecies()] += sign * _stoichiometry(member, symbols)
    changes = {species: change for species, change in net.items() if change}
    if sorted(changes.values()) not in ([], [-1], [1], [-1, 1]):
        effect = ", ".join(f"{change:+g} {species}" for species, change in changes.items())
        raise ModelError(
            f"its net effect is {effect}, which is chemistry. A reaction must move, add or remove "
            "one individual."
        )
    ends = {change: species for species, change in changes.items()}
    return ends.get(-1), ends.get(1)


def _stoichiometry(member: Any, symbols: Symbols) -> float:
    name = member.getId()
    if member.isSetStoichiometryMath() or name in symbols.rules or name in symbols.changed:
        raise ModelError(f'the stoichiometry of "{member.getSpecies()}" varies. Make it a number.')
    if name in symbols.starts:
        return symbols.numeric(named(name))
    if math.isnan(member.getStoichiometry()):
        raise ModelError(f'the stoichiometry of "{member.getSpecies()}" is not given. Give it.')
    return member.getStoichiometry() / member.getDenominator()
