"""The stochastic engines' means against the ODE, for the five published models.

A mean may be off by four standard errors, and under tau-leaping by 0.5% of the outcome's peak more.
It prints the largest share of that allowance that any mean uses, and exits with 1 if it is over 1.
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd

import stochvax as sv
from stochvax import published

PEAK_SHARE = {"gillespie": 0.0, "tau": 0.005}
SEED = 1


class Case(NamedTuple):
    scenario: published.Published
    infections: str
    times: list[float]
    populations: dict[str, int]


def _case(scenario: published.Published, infections: str, times: list[float], exact: int) -> Case:
    # Tau-leaping's bias does not shrink with size, so it is hardest to hide in a nation.
    return Case(scenario, infections, times, {"gillespie": exact, "tau": 100_000_000})


CASES = {
    "chlamydia": _case(published.Chlamydia.preset("main_D"), "infection", [5, 20, 50], 10**6),
    "gonorrhoea-england": _case(published.GonorrhoeaEngland(), "infection", [2, 5, 10], 36_905_024),
    "gonorrhoea-us": _case(published.GonorrhoeaUS(), "infection", [2, 5, 10], 10**7),
    "hsv2": _case(published.HSV2(), "infection", [20, 25, 30], 10**6),
    "pneumococcus": _case(
        published.Pneumococcus.preset("ramp"), "vt_infection", [12, 36, 72], 10**6
    ),
}


def outcomes(runs: sv.Runs, infections: str) -> np.ndarray:
    """The infected, infections so far, and any costs and the like, by replicate, time and kind."""
    each = [runs.count(runs.model.infected), runs.cumulative(infections)]
    each += [runs.outcome(outcome.name) for outcome in runs.model.outcomes]
    return np.stack(each, axis=-1)


def allowance_used(samples: np.ndarray, limit: np.ndarray, engine: str) -> np.ndarray:
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    allowed = 4 * error + PEAK_SHARE[engine] * limit.max(axis=0)
    return abs(samples.mean(axis=0) - limit) / allowed


def main(replicates: int = 50) -> None:
    rows = []
    for name, case in CASES.items():
        for engine, population in case.populations.items():
            scenario = case.scenario.with_settings(population=population)
            limit = outcomes(scenario.run(engine="ode", times=case.times), case.infections)[0]
            runs = scenario.run(engine=engine, times=case.times, replicates=replicates, seed=SEED)
            samples = outcomes(runs, case.infections)
            rows.append(
                {
                    "model": name,
                    "engine": engine,
                    "people": f"{population:,}",
                    "means": limit.size,
                    "worst, % of peak": np.max(100 * abs(samples.mean(0) - limit) / limit.max(0)),
                    "allowance used": allowance_used(samples, limit, engine).max(),
                }
            )
    table = pd.DataFrame(rows)
    print(f"{replicates} replicates, seed {SEED}\n{table.round(3).to_string(index=False)}")
    sys.exit(0 if (table["allowance used"] <= 1).all() else 1)


if __name__ == "__main__":
    main()
