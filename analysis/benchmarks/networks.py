"""The workloads again, as the reaction networks that peers take, written without stochvax."""

import itertools
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Reaction:
    """Its rate is `constant` x the source's count x the named force, where there are such."""

    source: str | None
    target: str | None
    constant: float
    force: str | None = None


@dataclass(frozen=True)
class Network:
    """A force is a weighted sum of counts. The result is the sum of `measured` at the `end`."""

    initial: dict[str, int]
    reactions: list[Reaction]
    measured: list[str]
    end: float
    forces: dict[str, dict[str, float]] = field(default_factory=dict)

    def law(self, reaction: Reaction) -> str:
        """The rate as a formula. Species of equal weight are added first, to save the peer work."""
        factors = [repr(reaction.constant), *filter(None, [reaction.source])]
        if reaction.force:
            groups = itertools.groupby(
                self.forces[reaction.force].items(), key=lambda item: item[1]
            )
            terms = [f"{w!r} * ({' + '.join(name for name, _ in group)})" for w, group in groups]
            factors.append(f"({' + '.join(terms)})")
        return " * ".join(factors)


def sir(people: float) -> Network:
    reactions = [Reaction("S", "I", 0.3, "force"), Reaction("I", "R", 0.1)]
    initial = {"S": int(people) - 10, "I": 10, "R": 0}
    return Network(initial, reactions, ["R"], 250, {"force": {"I": 1 / people}})


def sti(people: float) -> Network:
    width, partners = np.array([1, 1, 2, 2, 6, 40]), np.array([0, 1, 2.3, 7.3])
    size = people / 2 * np.outer(width / 52, [0.2, 0.55, 0.17, 0.08])
    offered = size * partners / np.sum(size * partners)
    by_age = 0.5 * np.eye(6) + 0.5 * offered.sum(axis=1)
    by_activity = 0.6 * np.eye(4) + 0.4 * offered.sum(axis=0)
    never, protected, waned = range(3)
    expected, reactions, forces = {}, [], {}

    def name(state: str, *stratum: int) -> str:
        return "_".join([state, *map(str, stratum)])

    def add(
        source: str | None, target: str | None, constant: float, force: str | None = None
    ) -> None:
        if constant:
            reactions.append(Reaction(source, target, float(constant), force))

    for k, a, j in np.ndindex(2, 6, 4):
        force = name("force", k, a, j)
        forces[force] = {
            name("I", 1 - k, d, m, v): float(by_age[a, d] * by_activity[j, m] / size[d, m])
            for d, m, v in np.ndindex(6, 4, 3)
        }
        add(None, name("S", k, a, j, never), size[a, j] * (a == 0))
        for v in range(3):
            well, ill = name("S", k, a, j, v), name("I", k, a, j, v)
            expected[ill] = size[a, j] * 0.002 * partners[j] * (v == never)
            expected[well] = size[a, j] * (v == never) - expected[ill]
            add(well, ill, (0.58, 0.39)[k] * partners[j] * (0.69 if v == protected else 1), force)
            add(ill, well, (1.96, 2.9)[k])
            add(well, ill, 0.004 * (k == 1 and j == 3 and a >= 2))
            for state in "SI":
                here, dosed = name(state, k, a, j, v), 0.85 * (a == 0 and v == never)
                add(here, name(state, k, a + 1, j, v) if a < 5 else None, (1 - dosed) / width[a])
                add(here, name(state, k, a + 1, j, protected), dosed / width[a])
                add(here, name(state, k, a, j, waned), (v == protected) / 6)
    # Rounding the running total, infected first, keeps their number.
    names = sorted(expected)
    counts = np.diff(np.round(np.cumsum([expected[each] for each in names])), prepend=0)
    infected = [each for each in names if each.startswith("I")]
    return Network(dict(zip(names, map(int, counts), strict=True)), reactions, infected, 10, forces)
