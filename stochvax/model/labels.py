"""Reading values by label: which axis each level is, and whether the labels are complete."""

from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stochvax.model.errors import ModelError, listed, suggestion
from stochvax.model.formula import Dims
from stochvax.model.frozen import FrozenMap, Labelled
from stochvax.model.space import Space


class Numbers(NamedTuple):
    """A value that is nothing but numbers, over dims sorted by name."""

    dims: Dims
    array: NDArray[np.float64]


def level(
    value: Mapping[Any, Any] | Labelled,
    space: Space,
    outer: Collection[str] = (),
    needed: Mapping[str, Collection[int]] | None = None,
) -> tuple[str, list[Any]]:
    """The dim of the outermost level, and its cells in the order of that dim's labels.

    `needed` holds, for some dims, the only positions that will be read. Others may be left out.
    """
    if isinstance(value, Labelled):
        dim, inner, given = value.axes[0], value.axes[1:], value.values
    else:
        dim, inner, given = _axis_with(list(value), space, outer, needed or {}), (), value
    if dim in outer:
        raise ModelError(f'"{dim}" labels two levels. For a matrix, call one of them "from_{dim}".')
    labels = space.labels_of(dim)
    cells = {space.position(dim, label): cell for label, cell in given.items()}
    if len(cells) < len(given):
        raise ModelError(f'a label of "{dim}" appears twice, as text and as a number. Remove one.')
    missing = [labels[i] for i in (needed or {}).get(dim, range(len(labels))) if i not in cells]
    if missing:
        raise ModelError(f"there is no value for {dim} {listed(missing)}. Give one for each label.")
    if inner:
        cells = {position: Labelled(inner, cell) for position, cell in cells.items()}
    return dim, [cells.get(position, 0.0) for position in range(len(labels))]


def _axis_with(
    keys: list[Any], space: Space, outer: Collection[str], needed: Mapping[str, Collection[int]]
) -> str:
    given = {str(key) for key in keys}
    known = {axis: {str(label) for label in labels} for axis, labels in space.labels.items()}
    fitting = [axis for axis in known if given and given <= known[axis]]
    unused = [axis for axis in fitting if axis not in outer]
    read = known | {axis: {str(space.labels[axis][i]) for i in needed[axis]} for axis in needed}
    exact = [axis for axis in unused if given >= read[axis]]
    candidates = exact or unused
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        raise ModelError(
            f"the labels {listed(keys)} fit the axes {listed(candidates)}. Say which, "
            f'as in sv.Labelled("{candidates[0]}", {{...}}).'
        )
    if fitting:
        axis = fitting[0]
        raise ModelError(
            f'two levels have the labels of "{axis}". Say which is who acquires infection and '
            f'which is from whom, as in sv.Labelled(["{axis}", "from_{axis}"], {{...}}).'
        )
    if not keys:
        raise ModelError("the mapping is empty. Give a value for each label.")
    nearest = max(known, key=lambda axis: len(given & known[axis]))
    stranger = next(key for key in keys if str(key) not in known[nearest])
    choices = (
        space.labels[nearest] if given & known[nearest] else sorted(set().union(*known.values()))
    )
    raise ModelError(f'unknown label "{stranger}". {suggestion(stranger, choices)}')


def as_numbers(value: Any, space: Space, outer: Dims = ()) -> Numbers | None:
    """The array of a value, or None if any cell is an expression or a schedule."""
    if isinstance(value, int | float):
        return Numbers((), np.array(value, dtype=float))
    return (
        _labelled_numbers(value, space, outer) if isinstance(value, FrozenMap | Labelled) else None
    )


@lru_cache(maxsize=256)
def _labelled_numbers(value: Any, space: Space, outer: Dims) -> Numbers | None:
    dim, cells = level(value, space, outer)
    if all(isinstance(cell, int | float) for cell in cells):
        return Numbers((dim,), np.array(cells, dtype=float))
    inner = [numbers for cell in cells if (numbers := as_numbers(cell, space, (*outer, dim)))]
    if len(inner) < len(cells) or len({numbers.dims for numbers in inner}) > 1:
        return None
    dims = tuple(sorted((dim, *inner[0].dims)))
    return Numbers(dims, np.stack([numbers.array for numbers in inner], axis=dims.index(dim)))
