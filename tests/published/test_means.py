"""A quick form of analysis/published_means.py.

With 32 replicates a right mean is over four standard errors off with a chance of 4e-4. There are 30
means for each engine, so a seed chosen blindly fails with a chance of about 1% at most, nearly all
of it on the exact engine.
"""

import pytest

from analysis.published_means import CASES, PEAK_SHARE, allowance_used, outcomes

# The population for the exact engine, the times, and a slight fault that the check must notice.
QUICK = {
    "chlamydia": (100_000, [5, 10], {"beta_from_m": 0.70 * 1.05}),
    "gonorrhoea-england": (10_000_000, [1, 3], {"beta_scale": 1.02}),
    "gonorrhoea-us": (2_000_000, [1, 3], {"beta_M": 0.8 * 1.02}),
    "hsv2": (50_000, [20, 25], {"beta": 1.6 * 1.02}),
    "pneumococcus": (50_000, [12, 24], {"R0": 3.2 * 1.02}),
}


@pytest.mark.parametrize("engine", PEAK_SHARE)
@pytest.mark.parametrize("name", QUICK)
def test_the_mean_follows_the_ode_and_not_a_slightly_wrong_one(name, engine):
    case, (population, times, fault) = CASES[name], QUICK[name]
    scenario = case.scenario.with_settings(population=10**8 if engine == "tau" else population)
    runs = scenario.run(engine=engine, times=times, replicates=32, seed=1, threads=1)
    samples = outcomes(runs, case.infections)

    def used(against):
        limit = outcomes(against.run(engine="ode", times=times), case.infections)[0]
        return allowance_used(samples, limit, engine).max()

    assert used(scenario) <= 1
    assert used(scenario.with_settings(**fault)) > 1
