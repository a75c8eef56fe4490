"""The result of a simulation, on any engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from stochvax.engines.course import Record
from stochvax.model.errors import ModelError, at, unknown
from stochvax.model.formula import Evaluator
from stochvax.model.model import Model
from stochvax.model.scope import EVERYONE
from stochvax.model.space import STATE, Selection, as_tuple
from stochvax.model.table import Floats, Indices
from stochvax.results import labelled
from stochvax.results.histories import Histories
from stochvax.version import __version__

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Names = str | Sequence[str]
Where = Mapping[str, Any] | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Runs:
    """Replicates of one model. `sv.simulate(runs.model, **runs.options)` repeats them.

    Every method that takes `where` selects by label, keeps the axes in `by` and sums the rest.

    Attributes:
        scenario: The name of the scenario class that built the model, if one did.
        settings: That scenario's settings.
        version: The version of stochvax that made the runs.
        steered: Whether a scenario's `step` or a script acted on the runs as they went. Their
            model alone then does not repeat them.
        parameters_changed: Whether that changed a parameter.
    """

    model: Model
    times: Floats
    engine: str
    seed: int | None
    tolerance: float | None
    scenario: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    version: str = __version__
    steered: bool = False
    parameters_changed: bool = False
    record: Record
    pulse_outputs: Indices
    recorded: Histories | None = None

    @property
    def replicates(self) -> int:
        return len(self.record.counts)

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of `simulate` that decide the result."""
        names = ("times", "engine", "replicates", "seed", "tolerance")
        kept = {} if self.recorded is None else {"histories": self.recorded.share}
        return {name: getattr(self, name) for name in names} | kept

    def count(
        self,
        who: Selection | None = None,
        *,
        by: Names = (),
        where: Where = None,
        side: Literal["after", "before"] = "after",
    ) -> "xr.DataArray":
        """People by replicate and time.

        Args:
            who: A state, several states, a mapping of axes to labels, or everyone. The name of a
                parameter gives its value, which may depend on counts and time.
            side: At the time of a pulse, whether to count after it or before.
        """
        if side not in ("after", "before"):
            raise unknown("side", side, ("after", "before"))
        counts = self.record.counts
        if side == "before" and len(self.pulse_outputs):
            counts = counts.copy()
            counts[:, self.pulse_outputs] = self.record.before
        if isinstance(who, str) and who in self.model.parameters:
            return self._parameter(who, counts, by, where)
        space = self.model.space
        is_everyone = who is None or (who == EVERYONE and who not in self.model.states)
        chosen = space.mask({} if who is None or is_everyone else who)
        name = who if isinstance(who, str) else "people"
        return self._total(name, counts, np.flatnonzero(chosen), np.flatnonzero(chosen), by, where)

    def cumulative(self, flow: Names, *, by: Names = (), where: Where = None) -> "xr.DataArray":
        """Passages since the start through one or more flows or pulses, by replicate and time.

        Strata are those that people left; for an entry, those that they entered.
        """
        layout = self.model.expansion.layout
        named = [layout.counted(name) for name in dict.fromkeys(as_tuple(flow))]
        if not named:
            raise ModelError("name at least one flow or pulse.")
        columns = np.concatenate([each.counters for each in named])
        compartments = np.concatenate([each.compartments for each in named])
        name = " + ".join(as_tuple(flow))
        return self._total(name, self.record.cumulative, columns, compartments, by, where)

    def incidence(self, flow: Names, *, by: Names = (), where: Where = None) -> "xr.DataArray":
        """Passages from the coordinate `since` to each time. The first is since the start."""
        cumulative = self.cumulative(flow, by=by, where=where)
        steps = cumulative.copy(data=np.diff(cumulative.values, axis=1, prepend=0))
        return steps.assign_coords(since=("time", np.append(self.model.start, self.times[:-1])))

    def outcome(self, name: str) -> "xr.DataArray":
        """One of the model's outcomes, added up from the start, by replicate and time."""
        names = [outcome.name for outcome in self.model.outcomes]
        if name not in names:
            raise unknown("outcome", name, names)
        values = self.record.outcomes[..., names.index(name)].copy()
        return labelled.array(name, values, self.times, {}, self.model.time_unit)

    def histories(self) -> "pd.DataFrame":
        """Every passage of those whose history was kept, with their labels before and after."""
        return self._recorded().passages(self.model)

    def infections(self) -> "pd.DataFrame":
        """Each infection of those people: who caused it, and how long after their own."""
        return self._recorded().infections(self.model)

    def people(self) -> "pd.DataFrame":
        """Each of those people: their stay, their infections had and caused, and their traits."""
        return self._recorded().people(self.model)

    def to_frame(self, *, by: Names = (), where: Where = None) -> "pd.DataFrame":
        """A tidy table of every count and cumulative flow. Without strata it has outcomes too."""
        return labelled.tidy(self._everything(by, where))

    def summary(
        self,
        *,
        by: Names = (),
        where: Where = None,
        quantiles: Sequence[float] = (0.025, 0.5, 0.975),
    ) -> "pd.DataFrame":
        """The same table, reduced to means, their standard errors, deviations and quantiles."""
        return labelled.summarise(self._everything(by, where), quantiles)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write an HDF5 file for `sv.load`. A file with anything else in it needs `overwrite`."""
        from stochvax.results.hdf5 import save

        save(self, path, overwrite=overwrite)

    def describe(self) -> str:
        """How the runs were made, in words."""
        steered = ", steered as it ran" if self.steered else ""
        if self.seed is None:
            return f"solved as an ODE{steered}"
        plural = "s" if self.replicates > 1 else ""
        made = f"{self.replicates:,} replicate{plural} on the {self.engine} engine"
        return f"{made}, seed {self.seed}{steered}"

    def __repr__(self) -> str:
        seed = "" if self.seed is None else f", seed {self.seed}"
        span = f"{len(self.times)} times from {self.times[0]:g} to {self.times[-1]:g}"
        return f"<Runs: {self.replicates} on {self.engine}{seed}, {span}, of {self.model!r}>"

    def _recorded(self) -> Histories:
        if self.recorded is None:
            raise ModelError(
                'these runs kept no histories. Run with engine="individuals" and histories=True.'
            )
        return self.recorded

    def _everything(self, by: Names, where: Where) -> list[tuple[str, "xr.DataArray"]]:
        if STATE in as_tuple(by):
            raise ModelError('the table has a row for each state already. Remove "state" from by.')
        flows = self.model.expansion.layout.counts
        outcomes = () if by or where else self.model.outcomes
        return [
            *(("count", self.count(state, by=by, where=where)) for state in self.model.states),
            *(("cumulative", self.cumulative(flow, by=by, where=where)) for flow in flows),
            *(("outcome", self.outcome(outcome.name)) for outcome in outcomes),
        ]

    def _total(
        self,
        name: str,
        values: NDArray[Any],
        columns: Indices,
        compartments: Indices,
        by: Names,
        where: Where,
    ) -> "xr.DataArray":
        totals, coords = labelled.group(self.model.space, values, columns, compartments, by, where)
        return labelled.array(name, totals, self.times, coords, self.model.time_unit)

    def _parameter(
        self, name: str, counts: NDArray[Any], by: Names, where: Where
    ) -> "xr.DataArray":
        if self.parameters_changed:
            raise ModelError(
                f'"{name}" cannot be read from runs whose parameters changed on the way. '
                "Work it out from the counts, or read it in step."
            )
        space, expansion = self.model.space, self.model.expansion
        formula = expansion.layout.scope.formulas[name]
        values = Evaluator(space, expansion.numbers, self.times, counts)(formula)
        values = np.broadcast_to(values, counts.shape[:2] + space.shape_of(formula.dims))
        coords = {dim: space.labels_of(dim) for dim in formula.dims}
        result = labelled.array(name, values.copy(), self.times, coords, self.model.time_unit)
        with at(f'parameter "{name}"'):
            for dim in (*as_tuple(by), *(where or {})):
                if dim not in coords:
                    raise unknown("axis", dim, coords)
            result = result.isel({dim: space.positions(dim, x) for dim, x in (where or {}).items()})
        summed = [dim for dim in coords if dim not in as_tuple(by)]
        return result.sum(summed, skipna=False).transpose("replicate", "time", *as_tuple(by))
