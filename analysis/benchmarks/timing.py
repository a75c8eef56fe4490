"""Timing one simulator on one workload, in a process of its own, on one core."""

import multiprocessing
import os
import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

TIME_LIMIT = 240


class Timing(NamedTuple):
    """Seconds to build and warm up, the median seconds per replicate, and every result."""

    build: float
    each: float
    results: np.ndarray


def measure(
    prepare: Callable[..., Any], *arguments: Any, replicates: int, repeats: int = 5
) -> Timing:
    """`prepare(*arguments)` gives a function that makes so many replicates."""
    began = time.perf_counter()
    run = prepare(*arguments)
    build, times, results = time.perf_counter() - began, [], []
    # A first, cold call is timed with the rest: the median leaves it out.
    for _ in range(repeats):
        began = time.perf_counter()
        results.append(run(replicates))
        times.append(time.perf_counter() - began)
    return Timing(build, statistics.median(times) / replicates, np.ravel(results).astype(float))


def apart(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Call a function in a new process, on one thread. None if it takes too long."""
    os.environ.update(
        dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")
    )
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(function, arguments, options).get(TIME_LIMIT)
        except multiprocessing.TimeoutError:
            return None


def shown(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row(*columns)
    print("|" + "---|" * len(columns))
