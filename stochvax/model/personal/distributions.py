"""The distributions of durations and traits. Each is scaled to a mean of 1."""

import math
from typing import Any

import numpy as np

from stochvax.model.errors import ModelError, finite_number, unknown
from stochvax.model.space import as_tuple
from stochvax.model.table import Floats

FIXED = "fixed"
# How many numbers the shape is, and their range. Beyond it the mean rests on draws too rare to see.
_SHAPES = {
    FIXED: (0, 0.0, 0.0),
    "gamma": (1, 0.01, 1e12),
    "weibull": (1, 0.2, 1e6),
    "lognormal": (1, 1e-6, 3.0),
    "beta": (2, 0.01, 1e12),
}


def check_shape(distribution: Any, shape: Any) -> None:
    if not isinstance(distribution, str) or distribution not in _SHAPES:
        raise unknown("distribution", distribution, _SHAPES)
    wanted, least, most = _SHAPES[distribution]
    if shape is None and not wanted:
        return
    if not wanted:
        raise ModelError("a fixed duration has no shape. Remove it: the length is 1 / rate.")
    if shape is None or len(as_tuple(shape)) != wanted or isinstance(shape, tuple) != (wanted > 1):
        raise ModelError(f"give shape={'2' if wanted == 1 else '(2, 3)'}, or the like.")
    for number in as_tuple(shape):
        if not least <= finite_number(number, "shape") <= most:
            raise ModelError(f"shape must be from {least:g} to {most:g}, not {number:g}.")


def draw(distribution: str, shape: Any, generator: np.random.Generator, size: int) -> Floats:
    """Independent values."""
    return _draw(distribution, shape, generator, size, 0)


def draw_left(distribution: str, shape: Any, generator: np.random.Generator, size: int) -> Floats:
    """What is left of waits that are under way. A long wait is the likelier to be under way."""
    return _draw(distribution, shape, generator, size, 1) * (1 - generator.random(size))


def _draw(
    distribution: str, shape: Any, generator: np.random.Generator, size: int, tilt: int
) -> Floats:
    """From the density times x ** `tilt`, which stays in the family or in a power of the gamma."""
    if distribution == "gamma":
        return generator.standard_gamma(shape + tilt, size) / shape
    if distribution == "weibull":
        powers = generator.standard_gamma(1 + tilt / shape, size)
        return powers ** (1 / shape) / math.gamma(1 + 1 / shape)
    if distribution == "lognormal":
        return generator.lognormal((tilt - 0.5) * shape**2, shape, size)
    if distribution == "beta":
        return generator.beta(shape[0] + tilt, shape[1], size) * (1 + shape[1] / shape[0])
    return np.ones(size)
