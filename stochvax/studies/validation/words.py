"""A judgement in plain words."""

import numpy as np

from stochvax.running.options import Options
from stochvax.running.timeline import plan_course
from stochvax.studies.validation.comparison import ERROR_RATE, MOST_STRAIN, Comparison, Place
from stochvax.studies.validation.verdicts import (
    AGREES,
    DISAGREES,
    FINITE_SIZE,
    INCONCLUSIVE,
    Judgement,
    limit_gaps,
)


def percent(share: float) -> str:
    value = abs(100 * share)
    if value >= 10:
        return f"{value:,.0f}%"
    return np.format_float_positional(round(value, 6), 2, fractional=False, trim="-") + "%"


def people(number: float) -> str:
    return f"{float(f'{number:.3g}'):,.0f}"


def sentence(judgement: Judgement) -> str:
    verdict, place, base, larger = judgement[:4]
    name, margin, where = base.reference.name, percent(base.margin), _where(base, place)
    if verdict == AGREES:
        return (
            f"The stochastic mean agrees with {name}: at every time, each outcome is within "
            f"{margin} of its peak. The difference is at most {percent(base.most[place])}, "
            f"for {where}."
        )
    if judgement.gap is not None:
        return (
            f"The model disagrees with {name}, and a larger population would not mend that: for "
            f"{where} its own ODE is {_side(judgement.gap)}, and the stochastic mean is "
            f"{_measured(base, place)}."
        )
    found = f"for {where} it is {_measured(base, place)}"
    then = "" if larger is None else f"{larger.scale:,.0f} times the size"
    if verdict == DISAGREES:
        why = f"finite size explains no more than {percent(base.strain)}"
        if larger is not None:
            why = f"at {then} it is {_measured(larger, place)}"
        return f"The stochastic mean disagrees with {name}: {found}, and {why}."
    if verdict == FINITE_SIZE and larger is not None:
        cause = "Small numbers explain this"
        if (lost := base.died_out[: place[0] + 1].max()) >= base.margin:
            cause = f"Small numbers and extinction, in {percent(lost)} of runs, explain this"
        fate = f"at {then} the difference falls to {_size(larger, place)}"
        if not judgement.has_faded:
            fate = f"runs still die out at {then}, so it has yet to fade there"
        return (
            f"In a population of {people(base.people)} the stochastic mean is not {name}: {found}. "
            f"{cause}: {fate}."
        )
    doubt = f"cannot tell whether the mean is within {margin} of {name}: {found}"
    mend = f"About {judgement.needed:,} should settle it"
    if base.most[place] <= base.margin:
        doubt = f"match {name}, but could have missed a rare extinction"
    elif base.is_real.any():
        doubt = f"show that the mean is not {name}, but not whether that fades with size: {found}"
        mend = f"Try {judgement.needed:,}, or a ladder of sizes"
    return f"{base.sample.replicates:,} replicates {doubt}. {mend}."


def notes(judgement: Judgement, options: Options) -> list[str]:
    base, reference = judgement.base, judgement.base.reference
    found = [
        f"Differences are shares of each outcome's peak. The intervals hold together, over all "
        f"{base.is_known.sum():,} times and outcomes, with {percent(1 - ERROR_RATE)} confidence.",
        *reference.notes,
    ]
    if reference.noise.limitation is not None:
        found.append(f"{reference.noise.limitation} The verdict rests on simulation alone.")
    elif base.strain > MOST_STRAIN:
        found.append("Numbers are too small here for the noise approximation to be accurate.")
    if judgement.verdict == AGREES and (gap := abs(limit_gaps(reference)).max()) > base.margin:
        found.append(f"The model's own ODE is {percent(gap)} from {reference.name}.")
    if judgement.verdict == INCONCLUSIVE and (larger := judgement.larger) and larger.agrees:
        found.append(f"At {larger.scale:,.0f} times the size, the mean is shown to agree.")
    if judgement.verdict == DISAGREES and judgement.gap is None and options.tolerance:
        found.append(f"Leaps have an error too. Try a tolerance below {options.tolerance:g}.")
    if judgement.gap is not None and reference.name == "the table":
        found += _slips(base, judgement.place)
    return found


def _slips(base: Comparison, place: Place) -> list[str]:
    """Common ways for a right table to be misread."""
    reference, found = base.reference, []
    stops = plan_course(reference.model, reference.times).stops
    if place[0] in stops["output"][stops["before"] >= 0]:
        found.append("A pulse fires at the worst time. The table must hold the counts after it.")
    if np.nanmax(abs(reference.values)) <= 1 < reference.people:
        found.append("The table seems to hold shares. Multiply it by the number of people.")
    return found


def _where(base: Comparison, place: Place) -> str:
    time, measure = place
    return f"{base.reference.measures.items[measure]} at time {base.reference.times[time]:g}"


def _side(error: float) -> str:
    return f"{percent(error)} of the peak {'higher' if error > 0 else 'lower'}"


def _measured(comparison: Comparison, place: Place) -> str:
    return f"{_side(comparison.error[place])} (give or take {percent(comparison.reach[place])})"


def _size(comparison: Comparison, place: Place) -> str:
    return f"{percent(comparison.error[place])} (give or take {percent(comparison.reach[place])})"
