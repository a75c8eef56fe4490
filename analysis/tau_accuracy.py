"""Tau-leaping at its default tolerance, beside the ODE and the exact engine (docs/engines.md)."""

import numpy as np

import stochvax as sv
from analysis.benchmarks.workloads import sir


def starting_with(people: float, infected: float) -> sv.Model:
    usual = sir(people)
    return sv.Model(
        states=usual.states,
        parameters=usual.parameters,
        flows=usual.flows,
        initial={"S": people - infected, "I": infected},
    )


def sir_means() -> str:
    model, times = starting_with(1e8, 1e5), range(0, 251, 10)
    ode = sv.simulate(model, times=times, engine="ode").count(by="state").squeeze("replicate")
    tau = sv.simulate(model, times=times, engine="tau", replicates=2000, seed=1).count(by="state")
    return f"{(abs(tau.mean('replicate') - ode) / ode.max('time')).max().item():.2%} of the peak"


def england_decades() -> str:
    england, times = sv.published.GonorrhoeaEngland(), range(10, 71, 10)
    ode = england.run(engine="ode", times=times).incidence("infection").values
    tau = (
        england.run(engine="tau", times=times, replicates=400, seed=2).incidence("infection").values
    )
    errors = tau / ode - 1
    worst = np.argmax(abs(errors.mean(axis=0)))
    return f"{abs(errors[:, worst].mean()):.2%} (standard error {errors[:, worst].std() / 20:.2%})"


def deviations() -> str:
    model, times = starting_with(20_000, 200), [10, 20, 30, 40, 60, 80]
    tau, exact = (
        sv.simulate(model, times=times, engine=engine, replicates=20_000, seed=seed).count("I")
        for seed, engine in enumerate(("tau", "gillespie"))
    )
    worst = abs(tau.std("replicate") / exact.std("replicate") - 1).max().item()
    return f"{worst:.1%} (standard error {20_000**-0.5:.1%})"


def extinction() -> str:
    runs = sv.simulate(starting_with(1e8, 1), times=[60], engine="tau", replicates=400_000, seed=3)
    share = (runs.count("I") == 0).mean().item()
    return f"{share:.4f} against 1/3 (standard error {np.sqrt(2 / 9 / 400_000):.4f})"


if __name__ == "__main__":
    print("| check | worst difference |\n|---|---|")
    print(f"| SIR means against the ODE, 100 million people | {sir_means()} |")
    print(
        f"| England's infections in each of seven decades, against the ODE | {england_decades()} |"
    )
    print(f"| SIR deviations against the exact engine, 20,000 people | {deviations()} |")
    print(f"| the chance that one case among 100 million dies out | {extinction()} |")
