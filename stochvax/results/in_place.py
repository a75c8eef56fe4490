"""HDF5 datasets that are filled without HDF5, so that a kill cannot break their file.

HDF5 rewrites its own records as it writes, and a break among those can lose the whole file. A
contiguous dataset is a plain stretch of bytes, and filling that touches no record.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray


class _Patient(io.FileIO):
    """Keeps a failed write from HDF5, which cannot close a file after one."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            write_all(super(), data)
        except OSError as error:
            self.error = error
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = error
            return size or 0


@contextmanager
def new_file(path: Path) -> Iterator[h5py.File]:
    """A file to lay out. A full disk is a plain `OSError`."""
    with _Patient(path, "w+") as raw:
        try:
            with h5py.File(raw, "w", track_order=True) as file:
                yield file
        finally:
            if raw.error is not None:
                raise raw.error


def reserve(file: h5py.File, name: str, shape: tuple[int, ...], kind: Any) -> h5py.Dataset:
    """A dataset that has its place in the file from the start. It reads as zeros."""
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    settings.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    stored = h5py.h5t.py_create(kind, logical=True)
    links = h5py.h5p.create(h5py.h5p.LINK_CREATE)
    links.set_char_encoding(h5py.h5t.CSET_UTF8)
    space = h5py.h5s.create_simple(shape)
    return h5py.Dataset(h5py.h5d.create(file.id, name.encode(), stored, space, settings, links))


class FileArray:
    """A reserved dataset as a flat array that takes slices."""

    def __init__(self, file: io.FileIO, offset: int, kind: np.dtype[Any]) -> None:
        self.file, self.offset, self.kind = file, offset, kind

    def __getitem__(self, part: slice) -> NDArray[Any]:
        self.file.seek(self.offset + part.start * self.kind.itemsize)
        return np.frombuffer(
            self.file.read((part.stop - part.start) * self.kind.itemsize), self.kind
        )

    def __setitem__(self, part: slice, values: Any) -> None:
        self.file.seek(self.offset + part.start * self.kind.itemsize)
        write_all(self.file, np.asarray(values, self.kind).tobytes())


def write_all(file: Any, data: Any) -> None:
    """On a disk that is nearly full, a write can stop short without an error."""
    left = memoryview(data)
    while left:
        left = left[file.write(left) :]
