"""What all plots share. Nothing here touches matplotlib's global settings."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, Literal, TypeVar

from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from stochvax.model.errors import ModelError

Result = TypeVar("Result")

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = PALETTE = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
INK, GREY, FAINT = "#1D2329", "#6B757E", "#E3E7EA"
MARKERS = "osD^vP"
SEQUENTIAL = "cividis"
SIZE = (6.4, 4.0)


def colours(count: int) -> list[Any]:
    """Distinct colours for a few series. More are told apart by lightness, in order."""
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    return [colormaps["viridis"](0.9 * index / (count - 1)) for index in range(count)]


def axes(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    """The given axes or new ones, without the ink that says nothing."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=size, layout="constrained")
    elif not isinstance(ax, Axes):
        raise ModelError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    return ax


def expect(result: Any, kind: type[Result], maker: str) -> Result:
    if not isinstance(result, kind):
        raise ModelError(f"this plot needs the result of {maker}, not a {type(result).__name__}.")
    return result


def plain(label: object) -> str:
    """A user's label as it was written. matplotlib would take two dollar signs for mathematics."""
    return re.sub(r"[\x00-\x09\x0b-\x1f]", " ", str(label)).replace("$", r"\$")


def label(ax: Axes, x: str, y: str) -> None:
    ax.set_xlabel(plain(x))
    ax.set_ylabel(plain(y))


def time_label(unit: str | None) -> str:
    if not unit:
        return "Time"
    is_word = unit in ("second", "minute", "hour", "day", "week", "month", "year", "generation")
    return f"Time ({unit}{'s' if is_word else ''})"


def legend(ax: Axes, entries: Mapping[str, Artist | tuple[Artist, ...]], **options: Any) -> None:
    # The labels are set afterwards, as matplotlib drops any that begin with an underscore.
    options = {"frameon": False, "fontsize": "small", **options}
    made = ax.legend(list(entries.values()), ["."] * len(entries), **options)
    for text, name in zip(made.get_texts(), entries, strict=True):
        text.set_text(plain(name))


def legend_beside(ax: Axes, entries: Mapping[str, Any], **options: Any) -> None:
    """To the right of the axes, where it can hide nothing."""
    columns = 1 + len(entries) // 19
    legend(ax, entries, loc="upper left", bbox_to_anchor=(1.01, 1), ncols=columns, **options)


def thousands() -> FuncFormatter:
    """Ticks that carry their whole value, with no factor or offset set apart in a corner."""

    def tick(value: float, position: int | None) -> str:
        return f"{round(value, 12) + 0.0:,.12g}".replace("-", "\N{MINUS SIGN}")

    return FuncFormatter(tick)


def tick_label(value: object) -> str:
    return plain(
        f"{value:,.10g}" if isinstance(value, Real) and not isinstance(value, bool) else value
    )


def rule(ax: Axes, axis: Literal["x", "y"]) -> None:
    ax.grid(axis=axis, color=FAINT, linewidth=0.6)


def rows(ax: Axes, names: Iterable[object]) -> None:
    """Name the rows of a chart whose values run across, with the first at the top."""
    labels = [textwrap.fill(plain(name), 36) for name in names]
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    rule(ax, "x")


def size_for(rows: int) -> tuple[float, float]:
    return SIZE[0], max(1.0 + 0.32 * rows, 2.0)
