"""The paper's tables: population, behaviour and the vaccination scenarios."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

AGES = ("13", "14", "15-16", "17-18", "19-24", "25-64")
ACTIVITIES = (0, 1, 2, 3)  # 0, 1, 2-3, and 4 or more partners a year


def _by_age(*values: Any) -> dict[str, Any]:
    return dict(zip(AGES, values, strict=True))


WIDTH = _by_age(1, 1, 2, 2, 6, 40)
RESIDENTS_PER_SEX = _by_age(315_480, 310_434, 598_851, 621_221, 2_084_544, 14_521_992)
IMPORTS_PER_YEAR = _by_age(0, 0, 8, 45, 513, 2_225)

# The paper fits these two up to age 16, and takes them from a survey above it.
ACTIVE_SHARES = _by_age(
    {1: 0.0246, 2: 0.0152, 3: 0.0041},
    {1: 0.0246, 2: 0.0152, 3: 0.0041},
    {1: 0.1510, 2: 0.0912, 3: 0.0347},
    {1: 0.35848, 2: 0.22613, 3: 0.07888},
    {1: 0.52631, 2: 0.19270, 3: 0.11541},
    {1: 0.75584, 2: 0.06955, 3: 0.02587},
)
PARTNERS = _by_age(
    {0: 0, 1: 1, 2: 2.487, 3: 5.437},
    {0: 0, 1: 1, 2: 2.464, 3: 5.416},
    {0: 0, 1: 1, 2: 2.523, 3: 6.800},
    {0: 0, 1: 1, 2: 2.346087, 3: 7.451322},
    {0: 0, 1: 1, 2: 2.305603, 3: 7.375787},
    {0: 0, 1: 1, 2: 2.31655, 3: 7.121504},
)


def with_inactive(active: Mapping[str, Mapping[int, float]]) -> dict[str, dict[int, float]]:
    """The share of every activity class, where the inactive are whoever is left."""
    return {age: {0: 1 - sum(shares.values()), **shares} for age, shares in active.items()}


def reassignment(shares: Mapping[str, Mapping[int, float]]) -> dict[str, Any]:
    """By age, old activity class and new one: the chances that give the next age its shares."""
    rows = [[shares[age][activity] for activity in ACTIVITIES] for age in AGES]
    return _by_age(*map(_fewest_changes, rows, [*rows[1:], rows[-1]]))


def _fewest_changes(old: Iterable[float], new: Iterable[float]) -> dict[int, dict[int, float]]:
    """People stay where they can, and the two most active classes trade with each other first."""
    before, after = np.array(old), np.array(new)
    moves = np.diag(np.minimum(before, after))
    surplus, deficit = np.maximum(before - after, 0), np.maximum(after - before, 0)
    for giver, taker in ((2, 3), (3, 2)):
        moves[giver, taker] = traded = min(surplus[giver], deficit[taker])
        surplus[giver] -= traded
        deficit[taker] -= traded
    if deficit.sum() > 0:
        moves += np.outer(surplus, deficit) / deficit.sum()
    moves += np.diag(before == 0)
    chances = moves / moves.sum(axis=1, keepdims=True)
    return {activity: dict(enumerate(chances[activity].tolist())) for activity in ACTIVITIES}


# Each programme is run at three efficacies, under the paper's names.
_EFFICACIES = (0.20, 0.31, 0.50)
_PROGRAMMES: dict[tuple[str, str, str], dict[str, float]] = {
    ("S1", "D", "S2"): {"cohort_uptake": 0.75},
    ("F", "A", "G"): {},
    ("S3", "E", "S4"): {"cohort_uptake": 0.95},
    ("S5", "S6", "S7"): {"catchup_15_16": 0.3, "catchup_17_18": 0.3},
    ("S8", "B", "S9"): {"catchup_15_16": 0.4, "catchup_17_18": 0.4},
    ("S10", "S11", "S12"): {"catchup_15_16": 0.5, "catchup_17_18": 0.5},
    ("S13", "S14", "S15"): {"booster_uptake": 0.3},
    ("S16", "C", "S17"): {"booster_uptake": 0.4},
    ("S18", "S19", "S20"): {"booster_uptake": 0.5},
    ("S21", "H", "S22"): {"catchup_15_16": 0.85},
    ("S23", "I", "S24"): {"catchup_17_18": 0.85},
}
_SCENARIOS: dict[str, dict[str, float]] = {
    name: {"efficacy": efficacy, **programme}
    for names, programme in _PROGRAMMES.items()
    for name, efficacy in zip(names, _EFFICACIES, strict=True)
}
_SCENARIOS |= {
    "S25": {"protection_years": 3},
    "S26": {"protection_years": 10},
    "S27": {"efficacy": 0.4},
    # The paper refits these two and gives no parameters. The scales on beta are our stand-ins.
    "S28": {"beta_scale": 1.027},
    "S29": {"beta_scale": 1.107, "import_scale": 0.25},
}
SCENARIOS = {name: _SCENARIOS[name] for name in sorted(_SCENARIOS, key=lambda n: (len(n), n))}
NO_VACCINE: dict[str, float] = dict.fromkeys(
    ("cohort_uptake", "catchup_15_16", "catchup_17_18", "booster_uptake"), 0
)
BASELINES = {
    "baseline": NO_VACCINE,
    "baseline_S28": NO_VACCINE | SCENARIOS["S28"],
    "baseline_S29": NO_VACCINE | SCENARIOS["S29"],
}
