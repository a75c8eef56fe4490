"""The expected counts at the start, which for an `Equilibrium` means settling the ODE."""

import dataclasses
import math
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from stochvax.engines.course import Course, make_course
from stochvax.engines.engine import Flag, once
from stochvax.model.errors import ModelError, at
from stochvax.model.model import Model, held_at_start
from stochvax.model.parts import Equilibrium, Pulse, same_time
from stochvax.model.scope import CLOCK, SCHEDULES
from stochvax.model.table import ONE, Floats
from stochvax.running.options import check_options
from stochvax.running.states import new_record, new_states
from stochvax.running.threads import check_clocks, interruptibly
from stochvax.running.timeline import breakpoints

_MOST_CYCLES, _MOST_DOUBLINGS = 20_000, 16
_SOLVER_TOLERANCE = 1e-10
# Settled means that no count moves by more than these shares of itself and of the population.
_OWN_SHARE, _POPULATION_SHARE = 1e-8, 1e-13


def expected_start(model: Model) -> Floats:
    """The counts just before any event at the start."""
    equilibrium = model.initial
    if not isinstance(equilibrium, Equilibrium):
        return model.expansion.initial

    def settle() -> Floats:
        with at("equilibrium"):
            return _settle(settling_model(model, equilibrium), equilibrium.period)

    return once(model, "equilibrium", settle)


def settling_model(model: Model, equilibrium: Equilibrium) -> Model:
    """The model with only what acts before the start."""
    layout, without = model.expansion.layout, equilibrium.without
    flows: list[Any] = [b.move for b in layout.blocks.values() if b.rows.start < layout.flows]
    events = [
        declared
        for declared, event in zip(model.events, layout.events, strict=True)
        if _is_under_way(event.pulses[0], model.start)
        and not any(pulse.name in without for pulse in event.pulses)
    ]
    return dataclasses.replace(
        model,
        parameters={**model.parameters, **equilibrium.parameters},
        flows=[flow for flow in flows if flow.name not in without],
        events=events,
        initial=equilibrium.guess,
        outcomes=(),
    )


def _is_under_way(pulse: Pulse, start: float) -> bool:
    first = min(pulse.first_times(start), default=math.inf)
    return pulse.every is not None and (
        first <= start + pulse.every or same_time(first, start + pulse.every)
    )


@lru_cache(maxsize=16)
def _settle(model: Model, period: float | None) -> Floats:
    period = cycle_length(model, period)
    model = held_at_start(model, (SCHEDULES,) if period else (SCHEDULES, CLOCK))
    states = new_states(model, model.expansion.initial, None, range(1))
    counts, clock = states.counts[0, : model.space.size], states.clocks[0]

    def work(halt: Flag) -> None:
        engine = check_options("ode", tolerance=_SOLVER_TOLERANCE).new_engine(model)
        record = None
        for course in _cycles(model, period) if period else _ever_longer(model):
            before = counts.copy()
            record = record or new_record(model, course, 1, False)
            clock["time"], clock["stop"] = model.start, 0
            engine.run(course, states, record, halt)
            check_clocks(model, states.clocks)
            allowed = _OWN_SHARE * counts + _POPULATION_SHARE * counts.sum()
            if halt[0] or np.all(abs(counts - before) <= allowed):
                return
        moving = model.space.describe(int(np.argmax(abs(counts - before) - allowed)))
        raise ModelError(
            f"the ODE does not settle: {moving} keeps changing. If the population grows or the "
            "model cycles by itself, give the starting counts instead."
        )

    interruptibly([work], "Settling", lambda: 0.0)
    counts[counts < _POPULATION_SHARE * counts.sum()] = 0
    return counts


def cycle_length(model: Model, period: float | None = None) -> float | None:
    """The shortest time that holds a whole number of `period` and of every recurring pulse's."""
    events = model.expansion.layout.events
    periods = [period, *(event.pulses[0].every for event in events)]
    fractions = [Fraction(each).limit_denominator(10**6) for each in periods if each]
    if not fractions:
        return None
    numerator = math.lcm(*(fraction.numerator for fraction in fractions))
    length = numerator / math.gcd(*(fraction.denominator for fraction in fractions))
    if length > 10_000 * max(fractions):
        raise ModelError("the pulses have no common cycle. Make their intervals multiples of one.")
    return length


def _cycles(model: Model, period: float) -> Iterator[Course]:
    start, end = model.start, model.start + period
    firings = []
    for event in model.expansion.layout.events:
        pulse = dataclasses.replace(event.pulses[0], until=None)
        times = pulse.times(start, start, end)
        # A pulse at the start is also due at the end, which is the start of the next cycle.
        times = times[:-1] if times[0] == start else times
        firings += [(min(time, end), event.batches) for time in times]
    course = make_course(np.zeros(0), firings, breakpoints(model, start, end), end)
    return (course for _ in range(_MOST_CYCLES))


def _ever_longer(model: Model) -> Iterator[Course]:
    """Spans that begin at the slowest fixed rate's, so that slow change is not taken for rest."""
    table = model.expansion.table
    rows = table.rows[: table.flows]
    fixed = (rows["driver"] == ONE) & (rows["source"] < table.size) & (rows["coefficient"] > 0)
    rates = rows["coefficient"][fixed] if fixed.any() else np.ones(1)
    span = 1 / max(rates.min(), 1e-4 * rates.max())
    for doubling in range(_MOST_DOUBLINGS):
        yield make_course(np.zeros(0), [], np.zeros(0), model.start + span * 2**doubling)
