"""A study in an HDF5 file. The layout is in docs/studies.md. Loading runs no code from the file."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from stochvax.model.data import from_data
from stochvax.model.errors import ModelError
from stochvax.results import hdf5
from stochvax.results.in_place import reserve
from stochvax.results.runs import Runs
from stochvax.studies.sweeps.contents import DIMS, REASON, STATUS, Description
from stochvax.studies.sweeps.plan import as_data
from stochvax.studies.sweeps.study import Study

FORMAT, FORMAT_VERSION = "stochvax study", 1
# How netCDF, and so xarray, knows a dimension that has no labels.
_UNLABELLED = "This is a netCDF dimension but not a netCDF variable."


def load(path: str | PathLike[str]) -> Runs | Study:
    """Read what `Runs.save` or `sv.sweep` wrote. A study's values stay on disk until asked for."""
    try:
        with h5py.File(path, "r") as file:
            is_study = str(file.attrs.get("format")) == FORMAT
    except (OSError, TypeError):
        is_study = False
    return study_in(Path(path), read_description(Path(path))) if is_study else hdf5.load(path)


def study_in(path: Path, description: Description) -> Study:
    return Study(description, partial(datasets_of, path.absolute(), description))


@contextmanager
def datasets_of(path: Path, known: Description | None = None) -> Iterator[dict[Any, h5py.Dataset]]:
    """The arrays in a file, which must still hold the `known` study."""
    with hdf5.opened(path, FORMAT, FORMAT_VERSION) as file:
        index = json.loads(file["study"][()])
        if known is not None:
            is_same = json.dumps(index["settings"]) == json.dumps(known.settings)
            if not is_same or file["status"].shape[2] < known.replicates:
                raise ModelError("it now holds another study. Load it again.")
        yield _datasets(file, index)


def _datasets(file: h5py.File, index: Mapping[str, Any]) -> dict[Any, h5py.Dataset]:
    measures = {name: file[entry["dataset"]] for name, entry in index["measures"].items()}
    return {**measures, STATUS: file["status"], REASON: file["reason"]}


def read_description(path: Path) -> Description:
    with hdf5.opened(path, FORMAT, FORMAT_VERSION) as file:
        index = json.loads(file["study"][()])
        _, sets, replicates = file["status"].shape
        table = pd.DataFrame(index=pd.RangeIndex(sets, name="set"))
        for name, entry in index["sets"].items():
            column = file[entry["dataset"]]
            values = column[()] if column.dtype.kind in "iuf" else column.asstr()[()].tolist()
            if entry["is_json"]:
                values = [from_data(json.loads(text)) for text in values]
                is_flag = all(isinstance(value, bool) for value in values)
                values = pd.Series(values, dtype=bool if is_flag else object)
            table[name] = values
        shapes = {
            name: {dim: from_data(labels) for dim, labels in entry["dims"].items()}
            for name, entry in index["measures"].items()
        }
        settings = index["settings"]
        description = Description(settings, tuple(settings["scenarios"]), table, replicates, shapes)
        datasets = _datasets(file, index)
        for name, (shape, kind) in description.arrays().items():
            if (datasets[name].shape, datasets[name].dtype) != (shape, kind):
                raise ValueError(f"{datasets[name].name} does not fit the study")
        # What is missing from the description shows now, as damage to this file.
        study_in(path, description)
        return description


def lay_out(file: h5py.File, description: Description) -> dict[Any, int]:
    """Write all but the results, and say where in the file each array of those begins."""
    version = description.settings["version"]
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, stochvax_version=version)
    names = _Names()
    hdf5.write_array(file, "scenario", list(description.scenarios)).make_scale("scenario")
    hdf5.write_array(file, "set", np.arange(len(description.sets))).make_scale("set")
    file.create_dataset("replicate", (description.replicates,), "f4").make_scale(_UNLABELLED)
    dims: dict[Any, list[str]] = {STATUS: list(DIMS), REASON: list(DIMS[:2])}
    scales: dict[Any, str] = {}
    for name, shape in description.shapes.items():
        for dim, labels in shape.items():
            if (dim, labels) not in scales:
                scale = scales[dim, labels] = names.free(dim)
                hdf5.write_array(file, scale, _plain(list(labels), str)).make_scale(scale)
        dims[name] = [*DIMS, *(scales[each] for each in shape.items())]
    if "time" in file and (unit := description.settings["time_unit"]):
        file["time"].attrs["unit"] = unit
    stored = {name: names.free(name) for name in description.shapes}
    index = {
        "settings": description.settings,
        "measures": {
            name: {"dataset": stored[name], "dims": {k: as_data(x) for k, x in shape.items()}}
            for name, shape in description.shapes.items()
        },
        "sets": _write_sets(file, description.sets, names),
    }
    file["study"] = json.dumps(index)
    offsets = {}
    for key, (size, kind) in description.arrays().items():
        dataset = reserve(file, stored.get(key, key[0]), size, kind)
        for axis, dim in enumerate(dims[key]):
            dataset.dims[axis].attach_scale(file[dim])
        offsets[key] = dataset.id.get_offset() or 0
    return offsets


def _write_sets(file: h5py.File, sets: pd.DataFrame, names: "_Names") -> dict[str, Any]:
    entries = {}
    for name, column in sets.items():
        values = column.tolist()
        is_text = all(isinstance(value, str) for value in values)
        plain = values if is_text else _plain(values, lambda value: json.dumps(as_data(value)))
        dataset = names.free(str(name))
        hdf5.write_array(file, dataset, plain, ["set"])
        entries[str(name)] = {
            "dataset": dataset,
            "is_json": isinstance(plain, list) and not is_text,
        }
    if entries:
        file.attrs["coordinates"] = " ".join(str(entry["dataset"]) for entry in entries.values())
    return entries


def _plain(values: list[Any], as_text: Any) -> Any:
    """An array if they are all numbers, and else a list of text."""
    if all(type(value) in (int, float) for value in values):
        numbers = np.array(values)
        if numbers.dtype != object:
            return numbers
    return [as_text(value) for value in values]


class _Names:
    """Names for datasets: the user's own, as far as HDF5 and netCDF allow, and each just once."""

    def __init__(self) -> None:
        self.taken = {*DIMS, "status", "reason", "study"}

    def free(self, wanted: str) -> str:
        name = re.sub(r"^\W|[/\s\x00]", "_", wanted)
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name
