"""stochvax and the peers on the same workloads, with a check that they agree."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

import stochvax as sv
from analysis.benchmarks import networks, peers, workloads
from analysis.benchmarks.peers import Run
from analysis.benchmarks.timing import TIME_LIMIT, Timing, apart, heading, measure, row, shown

EXACT = {
    "rebop": "rebop",
    "libRoadRunner": "roadrunner",
    "COPASI": "copasi",
    "GillesPy2": "gillespy2",
}


class Contest(NamedTuple):
    """`ours` and `theirs` are the replicates in a timed call. `slack` is for inexact methods."""

    workload: str
    people: float
    engine: str
    ours: int
    theirs: int
    peers: dict[str, str]
    slack: float = 0.0


CONTESTS = [
    Contest("sir", 1e3, "gillespie", 1000, 1000, EXACT),
    Contest("sir", 1e5, "gillespie", 100, 20, EXACT),
    Contest("sti", 1e4, "gillespie", 300, 3, EXACT),
    Contest("sti", 1e5, "gillespie", 100, 1, EXACT),
    Contest("sti", 37e6, "tau", 20, 1, {"COPASI adaptive": "copasi_adaptive"}, 0.005),
    Contest("england", 37e6, "ode", 5, 1, {"SciPy RK45": "RK45", "SciPy DOP853": "DOP853"}, 2e-7),
]


def ours(workload: str, people: float, engine: str) -> Run:
    if workload == "england":
        from analysis.benchmarks import england

        return england.at_the_accuracy(england.ours)
    model, seeds = getattr(workloads, workload)(people), itertools.count(1)
    times, state = (workloads.SIR_TIMES, "R") if workload == "sir" else (workloads.STI_TIMES, "I")
    sv.simulate(model, times=[0], engine=engine).count(state)

    def run(replicates: int) -> Any:
        options: Any = {
            "engine": engine,
            "replicates": replicates,
            "seed": next(seeds),
            "threads": 1,
        }
        return sv.simulate(model, times=times, **options).count(state).values[:, -1]

    return run


def theirs(workload: str, people: float, peer: str) -> Run:
    if workload == "england":
        from analysis.benchmarks import england

        return england.at_the_accuracy(functools.partial(england.with_scipy, method=peer))
    return getattr(peers, peer)(getattr(networks, workload)(people))


def agree(first: Timing, second: Timing, slack: float) -> bool:
    """Within four standard errors. The second has too few replicates to show a smaller variance."""
    own, other = first.results.var(), max(first.results.var(), second.results.var())
    error = np.sqrt(own / len(first.results) + other / len(second.results))
    mean = first.results.mean()
    return bool(abs(mean - second.results.mean()) <= 4 * error + slack * mean)


def against_peers() -> bool:
    """Print a row for each simulator, and say whether all agreed."""
    columns = ("workload", "simulator", "build", "per replicate", "ratio", "mean result", "agrees")
    heading("Beside the peers, on one core", *columns)
    all_agree = True
    for workload, people, engine, many, few, others, slack in CONTESTS:
        name = f"{workload}({people:,.0f})"
        own = apart(measure, ours, workload, people, engine, replicates=many)
        row(
            name,
            f"stochvax {engine}",
            shown(own.build),
            shown(own.each),
            "",
            f"{own.results.mean():,.1f}",
            "",
        )
        for peer, key in others.items():
            other = apart(measure, theirs, workload, people, key, replicates=few, repeats=3)
            if other is None:
                row("", peer, "", f"not done in {TIME_LIMIT} s", "", "", "")
                continue
            same = agree(own, other, slack)
            all_agree &= same
            times = shown(other.build), shown(other.each), f"{other.each / own.each:,.1f}x"
            row("", peer, *times, f"{other.results.mean():,.1f}", "yes" if same else "NO")
    return all_agree
