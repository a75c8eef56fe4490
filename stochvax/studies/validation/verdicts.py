"""From replicates to a verdict: is there a difference, and does it fade in a larger system?"""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from stochvax.model.table import Floats
from stochvax.running.options import Options
from stochvax.studies.validation.comparison import ERROR_RATE, MOST_STRAIN, Comparison, Place
from stochvax.studies.validation.reference import Reference

AGREES, FINITE_SIZE, DISAGREES, INCONCLUSIVE = "agrees", "finite-size", "disagrees", "inconclusive"

# Standard errors to spare when planning replicates, so that the plan succeeds 39 times in 40.
_SPARE = 2.0
_LEAST_SCALE, _BLIND_SCALE = 10, 10_000
_FEWEST_REPLICATES, _MOST_REPLICATES = 20, 40
_MOST_COUNTED, _MOST_INDIVIDUALS = 1e14, 5e7


class Judgement(NamedTuple):
    """A verdict, the place that decides it, and the evidence.

    Attributes:
        larger: The system scaled up, if that was run.
        gap: The model's own ODE less the reference at `place`, if the verdict rests on that.
        has_faded: Whether the difference is shown to be smaller in the larger system.
        needed: The replicates that should settle an inconclusive result.
    """

    verdict: str
    place: Place
    base: Comparison
    larger: Comparison | None = None
    gap: float | None = None
    has_faded: bool = False
    needed: int | None = None


def judge(reference: Reference, options: Options, margin: float) -> Judgement:
    base = Comparison.run(reference, options, margin, 1, range(options.replicates))
    if base.agrees:
        return Judgement(AGREES, base.worst(base.most), base)
    gaps = limit_gaps(reference)
    if abs(gaps).max() > margin:
        place = base.worst(abs(gaps))
        return Judgement(DISAGREES, place, base, gap=float(gaps[place]))
    is_real = base.is_real.any()
    place = base.worst(np.where(base.is_real, base.least, 0) if is_real else base.most)
    if base.is_large and base.least[place] > margin:
        return Judgement(DISAGREES, place, base)

    needed = _rounded_up(4 * options.replicates) if is_real else _needed(base, gaps)
    undecided = Judgement(INCONCLUSIVE, place, base, needed=needed)
    # Where size costs nothing, it is always worth looking for what noise may hide.
    if not (is_real or _is_size_free(reference, options.engine)):
        return undecided
    scale, replicates = _plan_larger(base, place, options.engine)
    if scale < 2:
        return undecided
    further = range(options.replicates, options.replicates + replicates)
    larger = Comparison.run(reference, options, margin, scale, further)
    lasting = _lasting(base, larger)
    if lasting.any():
        return Judgement(DISAGREES, base.worst(lasting), base, larger)
    has_faded = _has_faded(base, larger, place)
    if is_real and (has_faded or (larger.died_out.any() and not larger.is_large)):
        return Judgement(FINITE_SIZE, place, base, larger, has_faded=has_faded)
    return undecided._replace(larger=larger)


def limit_gaps(reference: Reference) -> Floats:
    """The errors that an infinite population would leave, which need no replicates to find."""
    if reference.limit is None:
        return np.zeros(reference.values.shape)
    return np.nan_to_num(reference.limit - reference.values) / reference.peaks


def largest_scale(reference: Reference, engine: str) -> float:
    """The scale at which counts stop being exact, or individuals stop fitting in memory."""
    if engine == "individuals":
        return _MOST_INDIVIDUALS / max(reference.people, 1)
    counted = reference.peaks[reference.measures.are_people]
    return _MOST_COUNTED / counted.max(initial=max(reference.people, 1))


def _is_size_free(reference: Reference, engine: str) -> bool:
    """Leaps cost the same at any size, unless a supply runs dry and takes people one by one."""
    may_run_dry = len(reference.model.expansion.table.supplies) and math.isnan(reference.strain)
    return engine == "tau" and not may_run_dry


def _plan_larger(base: Comparison, place: Place, engine: str) -> tuple[int, int]:
    """A scale, and a number of replicates.

    The precision of a mean goes with their product, and so does the cost of exact events.
    So a few replicates of a much larger system lose nothing, and leave the least of finite size.
    """
    quantile = stats.t.isf(base.tail, _MOST_REPLICATES - 1) + _SPARE
    to_agree = (quantile * base.deviation.max() / (base.margin / 2)) ** 2
    if _is_size_free(base.reference, engine):
        to_be_large = _BLIND_SCALE if math.isnan(base.strain) else 10 * base.strain / base.margin
        wanted = max(to_agree / _MOST_REPLICATES, to_be_large, _LEAST_SCALE)
        scale, replicates = 10.0 ** math.ceil(math.log10(wanted)), _MOST_REPLICATES
    else:
        one_test = stats.norm.isf(ERROR_RATE) + _SPARE
        to_halve = (one_test * base.deviation[place] / (base.error[place] / 2)) ** 2
        effort = min(to_agree, max(to_halve, base.sample.replicates))
        replicates = int(np.clip(effort / _LEAST_SCALE, _FEWEST_REPLICATES, _MOST_REPLICATES))
        scale = _rounded_up(max(effort / replicates, _LEAST_SCALE))
    return int(min(scale, largest_scale(base.reference, engine))), replicates


def _lasting(base: Comparison, larger: Comparison) -> Floats:
    """The differences in the larger system that its size cannot explain, and 0 elsewhere."""
    is_lasting = larger.least > larger.margin
    if not larger.is_large:
        if larger.died_out.any() or larger.strain > MOST_STRAIN:
            return np.zeros(is_lasting.shape)
        # Without a bound from theory, a difference must outgrow the noise, and fail to shrink.
        first_order = np.nan_to_num(base.reference.noise.greatest) / base.reference.peaks
        allowance = larger.deviation.max(axis=0) + 2 * first_order / larger.scale
        is_lasting &= (larger.least > allowance) & (larger.least > base.most.max(axis=0) / 2)
    return np.where(is_lasting, larger.least, 0)


def _has_faded(base: Comparison, larger: Comparison, place: Place) -> bool:
    before = abs(base.error[place])
    after = larger.error[place] * np.sign(base.error[place])
    chance = math.hypot(base.standard_error[place], larger.standard_error[place])
    is_shown = before - after > stats.t.isf(ERROR_RATE, larger.sample.replicates - 1) * chance
    return bool(is_shown and (after <= before / 2 or larger.agrees))


def _needed(base: Comparison, gaps: Floats) -> int:
    """The replicates that would show the expected errors to be within the margin, or to be real."""
    reference, expected = base.reference, base.least
    if base.strain <= MOST_STRAIN:
        predicted = abs(gaps + reference.noise.correction / reference.peaks) * base.is_known
        expected = np.maximum(expected, predicted)
    spread = (stats.norm.isf(base.tail) + _SPARE) * base.deviation
    is_beyond = expected > base.margin
    if is_beyond.any():
        needed = np.min(spread[is_beyond] / expected[is_beyond]) ** 2
    else:
        room = np.maximum(base.margin - expected, base.margin / 10)
        needed = max(np.max(spread / room) ** 2, base.fewest_replicates)
    return _rounded_up(max(needed, 2 * base.sample.replicates, _FEWEST_REPLICATES))


def _rounded_up(number: float) -> int:
    """To two figures."""
    step = 10 ** max(math.floor(math.log10(number)) - 1, 0)
    return math.ceil(number / step) * step
