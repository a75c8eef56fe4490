"""Timing simulators, each in a process of its own, on one core."""

import multiprocessing
import os
import time
from collections.abc import Callable
from multiprocessing.pool import Pool
from pathlib import Path
from typing import Any, Self

TIME_LIMIT = 240

_prepared: list[Callable[[int], Any]] = []


class Contestant:
    """`prepare(*arguments)` gives a function that makes so many replicates.

    Attributes:
        build: The seconds that it took to build and warm up.
        times: The seconds per replicate of each turn.
        results: The result of every replicate.
    """

    def __init__(self, prepare: Callable[..., Any], *arguments: Any, replicates: int) -> None:
        self._pool, self._replicates = _one_process(), replicates
        self._task = prepare, arguments
        self.times: list[float] = []
        self.results: list[float] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._pool.terminate()

    def get_ready(self) -> None:
        self.build = self._pool.apply_async(_prepare, self._task).get(TIME_LIMIT)

    def take_turn(self) -> float:
        seconds, results = self._pool.apply_async(_run, [self._replicates]).get(TIME_LIMIT)
        self.times.append(seconds / self._replicates)
        self.results.extend(results)
        return self.times[-1]


def _prepare(prepare: Callable[..., Any], arguments: tuple[Any, ...]) -> float:
    began = time.perf_counter()
    _prepared.append(prepare(*arguments))
    return time.perf_counter() - began


def _run(replicates: int) -> tuple[float, Any]:
    began = time.perf_counter()
    results = _prepared[0](replicates)
    return time.perf_counter() - began, [float(result) for result in results]


def _one_process() -> Pool:
    os.environ.update(
        dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")
    )
    return multiprocessing.get_context("spawn").Pool(1)


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a new process, whose memory is its own."""
    with _one_process() as pool:
        return pool.apply(function, arguments)


def peak_growth(run: Callable[[], object]) -> int:
    """How far the process's resident memory rises during a call, in bytes. It needs Linux."""

    def status(name: str) -> int:
        lines = Path("/proc/self/status").read_text().splitlines()
        return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(name))

    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before = status("VmRSS")
    run()
    return status("VmHWM") - before


def shown(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row(*columns)
    print("|" + "---|" * len(columns))
