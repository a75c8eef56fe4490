"""Prophylactic and therapeutic HSV-2 vaccines (Newton et al. 2000)."""

from stochvax.published.hsv2.model import HSV2

__all__ = ["HSV2"]
