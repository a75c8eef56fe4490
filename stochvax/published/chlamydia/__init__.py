"""Chlamydia vaccination of young women (Owusu-Edusei et al. 2015)."""

from stochvax.published.chlamydia.model import Chlamydia

__all__ = ["Chlamydia"]
