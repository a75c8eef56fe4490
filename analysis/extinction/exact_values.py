"""Extinction against values known exactly, at full size, with the wall time of each.

python analysis/extinction/exact_values.py
"""

import time
from collections.abc import Callable

import numpy as np
from exact import epidemic

import stochvax as sv

SMALL, LARGE = epidemic(50, 17, 1.5, "S"), epidemic(120, 60, 2, "S")


def mean_time(engine: str) -> str:
    times = sv.extinction(SMALL, horizon=1e4, engine=engine, replicates=40_000, seed=1).times
    return f"{times.mean():.2f} +- {1.96 * times.std(ddof=1) / np.sqrt(len(times)):.2f}"


CHECKS: list[tuple[str, Callable[[], object]]] = [
    ("mean time 103.5618, exact engine", lambda: mean_time("gillespie")),
    ("mean time 103.5618, tau", lambda: mean_time("tau")),
    ("0.367088", lambda: sv.extinction(SMALL, horizon=50, replicates=100_000, seed=1)),
    ("14.47755", lambda: sv.quasi_stationary(SMALL, horizon=100, seed=1)),
    ("7.52984e-10", lambda: sv.extinction(LARGE, horizon=10, method="splitting", seed=1)),
    ("HSV-2's R0 1.79276", lambda: sv.r0(sv.published.HSV2())),
]

if __name__ == "__main__":
    for engine in ("gillespie", "tau"):
        sv.extinction(SMALL, horizon=1, engine=engine)  # so that no time below includes compiling
    for name, check in CHECKS:
        began = time.perf_counter()
        print(f"{name}: {check()} in {time.perf_counter() - began:.1f} s", flush=True)
