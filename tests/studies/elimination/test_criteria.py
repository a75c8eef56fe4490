import math

import numpy as np
import pytest
from scipy import stats

import stochvax as sv
from tests.support import ENGINES, FALSE_ALARM, sir


def scripted(*cases):
    """Two towns of 1,000. In the north, each year has these cases, who last a year."""
    north = {"state": "S", "town": "north"}
    number = sv.Steps(dict(enumerate(cases)))
    return sv.Model(
        states=["S", "I"],
        axes={"town": ["north", "south"]},
        events=[
            sv.Pulse("recovery", "I", "S", fraction=1, at=0.5, every=1),
            sv.Pulse("infection", north, "I", number=number, at=0.5, every=1),
        ],
        initial={"S": {"north": 1000, "south": 1000}},
    )


CASES = (9, 4, 0, 0, 1, 0, 0, 0, 2, 0, 7, 7)


@pytest.mark.parametrize(
    ("criterion", "met", "lost"),
    [
        ({"incidence": "infection"}, 3, 5),
        ({"incidence": "infection", "sustained": 2}, 4, 5),
        ({"incidence": "infection", "sustained": 3}, 8, 9),
        ({"incidence": "infection", "sustained": 4}, math.inf, math.inf),
        ({"incidence": "infection", "at_most": 2, "per": 1000, "sustained": 3}, 4, 11),
        ({"incidence": "infection", "at_most": 2, "per": 1000, "where": {"town": "north"}}, 3, 11),
        ({"prevalence": "I", "at_most": 4}, 2, 11),
        ({"prevalence": "I", "sustained": 2}, 8, 9),
    ],
)
def test_when_a_known_history_meets_a_criterion(criterion, met, lost):
    times = range(1 if "prevalence" in criterion else 0, 13)
    found = sv.elimination(scripted(*CASES), sv.Criterion(**criterion), times=times, replicates=2)
    assert found.times.tolist() == [met, met]
    assert found.return_times.tolist() == [lost, lost]


@pytest.mark.parametrize("engine", ENGINES)
def test_reestablishment_by_its_own_criterion(engine):
    gone, back = (sv.Criterion(incidence="infection", sustained=years) for years in (1, 2))
    options = {"times": range(13), "reestablished": back, "engine": engine, "replicates": 1}
    found = sv.elimination(scripted(*CASES), gone, **options)
    assert (found.times[0], found.return_times[0], found.return_probability) == (3, 12, 1)
    assert found.interval == pytest.approx((1, 1) if engine == "ode" else (0.025, 1))


def test_incidence_is_per_unit_of_time_whatever_the_checks():
    criterion = sv.Criterion(incidence="infection", at_most=2)
    assert sv.elimination(scripted(*CASES), criterion, times=[0, 1, 3], replicates=1).times == [3]


def test_poisson_imports_against_the_theory_of_runs():
    flows = [sv.Flow("import", None, "I", total_rate=1)]
    model = sv.Model(states=["I"], flows=flows, initial={"I": 0})
    criterion, clear = sv.Criterion(incidence="import", sustained=2), math.exp(-1)
    found = sv.elimination(model, criterion, times=range(4), replicates=20_000, seed=1, threads=1)
    # Two clear years in a row out of three; only those that came first can then be lost.
    chance = clear**2 * (2 - clear)
    eliminated, returned = (np.isfinite(x).sum() for x in (found.times, found.return_times))
    assert stats.binomtest(eliminated, 20_000, chance).pvalue > FALSE_ALARM
    assert stats.binomtest(returned, eliminated, (1 - clear) / (2 - clear)).pvalue > FALSE_ALARM
    assert found.return_probability == returned / eliminated


@pytest.mark.parametrize(
    ("criterion", "words"),
    [
        ({}, "either incidence"),
        ({"incidence": "infection", "prevalence": "I"}, "either incidence"),
        ({"incidence": "infetcion"}, 'Did you mean "infection"'),
        ({"prevalence": "I", "at_most": -1}, "0 or more"),
        ({"prevalence": "I", "per": 0}, "above 0"),
        ({"prevalence": "I", "sustained": 10}, "times span 4"),
    ],
)
def test_bad_input(criterion, words):
    with pytest.raises(sv.ModelError, match=words):
        sv.elimination(sir(), sv.Criterion(**criterion), times=range(5))
