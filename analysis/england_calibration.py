"""England: the best 100 of a sample from the paper's priors, carried into scenario A.

The paper states neither its sampling design nor its measure of fit. We take a Latin hypercube and
the Poisson deviance of the twelve targets. Those total 63,933 infections a year, against the 49,500
of the paper's own baseline, so a good fit to them is not expected to give the paper's figures.
"""

import argparse

import numpy as np
import pandas as pd
import xarray as xr

import stochvax as sv
from stochvax.published.gonorrhoea_england import impact, inputs

SEED = 1
HORIZONS = [10, 20, 70]
TARGETS = {
    "female": dict(zip(inputs.AGES, [32, 95, 1_081, 3_388, 11_077, 9_857], strict=True)),
    "male": dict(zip(inputs.AGES, [5, 11, 360, 2_007, 13_431, 22_589], strict=True)),
}
MOST_ACTIVE = {"14": (0.04694, 0.02825, 0.00841), "15-16": (0.25173, 0.15149, 0.04512)}
PRIORS = {
    "beta_female": (0.5, 0.65),
    "beta_male": (0.19, 0.53),
    "beta_ratio": (0.5, 1),
    "delta_female": (1, 3),
    "delta_male": (1, 5),
    "eps_age": (0.4, 0.95),
    "eps_act": (0.06, 0.94),
    **{
        f"active_shares[{age}, {activity}]": (0, most)
        for age, limits in MOST_ACTIVE.items()
        for activity, most in enumerate(limits, start=1)
    },
    **{f"partners[{age}, 2]": (2, 3) for age in inputs.AGES[:3]},
    **{f"partners[{age}, 3]": (3, 8) for age in inputs.AGES[:3]},
}


def sample_priors(size: int) -> pd.DataFrame:
    """Ages 13 and 14 share their activity, and at 15-16 no active class may be smaller."""
    sets = sv.latin_hypercube(PRIORS, size, seed=SEED)
    for activity in (1, 2, 3):
        at_13, at_14, later = (f"active_shares[{age}, {activity}]" for age in inputs.AGES[:3])
        sets = sets[sets[later] >= sets[at_14]]
        sets = sets.assign(**{at_13: sets[at_14]})
    return sets


def beside_paper(study: sv.Study, paper: pd.DataFrame) -> pd.DataFrame:
    """The median and the central 95% of the sets, for each figure that the paper gives."""
    thousands = study["infections"].isel(replicate=0) / 1000
    baseline = thousands.sel(scenario="baseline")
    averted = baseline - thousands.sel(scenario="A")
    ours = {
        "infections_thousands": baseline,
        "averted_thousands": averted,
        "percent_averted": 100 * averted / baseline,
    }
    rows = []
    for row in paper[paper.scenario.isin(["baseline", "A"])].itertuples():
        draws: xr.DataArray = ours[row.measure].sel(time=row.horizon_years, ages=row.age_group)
        median, low, high = np.quantile(draws, [0.5, 0.025, 0.975])
        rows.append(
            {
                "measure": row.measure,
                "years": row.horizon_years,
                "ages": row.age_group,
                "ours": f"{median:,.1f} ({low:,.1f} to {high:,.1f})",
                "paper": f"{row.median:,g} ({row.lo:,g} to {row.hi:,g})",
                "our median inside": row.lo <= median <= row.hi,
            }
        )
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, default=5_000)
    parser.add_argument("--import-factor", type=float, default=2)
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    england = sv.published.GonorrhoeaEngland(import_factor=arguments.import_factor)
    workers = {"threads": arguments.threads, "executor": "processes"}

    sets = sample_priors(arguments.sample)
    fit = sv.best_draws(
        england.with_settings(**inputs.NO_VACCINE),
        sets,
        sv.PoissonData(impact.infections, {1: TARGETS}),
        best=100,
        times=[1],
        **workers,
    )
    print(f"{arguments.sample:,} drawn, {len(sets):,} admissible, {len(fit.failures):,} failed.")
    print(f"Deviance of the best 100: {fit.deviance.min():,.0f} to {fit.deviance.max():,.0f}.\n")
    print(fit.summary().round(4).to_string(), end="\n\n")
    print(fit.predictions(seed=SEED).round().to_string(index=False), end="\n\n")

    study = sv.sweep(
        england,
        scenarios={"baseline": inputs.NO_VACCINE, "A": {}},
        sets=fit.draws,
        keep={"infections": impact.infections_by_group},
        times=HORIZONS,
        engine="ode",
        **workers,
    )
    print(beside_paper(study, england.paper()).to_string(index=False))


if __name__ == "__main__":
    main()
