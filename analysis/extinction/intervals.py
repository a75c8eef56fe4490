"""How often the 95% intervals of splitting and of value_needed hold the exact answer.

python analysis/extinction/intervals.py [SHARE]     about 10 CPU-minutes, or that share of it
"""

import sys
import time

import numpy as np
from exact import epidemic, extinct_by

import stochvax as sv

# The model, the horizon, replicates, and seeds.
CASES = [
    ((120, 60, 2.0, "S"), 10, 100, 200),
    ((120, 60, 2.0, "S"), 10, 1000, 40),
    ((200, 20, 3.0, "R"), 2.5, 250, 40),
    ((300, 200, 0.5, "S"), 2.5, 250, 40),
]


def splitting(share: float) -> None:
    print("case, exact, covered, unresolved, within 25%, mean / exact, sd, CPU seconds each")
    for model, horizon, replicates, seeds in CASES:
        exact, seeds, began = extinct_by(horizon, *model), round(share * seeds), time.process_time()
        options = {"horizon": horizon, "replicates": replicates, "threads": 1}
        ratios, covered, unresolved = np.zeros(seeds), 0, 0
        for seed in range(seeds):
            found = sv.extinction(epidemic(*model), method="splitting", seed=seed, **options)
            ratios[seed] = found.probability / exact
            covered += found.interval[0] <= exact <= found.interval[1]
            unresolved += not found.is_resolved
        print(
            f"{model} by {horizon} with {replicates}, {exact:.6g}, "
            f"{covered} of {seeds}, {unresolved}, "
            f"{np.sum(abs(ratios - 1) <= 0.25)}, "
            f"{ratios.mean():.3f} +- {ratios.std(ddof=1) / np.sqrt(seeds):.3f}, "
            f"{ratios.std(ddof=1):.3f}, {(time.process_time() - began) / seeds:.2f}",
            flush=True,
        )


def search(share: float) -> None:
    model = (50, 17, 1.2, "S")
    options = {"probability": extinct_by(20, *model), "horizon": 20, "between": (0.3, 3)}
    found = [
        sv.value_needed(epidemic(*model), "beta", seed=seed, threads=1, **options)
        for seed in range(round(share * 40))
    ]
    covered = sum(each.interval[0] <= 1.2 <= each.interval[1] for each in found)
    values = np.array([each.value for each in found])
    print(
        f"value_needed for beta = 1.2: covered {covered} of {len(found)}, "
        f"mean {values.mean():.4f}, sd {values.std(ddof=1):.4f}"
    )


if __name__ == "__main__":
    for study in (splitting, search):
        study(float(sys.argv[1]) if len(sys.argv) > 1 else 1.0)
