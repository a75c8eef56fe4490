"""A file's default output times: a list, or `{ from = 0, to = 250, step = 1 }`."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from stochvax.formats.toml.decoding import check_keys
from stochvax.model.errors import ModelError, at, finite_number
from stochvax.running.options import MAX_TIMES, check_times


def read_times(data: Any, start: float) -> tuple[float, ...]:
    if isinstance(data, dict):
        with at("times"):
            data = _regular(data, start)
    elif not isinstance(data, list):
        raise ModelError("times must be a list, or a table such as { to = 100, step = 1 }.")
    return tuple(check_times(data, start).tolist())


def written_times(times: Sequence[float], start: float) -> Any:
    """The short form, if it gives these very times."""
    plain = [int(time) if time.is_integer() and abs(time) < 2**53 else time for time in times]
    if len(plain) > 3:
        step = plain[1] - plain[0]
        short = {"from": plain[0], "to": plain[-1], "step": step}
        if (plain[-1] - plain[0]) / step < len(plain) and _regular(short, start) == plain:
            return short
    return plain


def _regular(table: dict[str, Any], start: float) -> list[float]:
    check_keys(table, ("from", "to", "step"))
    if "to" not in table:
        raise ModelError('the key "to" is missing. Add it.')
    given = {"from": start, "step": 1} | table
    # In decimals, the third step of 0.1 falls on 0.3.
    first, last, step = (
        Decimal(repr(finite_number(given[name], name))) for name in ("from", "to", "step")
    )
    if step <= 0 or last < first:
        raise ModelError('"step" must be above 0, and "to" must not come before "from".')
    if (last - first) / step > MAX_TIMES:
        raise ModelError(f"there are more than {MAX_TIMES:,}. Take a longer step.")
    times = [float(first + n * step) for n in range(int((last - first) / step) + 1)]
    return times if times[-1] == float(last) else [*times, float(last)]
