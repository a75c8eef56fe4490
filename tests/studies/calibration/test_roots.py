"""Solving for an endemic prevalence that lies just above the threshold."""

import numpy as np
import pytest

import stochvax as sv
from stochvax.published.gonorrhoea_us import GonorrhoeaUS, inputs

TARGET = sv.Target(sv.Measure(prevalence="I", at=0), 0.01)
SIS = sv.Model(
    states=["S", "I"],
    parameters={"beta": 2, "contacts": 1, "gamma": 1},
    flows=[
        sv.Flow("infection", "S", "I", rate="beta * contacts * I / N"),
        sv.Flow("recovery", "I", "S", rate="gamma"),
    ],
    initial=sv.Equilibrium({"S": 900, "I": 100}),
)


@pytest.mark.parametrize(
    "sets",
    [
        sv.latin_hypercube({"contacts": (0.5, 2), "gamma": (0.5, 2)}, 24, seed=1),
        sv.grid(contacts=[1, 2], gamma=np.linspace(1, 2, 16)).head(20),
    ],
    ids=["scattered", "in a line"],
)
def test_every_set_has_its_own_solution(sets):
    fit = sv.solve(SIS, {"beta": (0.1, 20)}, TARGET, sets=sets, threads=1)
    assert len(fit.failures) == 0
    np.testing.assert_allclose(fit.draws.beta, sets.gamma / sets.contacts / 0.99, rtol=1e-7)


def test_a_step_below_the_threshold_does_not_trap_the_search():
    target = sv.Target(sv.Measure(count="prevalence", by="sex", at=0), inputs.TARGETS["low"])
    sets = sv.latin_hypercube(inputs.BOUNDS, 6, seed=1)
    fit = sv.solve(GonorrhoeaUS(), inputs.SOLVED_BOUNDS, target, sets=sets, threads=1)
    assert len(fit.failures) == 0


def test_ranges_wholly_below_the_threshold_are_reported():
    with pytest.raises(sv.ModelError, match="a measure is 0 and its target is not"):
        sv.solve(SIS, {"beta": (0.1, 0.9)}, TARGET, threads=1)
