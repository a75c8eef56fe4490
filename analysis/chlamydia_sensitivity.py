"""The chlamydia paper's Latin hypercube of 120 points over 44 inputs, and its rank correlations.

Ours stand beside the paper's and beside an independent solution's median over 40 such designs.
It exits with 1 unless each of those medians of 0.4 or more in size is matched within 0.3.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import stochvax as sv
from stochvax.published import Chlamydia
from stochvax.published.chlamydia import inputs

POINTS, SEED = 120, 1
REFERENCE = Path(__file__).parents[1] / "tests" / "fixtures" / "chlamydia-reference.csv"
NO_INFECTION_PCT = 0.01
BANDS = [(0, 2), (2, 4), (4, np.inf), (2, 3), (2.26, 4.52)]
ICER_INPUTS = (
    "^(prevalence_women|coverage|efficacy|dur_vaccine|discount|specificity)$"
    "|^(cost|qaly|p_seq|dur_seq)_"
)


def ranges() -> dict[str, tuple[float, float]]:
    settings = Chlamydia().settings
    weights = {name: x for name, x in settings.items() if name.startswith(("cost_", "qaly_"))}
    return inputs.RANGES | {name: (0.5 * x, 1.5 * x) for name, x in weights.items()}


def analyse(seed: int) -> pd.Series:
    points = sv.latin_hypercube(ranges(), POINTS, seed=seed)
    women = sv.Measure(count="prevalence_pct", where={"sex": "female"}, at=0)
    totals = {name: sv.Measure(outcome=name, at=50) for name in ("cost", "qalys_lost")}
    study = sv.sweep(
        Chlamydia(),
        scenarios={"B": {"coverage": 0}, "C": {}},
        sets=points,
        keep={"prevalence": women, **totals},
        times=[0, 50],
        engine="ode",
    )
    if len(study.failures):
        sys.exit(f"Some points failed:\n{study.failures}")
    b, c = (
        pd.DataFrame({name: study[name].sel(scenario=strategy).values[:, 0] for name in study})
        for strategy in "BC"
    )
    is_endemic = b.prevalence >= NO_INFECTION_PCT
    prevalence = b.prevalence.where(is_endemic, 0)
    icer = ((c.cost - b.cost) / (b.qalys_lost - c.qalys_lost)).where(is_endemic)

    found = {
        f"prevalence_women_{name}_pct": prevalence.agg(name) for name in ("mean", "min", "max")
    }
    found["no_infection_pct"] = 100 * (~is_endemic).mean()
    found |= {"icer_mean": icer.mean(), "icer_median": icer.median()}
    for low, high in BANDS:
        name = f"icer_mean_prev_{low}_{high}".replace("inf", "up")
        found[name] = icer[prevalence.between(low, high, inclusive="left")].mean()
    second_stage = points.assign(prevalence_women=prevalence).filter(regex=ICER_INPUTS)
    stages = {"prevalence": (points, prevalence), "icer": (second_stage, icer)}
    for stage, (given, result) in stages.items():
        correlations = sv.correlations(given, result).correlation
        found |= {f"prcc_{stage}:{name}": value for name, value in correlations.items()}
    return pd.Series(found)


def beside_the_others(ours: pd.Series) -> pd.DataFrame:
    paper, reference = (
        table[table.scenario == "lhs"].set_index("measure")
        for table in (Chlamydia.paper(), pd.read_csv(REFERENCE))
    )
    columns = {"paper": paper.value, "ours": ours, "reference": reference.value}
    columns |= {"its least": reference.lo, "its greatest": reference.hi}
    return pd.DataFrame(columns).reindex(ours.index)


def strong(table: pd.DataFrame) -> pd.DataFrame:
    return table[table.index.str.startswith("prcc") & (table.reference.abs() >= 0.4)]


def main() -> None:
    table = beside_the_others(analyse(SEED))
    held = strong(table)
    is_shown = ~table.index.str.startswith("prcc") | table.paper.notna()
    is_shown |= table.reference.abs() >= 0.3
    print(table[is_shown].to_string(float_format="{:,.2f}".format, na_rep=""))
    worst = np.abs((held.ours - held.reference).to_numpy()).max()
    print(f"\nThe {len(held)} strong correlations are at most {worst:.2f} off. 0.3 is allowed.")
    sys.exit(0 if worst <= 0.3 else 1)


if __name__ == "__main__":
    main()
