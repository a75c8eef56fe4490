"""Published models, written with the public API alone."""

from stochvax.published.base import Published
from stochvax.published.gonorrhoea_england import GonorrhoeaEngland

__all__ = ["GonorrhoeaEngland"]

BY_NAME: dict[str, type[Published]] = {model.command_name: model for model in (GonorrhoeaEngland,)}
"""The models by their names on the command line."""
