"""The deterministic side of a validation: the model's own ODE, and what it is held against."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from stochvax.model.errors import ModelError, at, listed
from stochvax.model.model import Model
from stochvax.model.personal.checks import beyond_counts
from stochvax.model.personal.parts import Duration, FollowUp
from stochvax.model.space import as_tuple
from stochvax.model.table import Floats
from stochvax.running.options import check_options
from stochvax.running.subject import Subject, model_of, reacts, run_subject, times_of
from stochvax.studies.validation.measures import Measure, Measures, offered, summed
from stochvax.studies.validation.noise import Noise, expected_noise
from stochvax.studies.validation.sizes import with_model
from stochvax.studies.validation.tables import read_trajectories

# Peaks and troughs are sought at so many times, whatever the outputs.
_GLANCES = 400


@dataclass(frozen=True, kw_only=True)
class Reference:
    """All that is known before any replicate is run. Arrays are by time and measure.

    Attributes:
        name: What the stochastic mean is held against, for a sentence.
        values: Its values; NaN where a table has none.
        peaks: What errors are shares of: each measure's greatest size, or one person if more.
        limit: The ODE that the simulation tends to as it is scaled up, if it has one.
        groups: The size of each of the measures' groups in the ODE, as a share of its peak.
        fewest: The fewest people, above none, that each group has had by each time.
        bottleneck: The fewest people from which a group goes on to grow.
        people: The size of the population.
    """

    subject: Subject
    model: Model
    times: Floats
    measures: Measures
    name: str
    values: Floats
    peaks: Floats
    limit: Floats | None
    noise: Noise
    groups: Floats
    fewest: Floats
    bottleneck: float
    people: float
    notes: Sequence[str]

    @property
    def strain(self) -> float:
        """The greatest first correction as a share of a peak, or NaN if it is not known."""
        return float(np.max(self.noise.greatest / self.peaks))


def prepare(
    subject: Subject, times: Iterable[float] | None, wanted: Any, by: Any, against: Any = None
) -> Reference:
    model, by = model_of(subject), as_tuple(by)
    names = None if wanted is None else as_tuple(wanted)
    items, name, theirs = offered(model, by, names), "the ODE", None
    notes: list[str] = []
    if isinstance(against, pd.DataFrame | str | PathLike):
        with at("against"):
            table = read_trajectories(against, model, times, by, names)
        name, theirs = "the table", (table.values, table.peaks)
        outputs, by, items = table.times, table.by, table.items
    else:
        outputs = times_of(subject, times, model.start)
        if against is not None:
            with at("against"):
                other = _other_model(against, outputs)
                items, notes = _in_common(items, other, by, names)
                solved = _Solution(against, outputs, Measures(other, by, items))
            name, theirs = "the other model's ODE", (solved.values, solved.peaks)

    plain = _compartmental(model)
    measures = Measures(model, by, items)
    # Against another's result, a model with personal features needs an ODE only for its groups.
    is_needed = plain is model or theirs is None
    if is_needed and (offers := _follow_ups(model)):
        raise ModelError(
            f"no ODE has the follow-up {listed(offers)}. Give against= a model or a table that "
            "stands for it."
        )
    shared = Measures(plain, by, items) if is_needed else Measures(plain)
    own = _Solution(with_model(subject, plain), outputs, shared)
    if plain is not model and against is None:
        name = "the ODE without the model's personal features"
    if plain is not model or reacts(subject):
        cause = "personal features" if plain is not model else "a scenario's step"
        noise = Noise.absent(outputs, measures, f"does not apply to {cause}")
    else:
        noise = expected_noise(model, outputs, measures)
    values, peaks = theirs or (own.values, own.peaks)
    if is_needed:
        peaks = np.where(peaks > 0, peaks, own.peaks)
    return Reference(
        subject=with_model(subject, model),
        model=model,
        times=outputs,
        measures=measures,
        name=name,
        values=values,
        peaks=np.where(measures.are_people | (peaks == 0), np.maximum(peaks, 1), peaks),
        limit=own.values if plain is model else None,
        noise=noise,
        groups=own.groups,
        fewest=own.fewest,
        bottleneck=own.bottleneck,
        people=own.people,
        notes=notes,
    )


class _Solution:
    """An ODE at the outputs, and its extremes between them. See `Reference` for the attributes."""

    def __init__(self, subject: Subject, times: Floats, measures: Measures) -> None:
        start, options = model_of(subject).start, check_options("ode")
        glances = np.unique(np.linspace(start, times[-1], _GLANCES))
        asked, between = (run_subject(subject, each, options).record for each in (times, glances))
        self.values = measures.read(asked)[0]
        self.peaks = abs(np.vstack([self.values, measures.read(between)[0]])).max(axis=0)
        totals = between.counts[0].sum(axis=1)
        self.people = float(totals[0] or totals.max())

        order = np.argsort(np.append(times, glances), kind="stable")
        at_outputs = np.flatnonzero(order < len(times))
        sizes = np.vstack([summed(measures.groups, each.counts)[0] for each in (asked, between)])
        sizes = sizes[order]
        self.groups = sizes[at_outputs] / np.maximum(sizes.max(axis=0), 1)
        self.fewest = np.minimum.accumulate(np.where(sizes > 0, sizes, np.inf))[at_outputs]
        # A group that fills from nothing, as by imports, passes small numbers but is in no danger.
        is_low = sizes < np.maximum.accumulate(sizes)
        is_low[0] = sizes[0] > 0
        will_grow = np.maximum.accumulate(sizes[::-1])[::-1] > np.maximum(2 * sizes, 1)
        self.bottleneck = float(sizes[is_low & will_grow].min(initial=np.inf))


def _compartmental(model: Model) -> Model:
    """The model, without whatever only individuals can honour."""
    beyond, offers = beyond_counts(model.personal), _follow_ups(model)
    if not beyond:
        return model
    stages = [
        replace(part, restarts=[name for name in part.restarts if name not in offers])
        for part in model.personal
        if isinstance(part, Duration) and part not in beyond
    ]
    return replace(model, personal=stages, outcomes=() if offers else model.outcomes)


def _follow_ups(model: Model) -> list[str]:
    return [part.name for part in model.personal if isinstance(part, FollowUp)]


def _other_model(against: Any, times: Floats) -> Model:
    if not isinstance(against, Model) and not hasattr(against, "build"):
        raise ModelError(
            "give an sv.Model, a scenario, a DataFrame or the path of a table, "
            f"not a {type(against).__name__}."
        )
    other = model_of(against)
    times_of(against, times, other.start)
    return other


def _in_common(
    items: list[Measure], other: Model, by: Sequence[str], names: Sequence[str] | None
) -> tuple[list[Measure], list[str]]:
    """The measures that both models have, and a note of those that they do not."""
    theirs = offered(other, by, names)
    common = [item for item in items if item in theirs]
    if not common:
        raise ModelError("the two models have no state, flow or outcome of the same name.")
    unmatched = [str(item) for item in (*items, *theirs) if item not in common]
    return common, [f"Not compared, as one model lacks them: {listed(unmatched)}."][
        : len(unmatched)
    ]
