"""Gonorrhoea vaccination in the United States (Carey et al. 2022)."""

from stochvax.published.gonorrhoea_us.model import GonorrhoeaUS

__all__ = ["GonorrhoeaUS"]
