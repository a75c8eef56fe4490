"""Means and variances over replicates, in memory that does not grow with their number."""

from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from stochvax.model.model import Model
from stochvax.model.table import Floats
from stochvax.running.options import Options
from stochvax.running.progress import tracking
from stochvax.running.subject import Subject, run_subject
from stochvax.studies.validation.measures import Measures, summed

_NUMBERS_AT_ONCE = 2**22
# Enough for the cores of most machines. Were it the number of threads, sums would depend on that.
_FEWEST_AT_ONCE = 64


class Sample(NamedTuple):
    """The measures by time. `emptied` is the share of runs with nobody in each of the groups."""

    replicates: int
    mean: Floats
    variance: Floats
    emptied: Floats


def draw(
    subject: Subject,
    model: Model,
    times: Floats,
    options: Options,
    measures: Measures,
    replicates: range,
) -> Sample:
    width = len(times) * (model.space.size + model.expansion.layout.counters)
    at_once = max(_NUMBERS_AT_ONCE // width, _FEWEST_AT_ONCE)
    mean, squares = np.zeros((2, len(times), len(measures.items)))
    emptied = np.zeros((len(times), measures.groups.shape[0]))
    # A single batch shows its own progress, which is finer.
    is_single = len(replicates) <= at_once
    task = f"Simulating ({options.engine})"
    with nullcontext(lambda share: None) if is_single else tracking(task) as show:
        for done in range(0, len(replicates), at_once):
            record = run_subject(subject, times, options, replicates[done : done + at_once]).record
            values = measures.read(record)
            own, added = values.mean(axis=0), len(values)
            squares += ((values - own) ** 2).sum(axis=0)
            squares += (own - mean) ** 2 * (done * added / (done + added))
            mean += (own - mean) * (added / (done + added))
            emptied += (summed(measures.groups, record.counts) == 0).sum(axis=0)
            show((done + added) / len(replicates))
    return Sample(len(replicates), mean, squares / (len(replicates) - 1), emptied / len(replicates))
