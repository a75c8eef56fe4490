"""Someone else's trajectories, matched to a model's measures by name and by label."""

import re
from collections.abc import Collection, Iterable, Sequence
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stochvax.model.errors import ModelError, listed, suggestion
from stochvax.model.model import Model
from stochvax.model.scope import EVERYONE
from stochvax.model.table import Floats
from stochvax.running.options import check_times
from stochvax.studies.validation.measures import OUTCOME, Measure, axes_of, offered, stratum_name

_TIME_HEADINGS = ("time", "times", "t")
# Berkeley Madonna adds the number of the run to each name.
_RUN_NUMBER = re.compile(r"\s*(:\d+|\(\d+\))$")


class Trajectories(NamedTuple):
    """`values` is by time and measure, and NaN where there is none. `peaks` is over all rows."""

    times: Floats
    by: tuple[str, ...]
    items: list[Measure]
    values: Floats
    peaks: Floats


def read_trajectories(
    source: "pd.DataFrame | str | PathLike[str]",
    model: Model,
    times: Iterable[float] | None,
    by: Sequence[str],
    names: Collection[str] | None,
) -> Trajectories:
    """A table with a column for each outcome, or the long form that `Runs.to_frame` gives."""
    known = list(dict.fromkeys([*(item.name for item in offered(model, (), None)), EVERYONE]))
    frame = source if isinstance(source, pd.DataFrame) else _read(source, model, known)
    frame = frame.reset_index(drop=not any(frame.index.names)).rename(columns=str)
    if frame.columns.has_duplicates:
        raise ModelError("two columns have the same name. Rename or remove one.")
    axes = tuple(axis for axis in axes_of(model) if axis in frame)
    if by and set(by) != set(axes):
        has = f"has columns for {listed(axes)}" if axes else "has no column for any axis"
        raise ModelError(f"the table {has}, which decides the strata. Remove by.")
    rows = _strata(frame, model, axes)
    time = _time_heading(frame, known)
    rows["time"] = _numbers(frame, time)
    if rows["time"].isna().any():
        raise ModelError(f'the column "{time}" has an empty cell. Fill it, or remove the row.')
    is_long = {"measure", "name"} <= set(frame) and not {"measure", "name"} <= set(known)
    rest = frame.drop(columns=[time, *axes])
    cells = _long(rest, rows, known, names) if is_long else _wide(rest, rows, known, names)
    return _arranged(cells.dropna(subset="value"), model, times, axes, names)


def _read(path: "str | PathLike[str]", model: Model, known: Sequence[str]) -> pd.DataFrame:
    from stochvax.formats.tables.frames import read_table

    return read_table(path, numbers=[*known, "time"], axes=axes_of(model))


def _time_heading(frame: pd.DataFrame, known: Collection[str]) -> str:
    for heading in frame.columns:
        if heading not in known and heading.strip().lower() in _TIME_HEADINGS:
            return heading
    raise ModelError(f'no column is called "time". The table has {listed(frame.columns)}.')


def _numbers(frame: pd.DataFrame, heading: str) -> Floats:
    column = frame[heading]
    if column.dtype.kind in "mMb":
        raise ModelError(f'the column "{heading}" must hold numbers, not {column.dtype}.')
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    for row in np.flatnonzero(~np.isfinite(numbers) & column.notna().to_numpy()):
        raise ModelError(
            f'the column "{heading}" has "{column.iloc[row]}" in row {row + 1} of its values. '
            "Give a finite number, or leave the cell empty."
        )
    return numbers


def _strata(frame: pd.DataFrame, model: Model, axes: Sequence[str]) -> pd.DataFrame:
    for axis in axes:
        model.space.positions(axis, frame[axis].unique().tolist())
    columns = [frame[axis].tolist() for axis in axes]
    strata = [stratum_name(axes, labels) for labels in zip(*columns, strict=True)]
    return pd.DataFrame({"stratum": strata if axes else ""}, index=frame.index)


def _name(heading: str, known: Collection[str], wanted: Collection[str] | None) -> str | None:
    """The model's name for a heading, or None if it is not among those `wanted`."""
    plain = _RUN_NUMBER.sub("", heading).strip()
    alike = [name for name in known if name.casefold() == plain.casefold()]
    matches = [name for name in (heading, plain) if name in known] or alike[: len(alike) == 1]
    if matches:
        return matches[0] if wanted is None or matches[0] in wanted else None
    if wanted is None:
        raise ModelError(
            f'"{heading}" is not a state, flow, pulse or outcome of the model. '
            f"{suggestion(heading, known)} Rename it, or list those to check as measures."
        )
    return None


def _wide(
    frame: pd.DataFrame, rows: pd.DataFrame, known: Collection[str], wanted: Collection[str] | None
) -> pd.DataFrame:
    names = {heading: _name(heading, known, wanted) for heading in frame.columns}
    parts = [
        rows.assign(measure="", name=name, value=_numbers(frame, heading))
        for heading, name in names.items()
        if name is not None
    ]
    return pd.concat(parts or [rows[:0].assign(measure="", name="", value=0.0)])


def _long(
    frame: pd.DataFrame, rows: pd.DataFrame, known: Collection[str], wanted: Collection[str] | None
) -> pd.DataFrame:
    heading = next((each for each in ("value", "mean") if each in frame), None)
    if heading is None:
        raise ModelError('a table with the columns "measure" and "name" needs one called "value".')
    names = {given: _name(str(given), known, wanted) for given in frame["name"].unique()}
    values = _numbers(frame, heading)
    cells = rows.assign(measure=frame["measure"], name=frame["name"].map(names), value=values)
    return cells.dropna(subset="name")


def _arranged(
    cells: pd.DataFrame,
    model: Model,
    times: Iterable[float] | None,
    axes: tuple[str, ...],
    names: Collection[str] | None,
) -> Trajectories:
    present = list(cells["name"].unique())
    offered(model, axes, names)
    if missing := [name for name in names or () if name not in present]:
        raise ModelError(f"the table has no values for {listed(missing)}.")
    if not present:
        raise ModelError("the table has no values. Give a column for a state or a flow.")
    keys = ["measure", "name", "stratum"]
    for _, cell in cells[cells.duplicated([*keys, "time"])].head(1).iterrows():
        raise ModelError(
            f'"{cell["name"]}" has two values at time {cell["time"]:g}. Keep one: at a pulse, the '
            "one after it. For strata, add a column named for each axis."
        )
    own = np.unique(cells["time"])
    chosen = check_times(own if times is None else times, model.start)
    rows = _matching(chosen, own)
    items, columns = offered(model, axes, present), {}
    for key, part in cells.groupby(keys, sort=False):
        if item := _measure(items, key, bool(part["value"].any())):
            columns[item] = part.set_index("time")["value"].reindex(own).to_numpy()
    items = [item for item in items if item in columns]
    if not items or np.isnan(values := np.column_stack([columns[i] for i in items]))[rows].all():
        raise ModelError("the table has no values that the model has too, at these times.")
    return Trajectories(chosen, axes, items, values[rows], np.nanmax(abs(values), axis=0))


def _measure(items: Sequence[Measure], key: Any, has_people: bool) -> Measure | None:
    """The measure that some cells are of. None for a stratum that a flow never leaves."""
    kind, name, stratum = key
    named = [item for item in items if item.name == name and kind in ("", item.kind)]
    kinds = {item.kind for item in named}
    if len(kinds) != 1:
        raise ModelError(
            f'it is not clear what "{name}" is. Give the columns "measure" (count, cumulative or '
            'outcome), "name", "time" and "value".'
        )
    if stratum and kinds == {OUTCOME}:
        raise ModelError(f'the outcome "{name}" has no strata. Check it with a table of its own.')
    found = next((item for item in named if item.stratum == stratum), None)
    if found is None and has_people:
        raise ModelError(f'in the model, "{name}" takes nobody from {stratum}. Check its strata.')
    return found


def _matching(times: Floats, own: Floats) -> Any:
    """The row of each time. A curve is never interpolated, as that would be our error."""
    rows = np.searchsorted((own[1:] + own[:-1]) / 2, times)
    for time in times[~np.isclose(own[rows], times, rtol=1e-9, atol=1e-12)]:
        raise ModelError(f"the table has no row at time {time:g}. Leave out times, to use its own.")
    return rows
