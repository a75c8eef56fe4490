"""Opening a study's file to write: afresh, to go on, or with room for more replicates."""

import io
import json
import math
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from stochvax.model.errors import ModelError
from stochvax.results.files import replacing
from stochvax.results.in_place import FileArray, new_file
from stochvax.studies.sweeps.chunks import Finished
from stochvax.studies.sweeps.contents import (
    BLOCK,
    DONE,
    FAILED,
    REASON,
    STATUS,
    Description,
    Store,
)
from stochvax.studies.sweeps.files import datasets_of, lay_out, read_description
from stochvax.studies.sweeps.study import Opener
from stochvax.studies.sweeps.summary import blocks
from stochvax.studies.sweeps.trial import Trial

_MEND = "Choose another name, or give overwrite=True (--overwrite) to lose what it holds."
_MOST_SHOWN = 60
_IN_WORDS = {
    "model": "the model that is built differs",
    "sets": "the parameter sets differ (a Latin hypercube needs the same seed)",
    "code": "the code of build, of step or of a function in keep differs",
}


class FileStore(Store):
    def __init__(
        self, description: Description, file: io.FileIO, offsets: Mapping[Any, int]
    ) -> None:
        kinds = description.arrays()
        super().__init__(
            description, {name: FileArray(file, offsets[name], kinds[name][1]) for name in kinds}
        )
        self.file = file

    def put(self, finished: list[Finished]) -> None:
        with self._explained():
            super().put(finished)

    def secure(self) -> None:
        with self._explained():
            os.fsync(self.file.fileno())

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ModelError(
                f"cannot write {self.file.name}: {error.strerror}. The runs that it holds are "
                "safe. Make room, and run the same study again to go on."
            ) from None


def stored_study(path: Path, overwrite: bool) -> Description | None:
    if not path.exists():
        return None
    try:
        return read_description(path)
    except ModelError as error:
        if overwrite:
            return None
        raise ModelError(f"{error} {_MEND}") from None


@contextmanager
def open_store(
    path: Path, stored: Description | None, trial: Trial, overwrite: bool
) -> Iterator[Store]:
    if stored is not None and (difference := _difference(path, stored, trial)):
        if not overwrite:
            raise ModelError(f"{path} holds another study: {difference}. {_MEND}")
        stored = None
    description = trial.description
    if stored is not None and stored.replicates >= description.replicates:
        description = stored
    if description is not stored or _offsets(path) is None:
        source = None if stored is None else (stored, partial(datasets_of, path))
        create(path, description, source)
    try:
        file = io.FileIO(path, "r+")
    except OSError as error:
        raise ModelError(f"cannot write {path}: {error.strerror}. Nothing was changed.") from None
    with file:
        store = FileStore(description, file, _offsets(path) or {})
        yield store
        store.secure()


def _difference(path: Path, stored: Description, trial: Trial) -> str:
    """The first way in which a file's study is not this one, if there is one."""
    for name, value in trial.description.settings.items():
        theirs, ours = stored.settings.get(name), json.loads(json.dumps(value))
        if json.dumps(theirs) == json.dumps(ours):
            continue
        if name in _IN_WORDS:
            return _IN_WORDS[name]
        if isinstance(ours, dict) and isinstance(theirs, dict):
            if list(ours) != list(theirs):
                ours, theirs = list(ours), list(theirs)
            else:
                key = next(key for key in ours if json.dumps(ours[key]) != json.dumps(theirs[key]))
                name, ours, theirs = f'"{key}" in {name}', ours[key], theirs[key]
        if max(len(str(ours)), len(str(theirs))) > _MOST_SHOWN:
            return f"it differs in {name}"
        return f"it has {theirs} for {name}, and this has {ours}"
    if stored.arrays().keys() != trial.description.arrays().keys() or not _repeats(path, trial):
        return "one of its runs now gives other values, so some code or input has changed"
    return "" if stored.shapes == trial.description.shapes else "what it keeps has other labels"


def _repeats(path: Path, trial: Trial) -> bool:
    """This finds what no description holds, such as a file that a function reads."""
    run = (trial.finished.scenario, trial.finished.row, slice(1))
    with datasets_of(path) as datasets:
        if datasets[STATUS][run][0] != DONE:
            return bool(datasets[STATUS][run][0] != FAILED)
        pairs = [(datasets[name][run], ours) for name, ours in trial.finished.values.items()]
    # Another machine may round otherwise.
    return all(a.shape == b.shape and np.allclose(a, b, 1e-6, 1e-12, True) for a, b in pairs)


def _offsets(path: Path) -> dict[Any, int] | None:
    """None if a tool has compressed the file, which must then be laid out again."""
    with datasets_of(path) as datasets:
        offsets = {name: dataset.id.get_offset() for name, dataset in datasets.items()}
    return None if None in offsets.values() else offsets


def create(path: Path, description: Description, source: tuple[Description, Opener] | None) -> None:
    """A file with the runs of `source`, if any.

    Every other value is written too, as NaN, so a disk that is too small shows before the work.
    """
    arrays = description.arrays()
    needed = sum(math.prod(shape) * kind.itemsize for shape, kind in arrays.values())
    if needed > (free := shutil.disk_usage(path.resolve().parent).free):
        raise ModelError(
            f"{path} needs {needed / 1e6:,.1f} MB, and the disk has {free / 1e6:,.1f} MB free. "
            "Make room, or keep less. Nothing was changed."
        )
    with replacing(path) as draft:
        with new_file(draft) as file:
            offsets = lay_out(file, description)
        with io.FileIO(draft, "r+") as raw:
            store = FileStore(description, raw, offsets)
            for name in description.shapes:
                size = math.prod(arrays[name][0])
                for first in range(0, size, BLOCK):
                    blank = np.full(min(BLOCK, size - first), np.nan)
                    store.arrays[name][first : first + len(blank)] = blank
            if source is not None:
                for name, begin, values in _contents(*source, description.replicates):
                    store.arrays[name][begin : begin + values.size] = values.ravel()


def _contents(
    stored: Description, opener: Opener, replicates: int
) -> Iterator[tuple[Any, int, Any]]:
    """Stretches of a study's arrays, and where each begins in a file with this many replicates."""
    scenarios, sets, _ = stored.size
    with opener() as datasets:
        for name, dataset in datasets.items():
            width = math.prod(dataset.shape[3:])
            for scenario in range(scenarios):
                if name == REASON:
                    for rows, _ in blocks(sets, 1, dataset.dtype.itemsize):
                        yield name, scenario * sets + rows.start, dataset[scenario, rows]
                    continue
                for rows, columns in blocks(sets, stored.replicates, width):
                    for row, values in enumerate(dataset[scenario, rows, columns], rows.start):
                        run = (scenario * sets + row) * replicates + columns.start
                        yield name, run * width, values
