"""What stochvax costs by itself: start-up, threads, the published models, and growth."""

import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import stochvax as sv
from analysis.benchmarks import workloads
from analysis.benchmarks.timing import apart, heading, peak_growth, row, shown
from stochvax.running.options import ENGINES

_FIRST_RESULT = """
import stochvax as sv
flows = [sv.Flow("infection", "S", "I", rate="0.31 * I / N"), sv.Flow("cure", "I", "S", rate=0.1)]
model = sv.Model(states=["S", "I"], flows=flows, initial={{"S": 990, "I": 10}})
sv.simulate(model, times=range(101), engine="{}").count("I")
"""


def _median(work: Callable[[], Any], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def start_up() -> None:
    heading(
        "From a new process to the first result of a new model", "engine", "compiling", "cached"
    )
    for engine in ENGINES:
        with tempfile.TemporaryDirectory() as empty:

            def first_result(engine: str = engine, empty: str = empty) -> None:
                script = [sys.executable, "-c", _FIRST_RESULT.format(engine)]
                env = os.environ | {"NUMBA_CACHE_DIR": empty}
                subprocess.run(script, env=env, check=True, capture_output=True)

            row(engine, shown(_median(first_result, 1)), shown(_median(first_result)))


def calls() -> None:
    heading("Fixed costs", "model", "change a parameter", "call", "call after a change")
    for name, model, parameter in (
        ("sir", workloads.sir(1e3), "beta"),
        ("sti", workloads.sti(1e4), "people"),
    ):
        values = (model.parameters[parameter] * (1 + k / 1000) for k in itertools.count())

        def changed(
            model: sv.Model = model, parameter: str = parameter, values: Any = values
        ) -> sv.Model:
            return model.with_parameters({parameter: next(values)})

        works = [
            changed,
            lambda m=model: sv.simulate(m, times=[0]),
            lambda c=changed: sv.simulate(c(), times=[0]),
        ]
        row(name, *(shown(_median(work, 201)) for work in works))


def threads() -> None:
    heading("Two threads against one", "workload", "engine", "replicates", "speed-up")
    cases = [
        ("sir(1,000)", workloads.sir(1e3), workloads.SIR_TIMES, "gillespie", 20_000),
        ("sti(100,000)", workloads.sti(1e5), workloads.STI_TIMES, "gillespie", 400),
        ("sti(37,000,000)", workloads.sti(37e6), workloads.STI_TIMES, "tau", 128),
    ]
    for name, model, times, engine, replicates in cases:
        options: Any = {"times": times, "engine": engine, "replicates": replicates, "seed": 1}
        ratios = [
            _median(lambda m=model, o=options: sv.simulate(m, threads=1, **o), 1)
            / _median(lambda m=model, o=options: sv.simulate(m, threads=2, **o), 1)
            for _ in range(15)
        ]
        row(name, engine, f"{replicates:,}", f"{statistics.median(ratios):.2f}x")


def _per_replicate(model: sv.Model, times: Any, engine: str) -> tuple[float, float]:
    """Seconds and events for one replicate, from enough to fill about a third of a second."""
    options: Any = {"engine": engine, "seed": 1, "threads": 1}
    sv.simulate(model, times=[model.start], **options)
    began = time.perf_counter()
    runs = sv.simulate(model, times=times, **options)
    once = time.perf_counter() - began
    events = runs.record.cumulative[0, -1].sum()
    if once > 2:
        return once, events
    many = 1 if engine == "ode" else int(np.clip(0.3 / once, 1, 1000))
    return _median(
        lambda: sv.simulate(model, times=times, replicates=many, **options), 7
    ) / many, events


def published() -> None:
    heading(
        "The published models as they ship, per replicate",
        "model",
        "people",
        "compartments",
        *ENGINES,
    )
    for name, kind in sv.published.BY_NAME.items():
        model, times = kind().build(), kind.times
        people = sv.simulate(model, times=[model.start], engine="ode").count().item()
        seconds = (_per_replicate(model, times, engine)[0] for engine in ENGINES)
        row(name, f"{people:,.0f}", model.space.size, *map(shown, seconds))


def people() -> None:
    heading("Growth with people, on sti", "people", "gillespie", "per event", "tau")
    for size in (1e3, 1e4, 1e5, 1e6, 1e7, 37e6):
        model = workloads.sti(size)
        exact, events = _per_replicate(model, workloads.STI_TIMES, "gillespie")
        leaped, _ = _per_replicate(model, workloads.STI_TIMES, "tau")
        row(f"{size:,.0f}", shown(exact), f"{1e9 * exact / events:.1f} ns", shown(leaped))


def _with_ages(ages: int) -> list[str]:
    for engine in ("ode", "gillespie", "tau"):
        sv.simulate(workloads.sir(100), times=[1], engine=engine)
    cells = []

    def build_and_run() -> None:
        began = time.perf_counter()
        model = workloads.stratified(1e6, ages)
        sv.simulate(model, times=[0])
        cells.extend([f"{model.space.size:,}", shown(time.perf_counter() - began)])
        exact, events = _per_replicate(model, workloads.STI_TIMES, "gillespie")
        cells.extend([shown(exact), f"{1e9 * exact / events:.0f} ns"])
        for engine in ("tau", "ode"):
            cells.append(shown(_per_replicate(model, workloads.STI_TIMES, engine)[0]))

    grown = peak_growth(build_and_run)
    return [*cells, f"{grown / 1e6:.0f} MB"]


def strata() -> None:
    columns = ("ages", "compartments", "build", "gillespie", "per event", "tau", "ode", "memory")
    heading("Growth with strata, for a million people over ten years", *columns)
    for ages in (1, 10, 100):
        row(ages, *apart(_with_ages, ages))
