"""Infections averted, scaled to England's real population."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from stochvax.published.gonorrhoea_england import inputs
from stochvax.results.findings import Findings
from stochvax.results.runs import Runs

if TYPE_CHECKING:
    from stochvax.published.gonorrhoea_england.model import GonorrhoeaEngland

AGE_GROUPS = {
    "13-18": inputs.AGES[:4],
    "19-24": ("19-24",),
    "25-64": ("25-64",),
    "all": inputs.AGES,
}
IMPORTS_NOTE = (
    "The default import_factor of 2 is our correction, not the paper's. It brings the baseline to "
    "the published level; --set import_factor=1 runs the numbers as printed."
)
_REPLICATES = 200


def infections(runs: Runs) -> xr.DataArray:
    """Local infections since 2018, by sex and age, as in classes of England's real sizes."""
    cohort = runs.settings["population"] / (2 * sum(inputs.WIDTH.values()))
    scale = [inputs.RESIDENTS_PER_SEX[age] / (cohort * inputs.WIDTH[age]) for age in inputs.AGES]
    return runs.cumulative("infection", by=["sex", "age"]) * np.array(scale)


def by_age_group(by_sex_and_age: xr.DataArray) -> np.ndarray:
    """The same, with `AGE_GROUPS` in place of its last two axes."""
    members = np.array([np.isin(inputs.AGES, ages) for ages in AGE_GROUPS.values()])
    return by_sex_and_age.values.sum(axis=-2) @ members.T


def impact(scenario: "GonorrhoeaEngland", **options: Any) -> Findings:
    baseline = scenario.with_settings(**inputs.NO_VACCINE)
    runs = scenario.run(**{"replicates": _REPLICATES, **options})
    years = runs.times[-1]
    without = _at_end(baseline.run(**{**options, **runs.options}))
    averted = without - _at_end(runs)
    ode_without, ode_with = (
        _at_end(s.run(engine="ode", times=[years]))[0] for s in (baseline, scenario)
    )

    table = pd.DataFrame({"age": list(AGE_GROUPS), "no vaccine": without.mean(axis=0).round()})
    if runs.seed is not None:
        table["averted"] = averted.mean(axis=0).round()
    notes = ["Imports are not counted, and each age class is scaled to England's real size."]
    if runs.replicates > 1:
        error = averted.std(axis=0, ddof=1) / np.sqrt(runs.replicates)
        margin = special.stdtrit(runs.replicates - 1, 0.975) * error
        table["95% interval"] = list(
            map(_span, table["averted"] - margin, table["averted"] + margin)
        )
        notes.append("The 95% interval is for the mean of the replicates.")
    table["ODE"] = (ode_without - ode_with).round()
    name = _preset_of(scenario)
    if any(printed := _in_paper(scenario, name, years)):
        table["paper"] = printed
        notes.append("The paper gives the median and 95% range of its 100 fitted parameter sets.")
    title = f"Scenario {name}" if name else "Your scenario"
    return Findings(
        headline=(
            f"{title} averts {averted[:, -1].mean():,.0f} of {without[:, -1].mean():,.0f} "
            f"infections in {years:g} years ({scenario.population:,} people, "
            f"{runs.describe()})."
        ),
        tables={"Infections averted, by age": table},
        notes=[*notes, IMPORTS_NOTE, f"Source: {scenario.source}"],
        data=runs.summary(by=["sex", "age"]),
        runs=runs,
    )


def _at_end(runs: Runs) -> np.ndarray:
    return by_age_group(infections(runs))[:, -1]


def _span(low: float, high: float) -> str:
    return f"{low:,.0f} to {high:,.0f}"


def _preset_of(scenario: "GonorrhoeaEngland") -> str | None:
    """The paper's name for these settings. Population and imports do not change what it reports."""
    ours = {name: getattr(scenario, name) for name in ("population", "import_factor")}
    same = (n for n in scenario.presets if scenario.preset(n, **ours).settings == scenario.settings)
    return next(same, None)


def _in_paper(scenario: "GonorrhoeaEngland", name: str | None, years: float) -> list[str]:
    paper = scenario.paper()
    rows = paper[(paper.scenario == name) & (paper.horizon_years == years)]
    figures = rows[rows.measure == "averted_thousands"].set_index("age_group")[
        ["median", "lo", "hi"]
    ]
    printed = {
        group: f"{median:,.0f} ({_span(low, high)})"
        for group, (median, low, high) in zip(figures.index, 1000 * figures.to_numpy(), strict=True)
    }
    return [printed.get(group, "") for group in AGE_GROUPS]
