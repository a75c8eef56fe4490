"""The exact and tau engines on the Discrete Stochastic Model Test Suite (Evans et al. 2008).

python -m analysis.sbml.dsmts FOLDER, where FOLDER holds the suite's cases, such as 00001/.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import stochvax as sv

SEED = 1
CHEMISTRY = {"00030", "00037"}
LARGE = {"00005", "00023"}  # The suite lets these have a tenth of the runs.
SKEWED = {"00003"}  # Y assumes normal data, and these are far from it.
FEW = 3
"""The misses that a species may have among its 50 times, for each of the two statistics."""


def read_case(case: Path) -> sv.Model:
    return sv.read_sbml(case / f"{case.name}-sbml-l3v1.xml")


def scores(
    case: Path, model: sv.Model, engine: str, replicates: int
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """For each species, the errors of its mean and spread by time, as shares of what is allowed.

    The exact engine is allowed |Z| < 3 and |Y| < 5; tau-leaping, 2% plus four standard errors.
    """
    truth = pd.read_csv(case / f"{case.name}-results.csv")
    seed = SEED + int(case.name)
    runs = sv.simulate(
        model, times=truth["time"], engine=engine, replicates=replicates, seed=seed, threads=1
    )
    for species in (name.removesuffix("-mean") for name in truth if name.endswith("-mean")):
        counts = runs.count(species).values.astype(float)
        mu, sigma = truth[f"{species}-mean"].to_numpy(), truth[f"{species}-sd"].to_numpy()
        mean, sd = counts.mean(axis=0), counts.std(axis=0, ddof=1)
        with np.errstate(all="ignore"):
            if engine == "tau":
                fourth = ((counts - mean) ** 4).mean(axis=0)
                sd_error = np.sqrt(np.maximum(fourth - sd**4, 0) / replicates) / (2 * sd)
                first = abs(mean - mu) / (0.02 * abs(mu) + 4 * sigma / np.sqrt(replicates))
                second = abs(sd - sigma) / (0.02 * sigma + 4 * sd_error)
            else:
                first = abs(np.sqrt(replicates) * (mean - mu) / sigma) / 3
                second = abs(np.sqrt(replicates / 2) * (sd**2 / sigma**2 - 1)) / 5
                second *= case.name not in SKEWED
        is_exact = np.where((counts == mu).all(axis=0), 0, np.inf)
        yield species, *(np.where(sigma == 0, is_exact, score) for score in (first, second))


def misses(score: np.ndarray) -> int:
    return int(np.sum(~(score < 1)))


def main(folder: Path) -> int:
    rows, refused = [], set()
    for case in sorted(path for path in folder.iterdir() if path.is_dir()):
        try:
            model = read_case(case)
        except sv.ModelError as error:
            refused.add(case.name)
            print(f"refused: {error}")
            continue
        for engine in ("gillespie", "tau"):
            replicates = 1_000 if case.name in LARGE else 10_000
            for species, first, second in scores(case, model, engine, replicates):
                worst = first.max(), second.max()
                rows.append((case.name, species, engine, misses(first), misses(second), *worst))
    columns = ["mean misses", "spread misses", "worst mean", "worst spread"]
    table = pd.DataFrame(rows, columns=["case", "species", "engine", *columns])
    print(table.to_string(index=False, float_format="{:.2f}".format))
    totals = dict(zip(columns, ["sum", "sum", "max", "max"], strict=True))
    print(table.groupby("engine").agg({"case": "nunique", "species": "size", **totals}))
    return int(refused != CHEMISTRY or table[columns[:2]].max(axis=None) > FEW)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
