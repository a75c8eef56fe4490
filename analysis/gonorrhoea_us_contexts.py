"""The US gonorrhoea paper's analysis: 18 scenarios in each of 10,000 contexts, at one baseline.

A context is a draw of the ten bounded parameters, with two more solved to meet the prevalence
targets. This stands in for the paper's approximate Bayesian computation. The bounds are assumed.
It exits with 1 if a figure that should agree with the paper's does not.
"""

import argparse
import os
import sys
import time

import numpy as np
import pandas as pd

import stochvax as sv
from stochvax.published import GonorrhoeaUS
from stochvax.published.gonorrhoea_us import inputs

SEED = 1
VACCINE = ["coverage", "efficacy", "duration_years"]
RATIO_PERCENT_ALLOWED = {0.2: 4, 0.5: 10}
PSI_ALLOWED = 0.07


def find_contexts(us: sv.Model, baseline: inputs.Baseline, wanted: int) -> tuple[pd.DataFrame, int]:
    """So many contexts, and the number of draws that had no solution within bounds."""
    random = np.random.default_rng(SEED)
    measure = sv.Measure(count="prevalence", by="sex", at=0)
    target = sv.Target(measure, inputs.TARGETS[baseline])
    found: list[pd.DataFrame] = []
    discarded = 0
    while missing := wanted - sum(map(len, found)):
        # Never one draw alone, as it is an error for every set to fail.
        size = max(missing, 10)
        draws = {name: random.uniform(*ends, size) for name, ends in inputs.BOUNDS.items()}
        fit = sv.solve(us, inputs.SOLVED_BOUNDS, target, sets=draws, executor="processes")
        found.append(fit.draws.head(missing))
        discarded += len(fit.failures)
    return pd.concat(found, ignore_index=True), discarded


def impacts(us: sv.Model, contexts: pd.DataFrame) -> pd.DataFrame:
    """The percent fall in prevalence over ten years, by context and vaccine."""
    study = sv.sweep(
        us,
        scenarios=inputs.SCENARIOS,
        sets=contexts,
        keep={"infected": sv.Measure(count=["A", "Y"])},
        times=[0, 10],
        engine="ode",
        tolerance=1e-6,
        executor="processes",
    )
    if len(study.failures):
        sys.exit(f"Some runs failed:\n{study.failures}")
    before, after = study["infected"].values[:, :, 0].T
    vaccines = pd.MultiIndex.from_frame(pd.DataFrame(inputs.SCENARIOS.values())[VACCINE])
    return pd.DataFrame(100 * (1 - after / before), columns=vaccines)


def summarise(impact: pd.DataFrame) -> pd.DataFrame:
    table = impact.quantile([0, 0.25, 0.5, 0.75, 1]).T
    table.columns = ["min", "25%", "median", "75%", "max"]
    base = impact[[(coverage, *inputs.BASE_VACCINE.values()) for coverage, *_ in impact]]
    return table.assign(ratio=(impact / base.to_numpy()).median())


def correlate(contexts: pd.DataFrame, impact: pd.DataFrame) -> pd.DataFrame:
    rows = [
        sv.correlations(contexts, impact[each], method="pearson").correlation for each in impact
    ]
    return pd.DataFrame(rows, index=impact.columns)[contexts.columns]


def beside_the_paper(baseline: str, ratios: pd.Series, psi: pd.Series) -> pd.DataFrame:
    paper = GonorrhoeaUS.paper()
    paper = paper[paper.baseline == baseline].set_index(VACCINE)
    table = pd.DataFrame({"ratio": ratios, "psi": psi})
    table.insert(1, "paper's ratio", paper.value[paper.quantity == "median_impact_ratio"])
    table["paper's psi"] = paper.value[paper.parameter == "psi"]
    coverage = table.index.get_level_values("coverage")
    ratio_off = 100 * abs(table.ratio / table["paper's ratio"] - 1)
    has_ratio = table["paper's ratio"].notna()
    # Elsewhere impact nears 100%, and its correlations hang on the bounds that were lost.
    has_psi = table["paper's psi"].notna() & ((coverage == 0.2) | (baseline == "high"))
    is_met = ~has_ratio | (ratio_off <= coverage.map(RATIO_PERCENT_ALLOWED))
    is_met &= ~has_psi | (abs(table.psi - table["paper's psi"]) <= PSI_ALLOWED)
    return table.assign(met=is_met.map({True: "yes", False: "NO"}).where(has_ratio | has_psi, ""))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", choices=inputs.TARGETS, default="low")
    parser.add_argument("--contexts", type=int, default=10_000)
    arguments = parser.parse_args()
    baseline, began = arguments.baseline, time.perf_counter()
    # Every setting here is a parameter of the model too, which is cheaper to change than to build.
    us = GonorrhoeaUS().build()
    contexts, discarded = find_contexts(us, baseline, arguments.contexts)
    solved = time.perf_counter()
    impact = impacts(us, contexts)
    summary, correlations = summarise(impact), correlate(contexts, impact)
    compared = beside_the_paper(baseline, summary.ratio, correlations.psi)
    tables = {
        "Percent fall in prevalence, and its median ratio to the base vaccine's": summary,
        "Pearson's correlation of that fall with each parameter": correlations,
        "Median ratios, and correlations with psi, beside the paper's": compared,
    }
    for caption, table in tables.items():
        print(f"{caption}\n{table.round(3).to_string(na_rep='')}\n")
    print(
        f"{len(contexts):,} contexts at the {baseline} baseline; {discarded} draws discarded. "
        f"{solved - began:.0f} s to solve and {time.perf_counter() - solved:.0f} s to sweep; "
        f"{sum(os.times()[:4]):.0f} s of CPU."
    )
    sys.exit(1 if (compared.met == "NO").any() else 0)


if __name__ == "__main__":
    main()
