"""What a study found, in a form that the command line and a report can both show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from stochvax.results.runs import Runs

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Findings:
    """A headline, tables by their captions, and notes on how to read them.

    Attributes:
        data: The full figures, for a CSV file.
        runs: The runs behind the figures, for an HDF5 file.
        passed: False if something that was checked does not hold.
        result: The study's own result, from which a report draws its plots.
        about: How it was made: settings, engine, seed and the like. `runs` tell their own.
    """

    headline: str
    tables: Mapping[str, "pd.DataFrame"] = field(default_factory=dict)
    notes: Sequence[str] = ()
    data: "pd.DataFrame | None" = None
    runs: Runs | None = None
    passed: bool = True
    result: Any = None
    about: Mapping[str, Any] = field(default_factory=dict)
