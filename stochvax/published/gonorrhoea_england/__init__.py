"""Adolescent gonorrhoea vaccination in England (Looker et al. 2023)."""

from stochvax.published.gonorrhoea_england.model import GonorrhoeaEngland

__all__ = ["GonorrhoeaEngland"]
