"""One run before all the others. It finds bad input early, and the shape of what is kept."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from types import CodeType
from typing import Any

from stochvax.model.errors import ModelError, at
from stochvax.model.model import Model
from stochvax.results.runs import Runs
from stochvax.running.subject import run_subject, times_of
from stochvax.studies.sweeps.changes import varied
from stochvax.studies.sweeps.chunks import Finished, Job, reason_of
from stochvax.studies.sweeps.contents import DIMS, Description
from stochvax.studies.sweeps.measures import Keep, Measure, Reading, read, readers
from stochvax.studies.sweeps.plan import Plan, as_data, digest, seed_of_set
from stochvax.version import __version__

_CHUNK_BYTES = 2**23
_STATE_BYTES = 200


@dataclass(frozen=True)
class Trial:
    """`most_runs` is how many runs a chunk has room for."""

    job: Job
    description: Description
    finished: Finished
    most_runs: int


def run_trial(plan: Plan, times: Iterable[float] | None, keep: Keep) -> Trial:
    if times is not None:
        times = times_of(plan.subject, times, -float("inf"))
    errors: list[Exception] = []
    for row in plan.trial_rows():
        seed = None if plan.options.seed is None else seed_of_set(plan.options.seed, row)
        options = dataclasses.replace(plan.options, seed=seed, threads=1)
        models = plan.models(row)
        wanted = readers(keep, list(models.values())) if models else {}
        for scenario in range(len(plan.scenarios)):
            try:
                subject = varied(plan.subject, plan.changes(scenario, row))
                runs = run_subject(subject, times, options, range(1))
            except Exception as error:
                errors.append(error)
                continue
            readings = {}
            try:
                for name, reader in wanted.items():
                    with at(f'keep "{name}"'):
                        readings[name] = read(reader, runs)
            except Exception as error:
                if isinstance(reader, Measure):
                    raise
                errors.append(error)
                continue
            job = Job(plan.subject, runs.times, plan.options, wanted, _shapes(readings))
            values = {name: reading.values for name, reading in readings.items()}
            kept = sum(array.nbytes for array in (*runs.record, *values.values()))
            return Trial(
                job,
                _describe(plan, job, runs, models.values()),
                Finished(scenario, row, range(1), values),
                max(_CHUNK_BYTES // (kept + _STATE_BYTES), 1),
            )
    if len(errors) == 1:
        raise errors[0]
    raise ModelError(
        f"all {len(errors)} runs that were tried failed. The first: {reason_of(errors[0])}"
    ) from errors[0]


def _shapes(readings: dict[str, Reading]) -> dict[str, dict[str, tuple[object, ...]]]:
    for name, reading in readings.items():
        for dim in set(reading.shape).intersection(DIMS):
            raise ModelError(f'keep "{name}": a study has its own dimension "{dim}". Rename it.')
    return {name: reading.shape for name, reading in readings.items()}


def _describe(plan: Plan, job: Job, runs: Runs, models: Iterable[Model]) -> Description:
    subject, options = plan.subject, plan.options
    functions = [getattr(subject, name, None) for name in ("build", "step")]
    functions += job.readers.values()
    settings = {
        "version": __version__,
        "subject": None if isinstance(subject, Model) else type(subject).__name__,
        "settings": {name: as_data(x) for name, x in getattr(subject, "settings", {}).items()},
        "scenarios": {name: as_data(changes) for name, changes in plan.scenarios.items()},
        "engine": options.engine,
        "seed": options.seed,
        "tolerance": options.tolerance,
        "histories": options.histories,
        "times": runs.times.tolist(),
        "keep": {name: as_data(reader) for name, reader in job.readers.items()},
        "time_unit": runs.model.time_unit,
        "model": digest([as_data(model) for model in models]),
        "sets": digest([[name, as_data(column.tolist())] for name, column in plan.sets.items()]),
        "code": digest([_instructions(function) for function in functions]),
    }
    return Description(settings, tuple(plan.scenarios), plan.sets, options.replicates, job.shapes)


def _instructions(function: Any) -> Any:
    """What a function does, without its comments, its docstring or its place in its file."""

    def flat(value: Any) -> Any:
        if isinstance(value, CodeType):
            return [value.co_code.hex(), value.co_names, flat(value.co_consts)]
        if isinstance(value, frozenset):
            return sorted(map(repr, value))
        if isinstance(value, tuple):
            return [flat(None if item is function.__doc__ else item) for item in value]
        return repr(value)

    return flat(getattr(function, "__code__", None))
