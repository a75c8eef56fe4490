"""Weighted and discounted totals, against integrals of an exponential decay."""

from math import exp

import numpy as np
import pytest

import stochvax as sv
from stochvax.running.options import ENGINES
from tests.support import last, mean_fits

PEOPLE, RATE, DISCOUNT, END = 500, 0.4, 0.1, 6


def waiting(begin=0, end=END, discount=DISCOUNT):
    """The discounted time that people spend in I."""
    decay = RATE + discount
    return PEOPLE * (exp(-decay * begin) - exp(-decay * end)) / decay


YEARS = PEOPLE * (1 - exp(-DISCOUNT * END)) / DISCOUNT
EXPECTED = {
    sv.Outcome("plain", flows=["recovery"]): RATE * waiting(discount=0),
    sv.Outcome("priced", flows={"recovery": 7}, discount="r"): 7 * RATE * waiting(),
    sv.Outcome("by sex", flows={"recovery": {"f": 1, "m": 6}}, discount="r"): 2 * RATE * waiting(),
    sv.Outcome("ill", person_time={"I": 1}, discount="r"): waiting(),
    sv.Outcome("ill, steeper", person_time={"I": 1}, discount=0.3): waiting(discount=0.3),
    sv.Outcome("qalys", person_time={"I": 0.6, "R": 1}, discount="r"): YEARS - 0.4 * waiting(),
    sv.Outcome("dearer", flows={"recovery": sv.Steps({0: 1, 2: 5})}, discount="r"): RATE
    * (waiting(0, 2) + 5 * waiting(2)),
    sv.Outcome("later", person_time={"I": sv.Steps({0: 0, 2: 1})}, discount="r"): waiting(2),
    sv.Outcome("tests", flows={"survey": 3}, discount="r"): 1.5
    * PEOPLE
    * exp(-(RATE + DISCOUNT) * 3),
}


def decay(start=0, outcomes=EXPECTED):
    return sv.Model(
        states=["I", "R"],
        axes={"sex": ["f", "m"]},
        parameters={"r": DISCOUNT},
        flows=[sv.Flow("recovery", "I", "R", rate=RATE)],
        events=[sv.Pulse("survey", "I", "I", fraction=0.5, at=start + 3)],
        initial={"I": {"f": 0.8 * PEOPLE, "m": 0.2 * PEOPLE}},
        outcomes=list(outcomes),
        start=start,
    )


def totals(model, engine, times, replicates=1000):
    runs = sv.simulate(model, times=times, engine=engine, replicates=replicates, seed=4, threads=1)
    return np.column_stack([last(runs.outcome(outcome.name)) for outcome in model.outcomes])


@pytest.mark.parametrize("engine", ENGINES)
def test_outcomes_have_their_closed_forms_with_no_output_on_the_way(engine):
    found, expected = totals(decay(), engine, [END]), np.array(list(EXPECTED.values()))
    if engine == "ode":
        np.testing.assert_allclose(found[0], expected, rtol=1e-6)
        return
    assert mean_fits(found, expected, slack=0.002 * expected * (engine == "tau"))
    assert not any(mean_fits(own, 1.03 * x) for own, x in zip(found.T, expected, strict=True))


@pytest.mark.parametrize("engine", ENGINES)
def test_the_time_of_a_fixed_population_is_exact_in_every_run(engine):
    model = decay(outcomes=[sv.Outcome("years", person_time=1, discount="r")])
    np.testing.assert_allclose(totals(model, engine, range(END + 1), replicates=5), YEARS)


def test_discounting_runs_from_the_start():
    model = decay(2020, [sv.Outcome("ill", person_time={"I": 1}, discount="r")])
    assert totals(model, "ode", [2020 + END]).item() == pytest.approx(waiting())


def test_the_output_grid_does_not_change_an_exact_run():
    coarse, fine = (totals(decay(), "gillespie", t, 3) for t in ([END], np.linspace(0, END, 61)))
    np.testing.assert_allclose(coarse, fine, rtol=1e-10)
