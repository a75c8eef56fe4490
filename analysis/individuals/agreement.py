"""Individuals against exact counts, in distribution, on the five published models.

Without personal parts, individuals take their events from the exact engine, and one seed gives the
same counts on both. To test the engine's own clocks as well, every wait that can have a clock gets
one here, of a Weibull distribution with shape 1, which is the exponential.

It prints the least p-value of two-sample Kolmogorov-Smirnov tests on the infected and on infections
so far, and exits with 1 if any is below 0.001 divided by their number.
"""

import dataclasses
import sys

import numpy as np
import pandas as pd
from scipy import stats

import stochvax as sv
from stochvax import published

CASES = {
    "chlamydia": (published.Chlamydia.preset("main_D", population=5_000), [5, 10]),
    "gonorrhoea-england": (published.GonorrhoeaEngland(population=100_000), [2, 5]),
    "gonorrhoea-us": (published.GonorrhoeaUS(population=10_000), [2, 5]),
    "hsv2": (published.HSV2(population=1_000), [20, 25]),
    "pneumococcus": (published.Pneumococcus.preset("ramp", population=1_000), [12, 24]),
}


def on_clocks(model: sv.Model) -> sv.Model:
    """The same process, with a clock of each person's own for every flow that allows one."""
    table = model.transitions()
    durations = []
    for flow in table["name"][table["kind"] == "rate"].unique():
        duration = sv.Duration(flow, "weibull", shape=1, staggered=True)
        try:
            dataclasses.replace(model, personal=[duration])
        except sv.ModelError:  # its rate depends on counts, as that of infection does
            continue
        durations.append(duration)
    return dataclasses.replace(model, personal=durations)


def readings(model: sv.Model, **options) -> np.ndarray:
    runs = sv.simulate(model, threads=1, **options)
    infections = [name for name in model.transitions()["name"].unique() if "infection" in name]
    return np.hstack([runs.count(model.infected), runs.cumulative(infections)])


def p_values(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    return stats.ks_2samp(ours, theirs, method="asymp").pvalue


def main(replicates: int = 400) -> None:
    rows = []
    for name, (scenario, times) in CASES.items():
        model = scenario.build()
        options = {"times": times, "replicates": replicates}
        counts = readings(model, engine="gillespie", seed=1, **options)
        for own, seed in ((model, 2), (on_clocks(model), 3)):
            tests = p_values(readings(own, engine="individuals", seed=seed, **options), counts)
            rows.append((name, len(own.personal), len(tests), tests.min()))
    table = pd.DataFrame(rows, columns=["model", "flows on clocks", "tests", "least p"])
    print(f"{replicates} replicates on each engine\n{table.round(4).to_string(index=False)}")
    sys.exit(0 if table["least p"].min() > 0.001 / table["tests"].sum() else 1)


if __name__ == "__main__":
    main()
