"""How strongly a result goes with each input, over many parameter sets."""

from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from stochvax.model.errors import ModelError, finite_number, unknown
from stochvax.model.table import Floats

if TYPE_CHECKING:
    import pandas as pd

Method: TypeAlias = Literal["partial rank", "rank", "pearson"]
METHODS = ("partial rank", "rank", "pearson")


def correlations(
    inputs: "pd.DataFrame", result: Any, *, method: Method = "partial rank", level: float = 0.95
) -> "pd.DataFrame":
    """The correlation of a result with each input, strongest first.

    Args:
        inputs: A row for each parameter set. A column that never varies is left out.
        result: A number for each row. Rows where it is NaN are left out.
        method: "partial rank" (given all the other inputs), "rank" (Spearman) or "pearson".
        level: Of the intervals, which come from Fisher's transformation.

    Returns:
        A table indexed by `parameter`, with `correlation`, `low`, `high`, `p_value` and `sets`.
    """
    import pandas as pd
    from scipy import stats

    if method not in METHODS:
        raise unknown("method", method, METHODS)
    check_level(level)
    names, values = _usable(inputs, result)
    sets, given = len(values), len(names) - 1 if method == "partial rank" else 0
    if sets < given + 4:
        raise ModelError(f"these correlations need {given + 4} sets or more, and there are {sets}.")
    if method != "pearson":
        values = stats.rankdata(values, axis=0)
    elif not np.isfinite(values).all():
        raise ModelError('some values are infinite. Leave them out, or use method="rank".')
    values = (values - values.mean(axis=0)) / values.std(axis=0)
    x, y = values[:, :-1], values[:, -1]
    r = np.clip(_partial(x, y, names) if given else x.T @ y / sets, -1, 1)
    freedom = sets - given - 2
    # A rank correlation varies more than Pearson's (Bonett and Wright 2000).
    variance = (1 if method == "pearson" else 1 + r**2 / 2) / (freedom - 1)
    reach = stats.norm.isf((1 - level) / 2) * np.sqrt(variance)
    with np.errstate(divide="ignore"):
        z, t = np.arctanh(r), abs(r) * np.sqrt(freedom / (1 - r**2))
    columns = {"correlation": r, "low": np.tanh(z - reach), "high": np.tanh(z + reach)}
    columns |= {"p_value": 2 * stats.t.sf(t, freedom), "sets": sets}
    table = pd.DataFrame(columns, pd.Index(names, name="parameter"))
    table.attrs["method"] = method
    return table.iloc[np.argsort(-abs(r), kind="stable")]


def check_level(level: float) -> float:
    if not 0 < finite_number(level, "level") < 1:
        raise ModelError(f"level must be between 0 and 1, such as 0.95, not {level:g}.")
    return level


def _partial(x: Floats, y: Floats, names: list[str]) -> Floats:
    """From one regression on all the inputs, by the identity r = t / sqrt(t^2 + freedom)."""
    sizes, directions = np.linalg.eigh(x.T @ x)
    if sizes[0] < 1e-10 * sizes[-1]:
        tied = [
            name for name, part in zip(names, directions[:, 0], strict=True) if abs(part) > 1e-4
        ]
        raise ModelError(f"the ranks of {', '.join(tied)} decide each other. Leave one out.")
    inverse = (directions / sizes) @ directions.T
    slopes = inverse @ (x.T @ y)
    # Where one input decides the result, the others' slopes and the residual are rounding errors.
    slopes[abs(slopes) < 1e-10] = 0
    unexplained = max(np.sum((y - x @ slopes) ** 2), 1e-300)
    return slopes / np.sqrt(slopes**2 + unexplained * np.diag(inverse))


def _usable(inputs: "pd.DataFrame", result: Any) -> tuple[list[str], Floats]:
    """The inputs that vary, and their values with the result as a last column."""
    import pandas as pd

    inputs = pd.DataFrame(inputs)
    if getattr(result, "dims", None) == ("set",) and "set" in result.coords:
        result = result.to_series()
        # A study numbers its sets by position, whatever index their table had.
        if not (inputs.index.is_monotonic_increasing or result.index.equals(inputs.index)):
            raise ModelError("the inputs are not numbered as the sets are. Give the study's sets.")
    if isinstance(result, pd.Series) and not result.index.equals(inputs.index):
        if result.index.has_duplicates or not result.index.isin(inputs.index).all():
            raise ModelError("the result's rows are not those of the inputs. Index them alike.")
        result = result.reindex(inputs.index)
    y = np.asarray(result, dtype=float)
    if y.shape != (len(inputs),):
        raise ModelError(
            f"the result needs one number for each of the {len(inputs)} sets, but has the shape "
            f"{y.shape}. Select one scenario and time, and average over the replicates."
        )
    inputs, y = inputs[~np.isnan(y)], y[~np.isnan(y)]
    if len(np.unique(y)) < 2:
        raise ModelError("the result is the same in every set, so nothing goes with it.")
    columns = {}
    for name, column in inputs.items():
        if not pd.api.types.is_numeric_dtype(column) or column.isna().any():
            raise ModelError(f'the input "{name}" is not a number in every set. Leave it out.')
        if column.nunique() > 1:
            columns[str(name)] = column.to_numpy(float)
    if not columns:
        raise ModelError("no input varies. Give parameter sets that differ.")
    return list(columns), np.column_stack([*columns.values(), y])
