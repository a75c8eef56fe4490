"""Models simple enough to have closed forms."""

import pytest

import stochvax as sv

PEOPLE = 1000
EVERYONE = sv.Campaign("mass", coverage=1, at=0)


def cohort(vaccine=None, *deliveries, hazard=0.0, **more):
    """Susceptibles under a constant hazard of infection."""
    declared = {
        "states": ["S", "I"],
        "flows": [sv.Flow("infection", "S", "I", rate=hazard)],
        "vaccines": [vaccine or sv.Vaccine("vaccine")],
        "deliveries": deliveries,
        "initial": {"S": PEOPLE},
    }
    return sv.Model(**declared | more)


def solve(model, *times):
    return sv.simulate(model, times=times, engine="ode")


def close(values, expected):
    return values.values.ravel().tolist() == pytest.approx(expected, rel=1e-6, abs=1e-6)


def labelled(runs, label):
    return runs.count({"vaccine": label})
