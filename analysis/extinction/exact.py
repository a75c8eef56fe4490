"""Small models, and their chances of extinction from the master equation, solved apart."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import sparse, stats

import stochvax as sv

State = tuple[int, int]  # susceptible, infected


def epidemic(people: int, infected: int, beta: float, recovered: str) -> sv.Model:
    """SIS or SIR, as `recovered` is "S" or "R". Recovery is at rate 1."""
    return sv.Model(
        states=["S", "I", "R"],
        parameters={"beta": beta},
        flows=[
            sv.Flow("infection", "S", "I", rate="beta * I / N"),
            sv.Flow("recovery", "I", recovered, rate=1),
        ],
        initial={"S": people - infected, "I": infected},
        infected=["I"],
    )


def extinct_by(time: float, people: int, infected: int, beta: float, recovered: str) -> float:
    """By uniformisation, which adds only positive terms and so keeps the digits of tiny chances."""

    def jumps(s: int, i: int) -> list[tuple[State, float]]:
        return [((s - 1, i + 1), beta * s * i / people), ((s + (recovered == "S"), i - 1), i)]

    states, rates = _explore((people - infected, infected), jumps)
    leaving = rates.sum(axis=0)
    step = rates / leaving.max() + sparse.diags_array(1 - leaving / leaving.max())
    is_extinct = np.array([i == 0 for _, i in states])
    steps = stats.poisson(leaving.max() * time)
    law, total = np.eye(1, len(states))[0], 0.0
    for chance in steps.pmf(np.arange(int(steps.mean() + 20 * steps.std() + 100))):
        total, law = total + chance * law[is_extinct].sum(), step @ law
    return float(total)


def _explore(
    first: State, jumps: Callable[[int, int], Iterable[tuple[State, float]]]
) -> tuple[list[State], sparse.csr_array]:
    states, number, entries = [first], {first: 0}, []
    for state in states:
        for other, rate in jumps(*state):
            if rate > 0:
                if number.setdefault(other, len(states)) == len(states):
                    states.append(other)
                entries.append((rate, number[other], number[state]))
    rates, rows, columns = zip(*entries, strict=True)
    return states, sparse.csr_array((rates, (rows, columns)), shape=(len(states),) * 2)
