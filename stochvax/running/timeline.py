"""The course of a run: its outputs, pulses and breakpoints on one line."""

import numpy as np

from stochvax.engines.breakpoints import Breakpoints
from stochvax.engines.course import Course, make_course
from stochvax.engines.engine import once
from stochvax.model.model import Model
from stochvax.model.parts import same_time
from stochvax.model.table import Floats


def plan_course(
    model: Model, outputs: Floats, *, end: float | None = None, after: float | None = None
) -> Course:
    """The course to `end`, by default the last output.

    It is from the model's start, or for a run that has already made its stops up to `after`.
    """
    begin = model.start if after is None else after
    end = float(outputs[-1]) if end is None else end
    marks, firings = np.append(outputs, end), []
    for event in model.expansion.layout.events:
        times = _snapped(event.pulses[0].times(model.start, begin, end), marks)
        if after is not None:
            times = [time for time in times if time > after and not same_time(time, after)]
        firings += [(time, event.batches) for time in times]
    return make_course(outputs, firings, breakpoints(model, begin, end), end)


def breakpoints(model: Model, begin: float, end: float) -> Floats:
    """When a rate or a weight jumps."""
    table = model.expansion.table
    programs = (table.program, table.occasional) if model.outcomes else (table.program,)
    finders = once(model, "breakpoints", lambda: [Breakpoints(program) for program in programs])
    return np.concatenate([finder.between(begin, end) for finder in finders])


def _snapped(times: list[float], marks: Floats) -> list[float]:
    """A pulse meant for an output time must not miss it by rounding, as 0.1 * 3 misses 0.3."""
    nearest = marks[np.searchsorted((marks[1:] + marks[:-1]) / 2, times)].tolist()
    return [
        mark if same_time(mark, time) else time for mark, time in zip(nearest, times, strict=True)
    ]
