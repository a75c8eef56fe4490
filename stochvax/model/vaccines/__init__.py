"""Vaccines and their deliveries, which are lowered to an axis, flows and pulses."""

from stochvax.model.vaccines.delivery import Campaign, Continuous, Routine
from stochvax.model.vaccines.product import Response, Vaccine

__all__ = ["Campaign", "Continuous", "Response", "Routine", "Vaccine"]
