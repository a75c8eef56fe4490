"""The options that the commands about thresholds and extinction share."""

from typing import Annotated

from typer import Option

from stochvax.model.space import STATE

Infected = Annotated[
    list[str] | None,
    Option(metavar="STATES", help="One strain's carriers, as V,VV or as AXIS=LABELS. Repeatable."),
]
Between = Annotated[
    tuple[float, float] | None, Option(help="The range to search. By default, 0 to 1.")
]


def selection(texts: list[str] | None) -> dict[str, list[str]] | None:
    """The people that some options name. Labels of one axis add up, and different axes narrow."""
    chosen: dict[str, list[str]] = {}
    for text in texts or ():
        axis, _, labels = text.rpartition("=")
        chosen.setdefault(axis.strip() or STATE, []).extend(map(str.strip, labels.split(",")))
    return chosen or None
