"""Means, and ratios of means, with their intervals."""

import math
from typing import NamedTuple

import numpy as np

from stochvax.model.table import Floats
from stochvax.studies.sweeps.sensitivity import check_level


class Estimate(NamedTuple):
    """A figure and its interval. From one run, such as the ODE's, the ends are NaN."""

    value: float
    low: float = math.nan
    high: float = math.nan


def mean(samples: Floats, level: float) -> Estimate:
    """Student's interval."""
    value, quantile = float(np.mean(samples)), _student(len(samples), level)
    if len(samples) < 2:
        return Estimate(value)
    margin = quantile * float(np.std(samples, ddof=1)) / math.sqrt(len(samples))
    return Estimate(value, value - margin, value + margin)


def ratio_of_means(tops: Floats, bottoms: Floats, level: float) -> Estimate:
    """Fieller's interval, for paired samples. It has no ends unless the divisor is clear of 0."""
    value, quantile = _ratio(tops, bottoms), _student(len(tops), level)
    if len(tops) < 2:
        return Estimate(value)
    unbounded = Estimate(value, -math.inf, math.inf)
    if not math.isfinite(value):
        return unbounded
    # The ends are value + d, where the mean of (tops - (value + d) x bottoms) is just clear of 0.
    errors = np.cov(tops - value * bottoms, bottoms) * quantile**2 / len(tops)
    clearance = np.mean(bottoms) ** 2 - errors[1, 1]
    if clearance <= 0:
        return unbounded
    centre = value - errors[0, 1] / clearance
    margin = math.sqrt(errors[0, 1] ** 2 + clearance * errors[0, 0]) / clearance
    return Estimate(value, float(centre - margin), float(centre + margin))


def mean_of_draws(samples: Floats, level: float) -> Estimate:
    """The mean, and the central range of the draws themselves."""
    tail = (1 - check_level(level)) / 2
    return Estimate(float(np.mean(samples)), *np.quantile(samples, [tail, 1 - tail]).tolist())


def ratio_of_draws(tops: Floats, bottoms: Floats, level: float) -> Estimate:
    """The ratio of the means, and the central range of the draws' own ratios.

    A draw whose divisor is not on the side of the mean's has no such ratio, and lies beyond the
    end that its top points to.
    """
    value, tail = _ratio(tops, bottoms), (1 - check_level(level)) / 2
    if not math.isfinite(value):
        return Estimate(value, -math.inf, math.inf)
    side = np.sign(np.mean(bottoms))
    ratios = np.where(side * tops < 0, -np.inf, np.inf)
    np.divide(tops, bottoms, out=ratios, where=side * bottoms > 0)
    return Estimate(value, *np.quantile(ratios, [tail, 1 - tail], method="inverted_cdf").tolist())


def _ratio(tops: Floats, bottoms: Floats) -> float:
    with np.errstate(all="ignore"):
        return float(np.mean(tops) / np.mean(bottoms))


def _student(samples: int, level: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(max(samples - 1, 1), (1 + check_level(level)) / 2))
