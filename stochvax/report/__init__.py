"""Plots, and the HTML report. Each is imported when it is first used, as matplotlib is slow to."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stochvax.report import plot
    from stochvax.report.page import write_report

__all__ = ["plot", "write_report"]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module(f"{__name__}.plot")
    if name == "write_report":
        return importlib.import_module(f"{__name__}.page").write_report
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
