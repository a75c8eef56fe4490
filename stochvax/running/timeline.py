"""The course of a run: its outputs, pulses and breakpoints on one line."""

from itertools import pairwise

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
    events = model.expansion.layout.events
    due = [event.pulses[0].times(model.start, begin, end) for event in events]
    steps = once(model, "steps", lambda: Breakpoints(model.expansion.table.occasional).listed)
    # Of times that differ by rounding alone the last stands for all, whatever the outputs are.
    marks = np.unique(np.concatenate([steps, *due])).tolist()
    marks = np.array([a for a, b in pairwise([*marks, np.inf]) if not same_time(a, b)])
    *snapped, end = _snapped([*outputs.tolist(), end], marks)
    firings = [
        (time, event.batches)
        for event, times in zip(events, due, strict=True)
        for time in _snapped(times, marks)
        if after is None or (time > after and not same_time(time, after))
    ]
    return make_course(np.array(snapped), firings, breakpoints(model, begin, end), end)


def breakpoints(model: Model, begin: float, end: float) -> Floats:
    """When a rate or a weight jumps."""
    table = model.expansion.table
    programs = (table.program, table.occasional) if model.outcomes else (table.program,)
    finders = once(model, "breakpoints", lambda: [Breakpoints(program) for program in programs])
    return np.concatenate([finder.between(begin, end) for finder in finders])


def _snapped(times: list[float], marks: Floats) -> list[float]:
    """A time meant for a mark must not miss it by rounding, as 0.1 * 3 misses 0.3."""
    if not len(marks):
        return times
    nearest = marks[np.searchsorted((marks[1:] + marks[:-1]) / 2, times)].tolist()
    return [
        mark if same_time(mark, time) else time for mark, time in zip(nearest, times, strict=True)
    ]
