"""stochvax and the peers on the same workloads, with a check that they agree."""

import functools
import itertools
import multiprocessing
import time
from typing import Any, NamedTuple

import numpy as np

import stochvax as sv
from analysis.benchmarks import networks, peers, workloads
from analysis.benchmarks.peers import Run
from analysis.benchmarks.timing import TIME_LIMIT, Contestant, heading, row, shown

EXACT = {
    "rebop": "rebop",
    "libRoadRunner": "roadrunner",
    "COPASI": "copasi",
    "GillesPy2": "gillespy2",
}
_FEWEST_TURNS, _MOST_TURNS, _SECONDS_PER_PEER = 3, 41, 12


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
    Contest("sir", 1e5, "gillespie", 50, 20, EXACT),
    Contest("sti", 1e4, "gillespie", 300, 3, EXACT),
    Contest("sti", 1e5, "gillespie", 100, 1, EXACT),
    Contest("sti", 37e6, "tau", 40, 1, {"COPASI adaptive": "copasi_adaptive"}, 0.005),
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


def agree(first: list[float], second: list[float], slack: float) -> bool:
    """Within four standard errors. The second has too few replicates to show a smaller variance."""
    own, other = np.var(first), max(np.var(first), np.var(second))
    error = np.sqrt(own / len(first) + other / len(second))
    return bool(abs(np.mean(first) - np.mean(second)) <= 4 * error + slack * np.mean(first))


def _ratios(own: Contestant, other: Contestant) -> list[float]:
    """They take turns, as a shared machine's speed changes from one second to the next."""
    ratios, end = [], time.monotonic() + _SECONDS_PER_PEER
    while len(ratios) < (_MOST_TURNS if time.monotonic() < end else _FEWEST_TURNS):
        ratios.append(other.take_turn() / own.take_turn())
    return ratios


def _cells(who: Contestant, *ratio: str) -> list[str]:
    times = shown(who.build), shown(float(np.median(who.times)))
    return [*times, *ratio, f"{np.mean(who.results):,.1f}"]


def _hold(contest: Contest) -> bool:
    """Print a row for each simulator, and say whether all agreed."""
    workload, people, engine, many, few, others, slack = contest
    rows, all_agree = [], True
    with Contestant(ours, workload, people, engine, replicates=many) as own:
        own.get_ready()
        for peer, key in others.items():
            with Contestant(theirs, workload, people, key, replicates=few) as other:
                try:
                    other.get_ready()
                    low, middle, high = np.quantile(_ratios(own, other), [0.25, 0.5, 0.75])
                except multiprocessing.TimeoutError:
                    rows.append([peer, "", f"not done in {TIME_LIMIT} s", "", "", "", ""])
                    continue
            same = agree(own.results, other.results, slack)
            all_agree &= same
            ratio = f"{middle:,.1f}x", f"{low:,.1f} to {high:,.1f}"
            rows.append([peer, *_cells(other, *ratio), "yes" if same else "NO"])
    row(f"{workload}({people:,.0f})", f"stochvax {engine}", *_cells(own, "", ""), "")
    for cells in rows:
        row("", *cells)
    return all_agree


def against_peers() -> bool:
    columns = ("build", "per replicate", "ratio", "quartiles", "mean result", "agrees")
    heading("Beside the peers, on one core", "workload", "simulator", *columns)
    agreements = [_hold(contest) for contest in CONTESTS]
    return all(agreements)
