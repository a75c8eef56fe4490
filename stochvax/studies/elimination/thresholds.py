"""Whether infection can spread: reproduction numbers, critical values, the chance of taking off."""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from stochvax.model.errors import ModelError, at, whole_number
from stochvax.model.space import Selection
from stochvax.model.table import Floats
from stochvax.results.findings import Findings
from stochvax.running.subject import Subject, described, model_of, reacts, times_of
from stochvax.studies.elimination.routes import origins
from stochvax.studies.elimination.subjects import Dial, refuse_reactive

if TYPE_CHECKING:
    from stochvax.studies.elimination.disease_free import DiseaseFree


def r0(
    subject: Subject, *, infected: Selection | None = None, period: float | None = None
) -> float:
    """The basic reproduction number, by the next-generation matrix.

    It is that of the world just before the start, with imports off and the first cases returned to
    susceptible. Where pulses recur or rates are seasonal, it is the divisor of new infections that
    leaves infection unchanged over a cycle.

    Args:
        infected: The carriers of one strain. By default the model says.
        period: The length of the cycle, where rates are seasonal. Pulses imply their own.
    """
    return _reproduction(_world(subject, infected, period, long_run=False))


def reproduction_number(
    subject: Subject,
    *,
    infected: Selection | None = None,
    period: float | None = None,
    invading: bool = False,
) -> float:
    """The same number in the long run, once vaccination and all else that is planned has settled.

    Args:
        invading: Whether the other strains stay, so that the one in `infected` must compete.
    """
    return _reproduction(_world(subject, infected, period, long_run=True, invading=invading))


def critical_value(
    subject: Subject,
    setting: str,
    *,
    between: Sequence[float] = (0, 1),
    infected: Selection | None = None,
    period: float | None = None,
    invading: bool = False,
) -> float:
    """The value of a setting, or of a model's parameter, at which `reproduction_number` is 1."""
    from scipy.optimize import brentq

    dial = Dial(subject, setting, between)

    @cache
    def number(value: float) -> float:
        with at(f"with {setting} = {value:g}"):
            options = {"infected": infected, "period": period, "invading": invading}
            return reproduction_number(dial.set_to(value), **options)  # type: ignore[arg-type]

    first, last = dial.ends
    if (number(first) - 1) * (number(last) - 1) > 0:
        raise ModelError(
            f"the reproduction number is {number(first):.4g} with {setting} = {first:g} and "
            f"{number(last):.4g} with {last:g}, so it does not cross 1 there. Give a wider range "
            "in between=, or change another setting."
        )
    accuracy = 1e-8 * abs(last - first)
    return float(
        brentq(lambda value: min(number(value), 1e6) - 1, first, last, xtol=accuracy, rtol=1e-8)
    )


def takeoff(
    subject: Subject,
    *,
    cases: int = 1,
    into: Selection | None = None,
    long_run: bool = False,
    infected: Selection | None = None,
    period: float | None = None,
) -> float:
    """The chance that an introduction starts a major outbreak, by the multitype branching process.

    Args:
        cases: How many new cases are introduced, at a random moment of any cycle.
        into: Who they are. Within that, they fall on people in proportion to their exposure.
        long_run: Whether they arrive in the world of `reproduction_number`, not that of `r0`.
    """
    from stochvax.studies.elimination.generations import chance_of_taking_off

    cases = whole_number(cases, "cases", 1)
    world = _world(subject, infected, period, long_run)
    return chance_of_taking_off(world, cases, _first_cases(world, into))


def threshold_findings(
    subject: Subject,
    *,
    infected: Selection | None = None,
    period: float | None = None,
    critical: str | None = None,
    between: Sequence[float] = (0, 1),
) -> Findings:
    """What `stochvax r0` prints."""
    import pandas as pd

    from stochvax.studies.elimination.generations import chance_of_taking_off

    rows, notes = [], []
    for long_run, name in enumerate(("before the start (R0)", "in the long run")):
        if long_run and reacts(subject):
            notes.append("The long run is left out, as the scenario's step method reacts to it.")
            continue
        world = _world(subject, infected, period, bool(long_run))
        chance = chance_of_taking_off(world, 1, _first_cases(world, None))
        rows.append((name, _reproduction(world), chance))
        if world.period:
            notes.append(f"The figures {name} are over a cycle of {world.period:g}.")
    headline = f"R0 is {rows[0][1]:.6g}."
    if len(rows) > 1:
        headline += f" In the long run, with all that is planned, it becomes {rows[1][1]:.6g}."
    if critical is not None:
        value = critical_value(subject, critical, between=between, infected=infected, period=period)
        headline += f" That is 1 with {critical} = {value:.6g}."
    table = pd.DataFrame(rows, columns=["when", "reproduction number", "one case takes off"])
    return Findings(
        headline=headline,
        tables={"Without infection, and with imports off": table},
        notes=notes,
        data=table,
        about=described(subject),
    )


def _world(
    subject: Subject,
    infected: Selection | None,
    period: float | None,
    long_run: bool,
    invading: bool = False,
) -> "DiseaseFree":
    from stochvax.studies.elimination.disease_free import DiseaseFree

    model = model_of(subject)
    model.require_compartmental("the next-generation matrix")
    if not long_run:
        return DiseaseFree.before_start(model, infected, period)
    refuse_reactive(subject, "the disease-free state")
    own = getattr(subject, "times", None)
    end = model.start if own is None else times_of(subject, own, model.start)[-1]
    return DiseaseFree.in_long_run(model, infected, period, invading, end)


def _reproduction(world: "DiseaseFree") -> float:
    from stochvax.studies.elimination.generations import reproduction

    return reproduction(world)


def _first_cases(world: "DiseaseFree", into: Selection | None) -> Floats:
    """Each type's share of the new cases that one level of infection in everyone would cause."""
    with at("into"):
        chosen = world.model.space.mask({} if into is None else into)[world.infected]
        if not chosen.any():
            raise ModelError("it holds nobody who is infected. Name an infected state, or strata.")
        people = np.append(world.counts, [0, 1])[origins(world.model, world.cleared)][
            world.infected
        ]
        exposure = sum((stage.length or 1) * stage.births @ people for stage in world.stages(2))
        weights = next((x for x in (exposure * chosen, people * chosen) if x.any()), 1.0 * chosen)
    return weights / weights.sum()
