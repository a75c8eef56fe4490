"""The analyses of Gjini (2017), on synthetic surveys, as the paper's own are not available.

python analysis/pneumococcus_fit.py [processes]
"""

import sys

import numpy as np
import pandas as pd
from scipy import stats

import stochvax as sv
from stochvax.cli.output import show
from stochvax.published import Pneumococcus
from stochvax.published.pneumococcus.inputs import COUNTRIES

PRIORS = {"R0": (1, 10), "k": (0, 1), "VE": (0, 1)}
CHILDREN = 600
SIX_CLASSES = sv.Measure(count={}, by="state")
THREE_CLASSES = {"none": sv.Measure(prevalence="S"), "vt": "vt", "nvt": "nvt"}
SURVEY = pd.DataFrame(
    [[187, 123, 228, 8, 26, 28], [189, 43, 307, 1, 46, 14], [188, 13, 338, 0, 57, 4]],
    index=[0, 24, 48],
    columns=["S", "V", "N", "VV", "NN", "VN"],
)
# That survey's posterior, from an independent implementation.
REFERENCE = pd.DataFrame(
    {"mean": [3.21, 0.0805, 0.121], "sd": [0.112, 0.00762, 0.00831]}, index=list(PRIORS)
)
PAPER = Pneumococcus.paper().pivot(index="country", columns="quantity", values="value")


def posterior(workers):
    data = sv.MultinomialData(SIX_CLASSES, SURVEY)
    fit = sv.mcmc(Pneumococcus(), PRIORS, data, seed=1, **workers)
    table = fit.summary()[["mean", "sd", "effective_draws", "r_hat"]]
    table["mean off, in sd"] = (table["mean"] - REFERENCE["mean"]) / REFERENCE["sd"]
    table["sd ratio"] = table["sd"] / REFERENCE["sd"]
    table["maximum likelihood"] = pd.Series(sv.fit(Pneumococcus(), PRIORS, data, threads=1).best)
    return fit, table


def envelopes(fit):
    rows = []
    for name, single, double in (("vt", "V", "VV"), ("nvt", "N", "NN")):
        bands = fit.envelope(name, times=SURVEY.index, noise="binomial", tested=CHILDREN)
        seen = (SURVEY[single] + SURVEY[double] + SURVEY.VN / 2) / SURVEY.sum(axis=1)
        rows.append(bands.assign(surveyed=seen.to_numpy()))
    return pd.concat(rows, keys=["vt", "nvt"], names=["carriage"])


def yearly_surveys(country):
    """The rounded expectation under the assumed ramp, and the ranges of what the paper fitted."""
    months = range(0, 12 * COUNTRIES[country].n + 1, 12)
    runs = Pneumococcus(country=country, schedule="ramp").run(engine="ode", times=months)
    shares = (runs.count(by="state") / runs.count()).isel(replicate=0).to_pandas()
    if np.isnan(PAPER.k_fixed[country]):
        return sv.MultinomialData(SIX_CLASSES, (CHILDREN * shares).round()), PRIORS
    pooled = {name: runs.count(name).isel(replicate=0).to_pandas() for name in ("vt", "nvt")}
    counts = (CHILDREN * pd.DataFrame({"none": shares.S, **pooled})).round()
    return sv.MultinomialData(THREE_CLASSES, counts), {k: PRIORS[k] for k in ("R0", "VE")}


def refits():
    """The most likely efficacy under each assumed turnover and coverage."""
    rows = []
    for country, own in COUNTRIES.items():
        data, ranges = yearly_surveys(country)
        coverages = {"ramp": {"schedule": "ramp"}}
        coverages |= {f"{x:g}": {"rho": x * own.median_rho} for x in np.linspace(0.5, 1.5, 5)}
        for step, mu in enumerate(np.linspace(own.mu, own.mu_att, 5)):
            for name, coverage in coverages.items():
                scenario = Pneumococcus(country=country, mu=mu, **coverage)
                fit = sv.fit(scenario, ranges, data, starts=1, threads=1)
                rows.append((country, step, name, fit.best["VE"]))
    table = pd.DataFrame(rows, columns=["country", "mu", "coverage", "VE"])
    return table.pivot(index="country", columns=["coverage", "mu"], values="VE").loc[[*COUNTRIES]]


def regressions(efficacies):
    rows = []
    for covariate, name in (("temperature_celsius", "temperature"), ("gini", "gini")):
        for source, efficacy in efficacies.items():
            line = stats.linregress(PAPER[covariate][efficacy.index], efficacy)
            rows.append((name, source, line.slope, line.rvalue**2))
        rows.append((name, "the paper", PAPER[f"VE_{name}_slope"].All, PAPER[f"VE_{name}_R2"].All))
    return pd.DataFrame(rows, columns=["on", "efficacy from", "slope", "R2"])


def main():
    processes = int(sys.argv[1]) if len(sys.argv) > 1 else 1
    fit, drawn = posterior(
        {"threads": processes, "executor": "processes" if processes > 1 else None}
    )
    bands, efficacy = envelopes(fit), refits()
    ramp, constant = efficacy["ramp"], efficacy.drop(columns="ramp", level=0)
    by_coverage = constant.xs(0, axis=1, level="mu")
    by_coverage["mean of 25"] = constant.mean(axis=1)
    by_coverage["over the ramp's"] = by_coverage["mean of 25"] / ramp.mean(axis=1)
    lines = regressions({"Table S2": PAPER.VE[[*COUNTRIES]], "our refits at mu_att": ramp[4]})
    slopes = lines[lines["efficacy from"] == "Table S2"].slope.round(3).tolist()
    checks = {
        "the chains have converged": not fit.doubts,
        "posterior means within 0.25 sd": (drawn["mean off, in sd"].abs() <= 0.25).all(),
        "posterior sd within 20%": ((drawn["sd ratio"] - 1).abs() <= 0.2).all(),
        "the surveys lie in their envelopes": bands.surveyed.between(bands.low, bands.high).all(),
        "Table S2 gives slopes of -0.022 and -0.017": slopes == [-0.022, -0.017],
    }
    # These rest on assumed surveys and coverages, so they are shown and not required.
    others = by_coverage["mean of 25"].drop("Norway")
    claims = {
        "efficacy falls as turnover rises": (ramp.diff(axis=1).iloc[:, 1:] < 0).all(axis=None),
        "it falls most in Hungary": (ramp[0] - ramp[4]).idxmax() == "Hungary",
        "the ranking of countries holds": (ramp.rank().nunique(axis=1) == 1).all(),
        "efficacy falls as coverage rises": all(
            (np.diff(constant.xs(step, axis=1, level="mu")) < 0).all() for step in range(5)
        ),
        "constant coverage gives 0.08 to 0.15 outside Norway": others.between(0.075, 0.155).all(),
    }
    tables = {
        "Posterior of the synthetic survey of Portugal": drawn.reset_index(),
        "95% envelopes for 600 children, from 500 draws": bands.reset_index(),
        "Efficacy under the ramp, from mu (0) to mu_att (4)": ramp.reset_index(),
        "Efficacy under constant coverage, by multiple of the median": by_coverage.reset_index(),
        "Regressions of efficacy": lines,
        "Checks": pd.DataFrame(checks.items(), columns=["check", "holds"]),
        "The paper's findings": pd.DataFrame(claims.items(), columns=["finding", "here"]),
    }
    show(sv.Findings(headline=fit.findings().headline, tables=tables))
    return 0 if all(checks.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
