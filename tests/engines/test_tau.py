"""Tau-leaping at its default tolerance, against the ODE and the exact engine."""

import numpy as np
import pytest

import stochvax as sv
from tests.support import last, mean_fits, sir, sis


def test_sir_means_are_within_half_a_percent_of_the_peak():
    model, times = sir(1e8, 1e5), range(0, 251, 10)
    ode = sv.simulate(model, times=times, engine="ode").count(by="state")
    tau = sv.simulate(model, times=times, engine="tau", replicates=200, seed=1).count(by="state")
    assert (abs(tau.mean("replicate") - ode) / ode.max("time")).max() < 0.005


def test_englands_infections_per_decade_are_within_half_a_percent():
    def decades(**options):
        runs = sv.published.GonorrhoeaEngland().run(times=[10, 20], **options)
        return runs.incidence("infection").mean("replicate")

    # One replicate varies by about 1.2%, so the mean of 160 has a standard error of 0.1%.
    np.testing.assert_allclose(
        decades(engine="tau", replicates=160, seed=2), decades(engine="ode"), rtol=0.005
    )


@pytest.mark.parametrize(
    ("model", "times"),
    [(sir(5000, 50), [10, 20, 40, 80]), (sis(3000, 1500, 2), [0.5, 2])],
    ids=["sir", "sis"],
)
def test_deviations_are_within_five_percent_of_the_exact_engines(model, times):
    # The ratio of two deviations from 6,000 replicates each has a standard error of 1.3%.
    tau, exact = (
        sv.simulate(model, times=times, engine=engine, replicates=6000, seed=3).count("I")
        for engine in ("tau", "gillespie")
    )
    assert not np.array_equal(tau, exact)
    np.testing.assert_allclose(tau.std("replicate"), exact.std("replicate"), rtol=0.05)


@pytest.mark.parametrize("error", [1, 1.1], ids=["right", "10% off"])
def test_one_case_dies_out_with_chance_one_over_r0(error):
    model = sir(1e8, 1, beta=0.2 * error)
    runs = sv.simulate(model, times=[100], engine="tau", replicates=10_000, seed=4)
    assert mean_fits(last(runs.count("I")) == 0, 0.5) == (error == 1)


def test_the_last_cases_die_out_at_the_exact_times():
    model = sir(1e6, 1e6, gamma=1)
    times = np.log(1e6) + np.array([-1, 0, 1, 3])
    runs = sv.simulate(model, times=times, engine="tau", replicates=4000, seed=5, tolerance=0.0003)
    assert mean_fits(runs.count("I") == 0, (1 - np.exp(-times)) ** 1e6)


def test_halving_the_step_quarters_the_error():
    """So many people that there is no noise, and outputs so close that each is one leap."""
    model = sir(1e15, 1e12)
    truth = last(sv.simulate(model, times=[30], engine="ode", tolerance=1e-12).count("I"))

    def error(steps):
        times = np.linspace(0, 30, steps + 1)
        runs = sv.simulate(model, times=times, engine="tau", tolerance=0.1, seed=6)
        return abs(last(runs.count("I")) - truth).item()

    errors = [error(steps) for steps in (60, 120, 240)]
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.1)


def test_the_error_falls_in_proportion_to_the_tolerance():
    model = sir(1e15, 1e12)
    truth = last(sv.simulate(model, times=[30], engine="ode", tolerance=1e-12).count("I"))
    errors = [
        abs(
            last(sv.simulate(model, times=[30], engine="tau", tolerance=t, seed=7).count("I"))
            - truth
        ).item()
        for t in (1e-2, 1e-3, 1e-4)
    ]
    np.testing.assert_allclose(-np.diff(np.log10(errors)), 1, atol=0.15)
