"""Plots. Each draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from stochvax.report.chances import elimination, survival
from stochvax.report.diagram import diagram
from stochvax.report.trajectories import fan

__all__ = ["diagram", "elimination", "fan", "survival"]
