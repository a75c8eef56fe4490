"""Exact samplers of counts. Whole numbers are floats here, as all counts in kernels are.

Small means use inversion, and large ones the transformed rejection of Hörmann (1993): PTRS for the
Poisson and BTRS for the binomial.
"""

import math

import numpy as np

from stochvax.engines.jit import inline, routine
from stochvax.engines.streams import Stream, uniform

_SMALL_MEAN = 10.0
_HALF_LOG_TAU = 0.5 * math.log(math.tau)
_STIRLING_ERRORS = np.array(
    [math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + k + 1 - _HALF_LOG_TAU for k in range(30)]
)


@inline
def _stirling_error(k: float) -> float:
    """log k! less Stirling's formula at k + 1. Working with it avoids cancelling huge terms."""
    if k < len(_STIRLING_ERRORS):
        return _STIRLING_ERRORS[int(k)]
    square = (k + 1) * (k + 1)
    return (1 / 12 - (1 / 360 - 1 / 1260 / square) / square) / (k + 1)


@routine
def poisson(stream: Stream, mean: float) -> float:
    if mean <= 0:
        return 0.0
    if mean < _SMALL_MEAN:
        left, k = uniform(stream), 0.0
        if left < 1 - mean:
            return 0.0
        chance = math.exp(-mean)
        while left >= chance > 1e-18:
            left -= chance
            k += 1
            chance *= mean / k
        return k
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        margin = 0.5 - abs(u)
        k = np.floor((2 * a / margin + b) * u + mean + 0.43)
        if margin >= 0.07 and v * (b - 2) <= 0.9277 * (b - 2) - 3.6224:
            return k
        if k < 0 or (margin < 0.013 and v > margin):
            continue
        height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b)
        excess = k + 1 - mean
        log_chance = excess - k * math.log1p(excess / mean) - _HALF_LOG_TAU - _stirling_error(k)
        if math.log(height * math.sqrt(k + 1)) <= log_chance:
            return k


@routine
def binomial(stream: Stream, n: float, p: float) -> float:
    """It draws nothing where the answer is certain."""
    if n <= 0 or p <= 0:
        return 0.0
    if p >= 1:
        return n
    rarer = min(p, 1 - p)
    if n * rarer < _SMALL_MEAN:
        k = _binomial_by_inversion(stream, n, rarer)
    else:
        k = _binomial_by_rejection(stream, n, rarer)
    return k if p <= 0.5 else n - k


@inline
def _binomial_by_inversion(stream: Stream, n: float, p: float) -> float:
    left, k, odds = uniform(stream), 0.0, p / (1 - p)
    chance = math.exp(n * math.log1p(-p))
    while left >= chance > 1e-18 and k < n:
        left -= chance
        chance *= odds * (n - k) / (k + 1)
        k += 1
    return k


@inline
def _binomial_by_rejection(stream: Stream, n: float, p: float) -> float:
    deviation, odds = math.sqrt(n * p * (1 - p)), p / (1 - p)
    b = 1.15 + 2.53 * deviation
    a = -0.0873 + 0.0248 * b + 0.01 * p
    mode = np.floor((n + 1) * p)
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        margin = 0.5 - abs(u)
        k = np.floor((2 * a / margin + b) * u + n * p + 0.5)
        if k < 0 or k > n:
            continue
        if margin >= 0.07 and v <= 0.92 - 4.2 / b:
            return k
        height = v * (2.83 + 5.1 / b) * deviation / (a / (margin * margin) + b)
        log_ratio_to_mode = (
            (mode + 0.5) * math.log((mode + 1) / (odds * (n - mode + 1)))
            + (n + 1) * math.log1p((k - mode) / (n - k + 1))
            + (k + 0.5) * math.log(odds * (n - k + 1) / (k + 1))
            + (_stirling_error(mode) + _stirling_error(n - mode))
            - (_stirling_error(k) + _stirling_error(n - k))
        )
        if math.log(height) <= log_ratio_to_mode:
            return k


@routine
def hypergeometric(stream: Stream, own: float, others: float, picks: float) -> float:
    """How many of `own` are among `picks` people taken without replacement from both groups.

    Everyone tosses a coin. If too few come up, they are taken and the rest toss again; if too many,
    only they go on. No step tells people apart, so every set of `picks` is as likely as any other.
    """
    taken = 0.0
    while picks > 0 and own > 0:
        if others == 0:
            return taken + picks
        chance = picks / (own + others)
        ours, theirs = binomial(stream, own, chance), binomial(stream, others, chance)
        if ours + theirs > picks:
            own, others = ours, theirs
        else:
            taken, picks = taken + ours, picks - ours - theirs
            own, others = own - ours, others - theirs
    return taken
