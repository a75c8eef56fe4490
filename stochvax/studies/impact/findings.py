"""Comparisons and cost-effectiveness, in words and tables."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from stochvax.results.cells import as_cell
from stochvax.results.findings import Findings
from stochvax.results.runs import Names
from stochvax.studies.impact.baselines import givers
from stochvax.studies.impact.comparison import Comparison, doses_given, infections
from stochvax.studies.impact.economics import EFFICIENT, CostEffectiveness
from stochvax.studies.sweeps.measures import Measure

_OF_MEANS = "Figures are means of paired replicates, and each interval is a mean's 95% interval."


def of_comparison(pair: Comparison, measures: Sequence[str] | None, by: Names) -> Findings:
    runs, model = pair.runs, pair.runs.model
    totals = pair.summary(measures)
    name: Any = totals["measure"][0]
    shared = pair.baseline.model.expansion.layout.blocks
    flows = [flow for flow in infections(model) if flow in shared] if measures is None else []
    main = Measure(cumulative=flows) if flows else name
    what = "infections" if flows else f'in "{name}"'
    row = pair.summary({name: main}).iloc[0]
    when = f"{model.time_unit or 'time'} {runs.times[-1]:g}"
    tables = {f"Averted by {when}": _compact(totals, {"averted": "", "percent": "percent "})}
    data = totals
    if by:
        data = pair.summary(measures, by=by)
        tables["The same, by stratum"] = _compact(data, {"averted": "", "percent": "percent "})
    notes = [_OF_MEANS] if runs.replicates > 1 else []
    if len(flows) > 1:
        notes.append(f"Infections are {' + '.join(flows)}.")
    if givers(model):
        tables["Doses"] = _doses(pair, main, "infection" if flows else f'unit of "{name}"')
    return Findings(
        headline=(
            f"{runs.scenario or 'The programme'} {'averts' if row.averted >= 0 else 'adds'} "
            f"{as_cell(abs(row.averted))} {what} by {when}, where the baseline has "
            f"{as_cell(row.baseline)} ({runs.describe()})."
        ),
        tables=tables,
        notes=[*_differences(pair), *notes],
        data=data,
        runs=runs,
        result=pair,
    )


def _doses(pair: Comparison, measure: Any, unit: str) -> pd.DataFrame:
    both = {"baseline": pair.baseline, "scenario": pair.runs}
    doses = {name: [doses_given(runs).values[:, -1].mean()] for name, runs in both.items()}
    each = _with_interval(*pair.doses_per_averted(measure))
    return pd.DataFrame({"": ["doses"], **doses, f"further for each {unit} averted": [each]})


def of_economics(result: CostEffectiveness, threshold: float | None) -> Findings:
    frontier, increments = result.frontier(), result.increments()
    first = result.costs.columns[0]
    figures = {name: f"{name} " for name in ("extra cost", "health gained", "ICER")}
    tables = {
        "Strategies, by mean cost": frontier.reset_index(),
        f"Against {first}": _compact(increments.reset_index(), figures),
    }
    efficient = ", ".join(map(str, frontier.index[frontier["status"] == EFFICIENT]))
    headline = f"The efficient strategies are: {efficient}"
    data = frontier[["cost", "health", "status"]].join(increments)
    if threshold is not None:
        benefits = result.net_benefit(threshold)
        if len(result.costs) > 1:
            benefits["chance of being best"] = result.acceptability([threshold]).iloc[0]
        price = f"{as_cell(float(threshold))} a unit of health"
        tables[f"At {price}"] = _compact(benefits.reset_index(), {"net benefit": "net benefit "})
        headline = f"At {price}, the best strategy is {benefits['net benefit'].idxmax()}"
        data = data.join(benefits)
    notes = ["An ICER is a mean extra cost over a mean gain in health."]
    if result.samples != "replicates":
        notes.append("Each interval is the central 95% of the parameter sets.")
    elif len(result.costs) > 1:
        notes.append(_OF_MEANS)
    if result.left_out:
        notes.append(f"{result.left_out:,} parameter sets have a run with no value: left out.")
    how = f" ({result.about['runs']})" if "runs" in result.about else ""
    return Findings(
        headline=f"{headline}{how}.",
        tables=tables,
        notes=notes,
        data=data.reset_index(),
        result=result,
        about=result.about,
    )


def _compact(table: pd.DataFrame, figures: Mapping[str, str]) -> pd.DataFrame:
    """Each figure with its interval in one cell. The prefixes are those of the ends' columns."""
    table = table.copy()
    for name, prefix in figures.items():
        ends = [table.pop(prefix + end) for end in ("low", "high")]
        table[name] = list(map(_with_interval, table[name], *ends))
    return table


def _with_interval(value: float, low: float, high: float) -> str:
    if math.isnan(low) or math.isnan(value):
        return as_cell(value)
    is_open = math.isinf(low) and math.isinf(high)
    return f"{as_cell(value)} ({'unbounded' if is_open else f'{as_cell(low)} to {as_cell(high)}'})"


def _differences(pair: Comparison) -> list[str]:
    """What the baseline is, so that nobody takes it for another."""
    ours, theirs = pair.runs, pair.baseline
    both = (ours.model.parameters, theirs.model.parameters)
    if ours.scenario is not None and ours.scenario == theirs.scenario:
        both = (ours.settings, theirs.settings)
    changed = [
        f"{name} = {value}" if isinstance(value, int | float | str | None) else f"another {name}"
        for name, value in both[1].items()
        if name in both[0] and value != both[0][name]
    ]
    running = givers(theirs.model)
    if withheld := [name for name in givers(ours.model) if not running.get(name)]:
        changed.append(f"no doses by {', '.join(withheld)}")
    return [f"The baseline has {'; '.join(changed)}."] if changed else []
