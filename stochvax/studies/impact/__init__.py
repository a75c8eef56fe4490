"""What a programme averts against a baseline, and whether that is worth its cost."""

from stochvax.studies.impact.comparison import Comparison, compare
from stochvax.studies.impact.economics import CostEffectiveness
from stochvax.studies.impact.strategies import cost_effectiveness

__all__ = ["Comparison", "CostEffectiveness", "compare", "cost_effectiveness"]
