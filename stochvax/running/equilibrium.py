"""The expected counts at the start, which for an `Equilibrium` means settling the ODE."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache, partial

import numpy as np

from stochvax.engines.course import Course, States, make_course
from stochvax.engines.engine import Flag, once
from stochvax.engines.ode import Ode
from stochvax.engines.rest import nearby_rest, towards_limit
from stochvax.model.errors import ModelError, at
from stochvax.model.formula import JUMPS, TIME
from stochvax.model.frozen import FrozenMap
from stochvax.model.model import Model, held_at_start
from stochvax.model.parts import Equilibrium, Flow, Pulse, same_time
from stochvax.model.personal.checks import check_settled
from stochvax.model.personal.parts import Duration
from stochvax.model.scope import CLOCK, SCHEDULES
from stochvax.model.table import ONE, Floats
from stochvax.model.vaccines import Campaign, Routine
from stochvax.running.states import new_record, new_states
from stochvax.running.threads import check_clocks, interruptibly
from stochvax.running.timeline import breakpoints

_MOST_CYCLES, _CYCLES_PER_SHORTCUT = 5_000, 16
_LONGEST_SPAN = 50_000  # in mean waiting times of the slowest fixed rate
_SOLVER_TOLERANCE = 1e-10
# Settled means that no count moves by more than these shares of itself and of the population.
_OWN_SHARE, _POPULATION_SHARE = 1e-8, 1e-13


def expected_start(model: Model) -> Floats:
    """The counts just before any event at the start."""
    equilibrium = model.initial
    if not isinstance(equilibrium, Equilibrium):
        return model.expansion.initial

    counts = once(model, "equilibrium", lambda: _settle(*_before(model, equilibrium)))
    check_settled(model.personal, model.expansion.layout, equilibrium.without, counts)
    return counts


@dataclasses.dataclass(frozen=True)
class _Structure:
    """What a model is before its start, but for its numbers. `model` is any one that has it."""

    key: tuple[object, ...]
    equilibrium: Equilibrium
    model: Model = dataclasses.field(compare=False)


def _before(model: Model, equilibrium: Equilibrium) -> tuple[_Structure, FrozenMap]:
    """Scenarios that agree in these two share one equilibrium."""
    key = (model.expansion.layout, model.deliveries, model.vaccines, model.personal)
    parameters = FrozenMap({**model.parameters, **equilibrium.parameters})
    return _Structure(key, equilibrium, model), parameters


@lru_cache(maxsize=8)
def _any_settling_model(structure: _Structure) -> Model:
    return settling_model(structure.model, structure.equilibrium)


def settling_model(model: Model, equilibrium: Equilibrium) -> Model:
    """The model with only what acts before the start."""
    without = equilibrium.without
    declared = [[f] if isinstance(f, Flow) else f.flows(model.space) for f in model.flows]
    # A flow with a rate stays, at rest, as a vaccine may name it.
    flows = [
        dataclasses.replace(flow, rate=0) if flow.name in without else flow
        for flow in itertools.chain(*declared)
        if flow.name not in without or flow.rate is not None
    ]
    events, moves = [], {flow.name for flow in flows}
    for event in model.events:
        pulses = [event] if isinstance(event, Pulse) else event.pulses(model.space)
        names = {pulse.name for pulse in pulses}
        if _is_under_way(pulses[0], model.start) and names.isdisjoint(without):
            events.append(event)
            moves |= names
    deliveries = [
        each
        for each in model.deliveries
        if each.established
        and each.name not in without
        and (not isinstance(each, Campaign) or _is_under_way(each.timing, model.start))
    ]
    moves |= {each.name for each in deliveries if not isinstance(each, Routine)}
    deliveries = [each for each in deliveries if not isinstance(each, Routine) or each.on in moves]
    moves |= {each.name for each in deliveries}
    stages = [
        dataclasses.replace(each, restarts=[name for name in each.restarts if name in moves])
        for each in model.personal
        if isinstance(each, Duration) and each.stages
    ]
    return dataclasses.replace(
        model,
        parameters={**model.parameters, **equilibrium.parameters},
        flows=flows,
        events=events,
        vaccines=[
            dataclasses.replace(each, duration=math.inf) if each.waning in without else each
            for each in model.vaccines
        ],
        deliveries=deliveries,
        personal=stages,
        initial=equilibrium.guess,
        outcomes=(),
    )


def _is_under_way(pulse: Pulse, start: float) -> bool:
    first = min(pulse.first_times(start), default=math.inf)
    return pulse.every is not None and (
        first <= start + pulse.every or same_time(first, start + pulse.every)
    )


@lru_cache(maxsize=32)
def _settle(structure: _Structure, parameters: FrozenMap) -> Floats:
    with at("equilibrium"):
        model = _any_settling_model(structure)
        changes = {name: x for name, x in parameters.items() if x != model.parameters[name]}
        model = model.with_parameters(changes) if changes else model
        period = cycle_length(model, structure.equilibrium.period)
        if _reads_time(model):
            model = held_at_start(model, (SCHEDULES,) if period else (SCHEDULES, CLOCK))
        states = new_states(model, model.expansion.initial, None, range(1))
        unrest: list[float] = []
        job = partial(_run_until_settled, model, period, states, unrest)
        interruptibly([job], "Finding the equilibrium", partial(_share_settled, unrest))
    counts = states.counts[0, : model.space.size]
    counts[counts < _POPULATION_SHARE * counts.sum()] = 0
    return counts


def _reads_time(model: Model) -> bool:
    layout = model.expansion.layout
    moves = (*(block.expanded for block in layout.blocks.values()), *layout.people)
    values = (value for rows in moves for value in (rows.amount, rows.share))
    return any(value.varies & (TIME | JUMPS) for value in values)


def _run_until_settled(
    model: Model, period: float | None, states: States, unrest: list[float], halt: Flag
) -> None:
    """`unrest` gets each span's greatest change, as a multiple of what counts as settled."""
    counts, clock = states.counts[0, : model.space.size], states.clocks[0]
    ode, record, recent = Ode(model, tolerance=_SOLVER_TOLERANCE), None, []
    for course, is_long_enough in _cycles(model, period) if period else _ever_longer(model):
        recent.append(counts.copy())
        record = record or new_record(model, course, 1, False)
        clock["time"], clock["stop"] = model.start - (period or 0), 0
        ode.run(course, states, record, halt)
        check_clocks(model, states.clocks)
        allowed = _OWN_SHARE * counts + _POPULATION_SHARE * (counts.sum() or 1.0)
        changes = abs(counts - recent[-1]) / allowed
        unrest.append(changes.max())
        if halt[0] or (is_long_enough and unrest[-1] <= 1):
            return
        if not period and (rest := nearby_rest(ode, counts)) is not None:
            counts[:] = rest
            return
        if period and len(recent) == _CYCLES_PER_SHORTCUT:
            counts[:], recent = towards_limit(np.array([*recent, counts])), []
    moving = model.space.describe(int(np.argmax(changes)))
    raise ModelError(
        f"the ODE does not settle: {moving} keeps changing. If the model cycles by itself, give "
        "the length of its cycle as period=. If the population grows, give the starting counts."
    )


def _share_settled(unrest: list[float]) -> float:
    if len(unrest) < 2 or unrest[0] <= 1:
        return 0.0
    return 1 - math.log(max(min(unrest), 1.0)) / math.log(unrest[0])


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


def _cycles(model: Model, period: float) -> Iterator[tuple[Course, bool]]:
    start, end = model.start, model.start + period
    firings = []
    for event in model.expansion.layout.events:
        pulse = dataclasses.replace(event.pulses[0], until=None)
        times = pulse.times(start, start, end)
        # A pulse at the start is also due at the end, which is the start of the next cycle.
        times = times[:-1] if times[0] == start else times
        firings += [(min(time - period, start), event.batches) for time in times]
    course = make_course(np.zeros(0), firings, breakpoints(model, start - period, start), start)
    return ((course, True) for _ in range(_MOST_CYCLES))


def _ever_longer(model: Model) -> Iterator[tuple[Course, bool]]:
    """Doubling spans. In one shorter than the slowest fixed rate's, slow change looks like rest."""
    table = model.expansion.table
    rows = table.rows[: table.flows]
    fixed = (rows["driver"] == ONE) & (rows["source"] < table.size) & (rows["coefficient"] > 0)
    rates = rows["coefficient"][fixed] if fixed.any() else np.ones(1)
    span, slow = 100 / rates.max(), 1 / max(rates.min(), 1e-4 * rates.max())
    while span < _LONGEST_SPAN * slow:
        yield make_course(np.zeros(0), [], np.zeros(0), model.start + span), span >= slow
        span *= 2
