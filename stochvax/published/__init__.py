"""Published models, written with the public API alone."""

from stochvax.published.base import Published
from stochvax.published.chlamydia import Chlamydia
from stochvax.published.gonorrhoea_england import GonorrhoeaEngland
from stochvax.published.gonorrhoea_us import GonorrhoeaUS
from stochvax.published.hsv2 import HSV2
from stochvax.published.pneumococcus import Pneumococcus

__all__ = ["HSV2", "Chlamydia", "GonorrhoeaEngland", "GonorrhoeaUS", "Pneumococcus"]

BY_NAME: dict[str, type[Published]] = {
    model.command_name: model
    for model in (Chlamydia, GonorrhoeaEngland, GonorrhoeaUS, HSV2, Pneumococcus)
}
"""The models by their names on the command line."""
