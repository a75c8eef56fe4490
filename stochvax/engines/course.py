"""What every engine is given: the stops to make, the replicates' states, and arrays to fill."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stochvax.engines.streams import Stream
from stochvax.model.table import Floats, Records

# Why a replicate stopped. FULL is about the ledger's journal, and those after it are failures.
DONE, HALTED, REACHED, FULL, BAD_RATE, BAD_AMOUNT, STIFF, STALLED = range(8)

STOP = np.dtype(
    [
        ("time", "f8"),
        ("output", "i8"),  # the row of the record to fill, or -1
        ("before", "i8"),  # the row of `Record.before` to fill, or -1
        ("first", "i8"),  # the range of `Course.events` that fire here
        ("last", "i8"),
        ("jumps", "i8"),  # whether this is a breakpoint
    ]
)
EVENT = np.dtype([("first", "i8"), ("last", "i8")])  # a range of the table's batches
CLOCK = np.dtype(
    [
        ("time", "f8"),
        ("stop", "i8"),  # the next stop to make
        ("status", "i8"),
        ("culprit", "i8"),  # the row with a bad rate, or the batch with a bad amount
        ("value", "f8"),  # what was bad
        # A run that watches a total ends with REACHED when that is `high` or more, or when it is
        # `low` or less once `armed`, which it is from when the total is first above `low`.
        ("low", "f8"),
        ("high", "f8"),
        ("armed", "i8"),
    ]
)


class Course(NamedTuple):
    """Every time at which something is recorded, a pulse fires or a rate jumps, in order."""

    stops: Records
    events: Records


class States(NamedTuple):
    """A row for each replicate. Counts include the spring and the sink."""

    clocks: Records
    streams: Stream
    counts: Floats
    cumulative: Floats
    outcomes: Floats

    def take(self, rows: Any) -> "States":
        """A copy of some rows."""
        return States(*(np.array(column[rows], order="C") for column in self))


class Record(NamedTuple):
    """Results by replicate and output. `before` has the counts at outputs where a pulse fires."""

    counts: NDArray[Any]
    cumulative: NDArray[Any]
    outcomes: Floats
    before: NDArray[Any]


def make_course(
    outputs: Floats, firings: list[tuple[float, slice]], jumps: Floats, end: float
) -> Course:
    """`firings` holds each event's time and batches, in the order in which they apply."""
    batches = defaultdict(list)
    for time, span in firings:
        batches[time].append((span.start, span.stop))
    fired = np.array(sorted(batches), dtype=float)
    times = np.unique(np.concatenate([outputs, fired, jumps, [end]]))
    stops = np.zeros(len(times), STOP)
    stops["time"], stops["output"], stops["before"] = times, -1, -1
    stops["output"][np.searchsorted(times, outputs)] = np.arange(len(outputs))
    stops["jumps"][np.searchsorted(times, jumps)] = 1
    counts = np.zeros(len(times), dtype=int)
    counts[np.searchsorted(times, fired)] = [len(batches[time]) for time in fired.tolist()]
    stops["last"] = np.cumsum(counts)
    stops["first"] = stops["last"] - counts
    both = (counts > 0) & (stops["output"] >= 0)
    stops["before"][both] = np.arange(both.sum())
    events = np.array([span for time in fired.tolist() for span in batches[time]], dtype=EVENT)
    return Course(stops, events)
