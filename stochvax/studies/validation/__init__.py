"""Whether a deterministic result holds for the stochastic model, and above what size."""

from stochvax.studies.validation.ladders import Ladder, ladder
from stochvax.studies.validation.validation import Validation, validate

__all__ = ["Ladder", "Validation", "ladder", "validate"]
