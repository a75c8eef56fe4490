"""Pneumococcal serotype replacement after PCV7 (Gjini 2017)."""

from stochvax.published.pneumococcus.model import Pneumococcus

__all__ = ["Pneumococcus"]
