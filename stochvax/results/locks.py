"""One writer for a file, by a lock that the system lets go of when its holder dies."""

import glob
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from errno import EACCES, EAGAIN
from pathlib import Path

from stochvax.model.errors import ModelError

# A record lock, unlike flock, is not passed to a forked worker, which might outlive its parent.
# But it does not keep apart the threads of one process, and this does.
_held: set[Path] = set()
_guard = threading.Lock()


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """The lock is on a file beside `path`, which so stays open to readers."""
    real = path.resolve()
    lock = real.with_name(f".{real.name}.lock")
    try:
        with _guard:
            descriptor = None if lock in _held else _take(lock)
            if descriptor is None:
                raise ModelError(
                    f"{path} is being written by another study. Wait, or choose another name."
                )
            _held.add(lock)
    except OSError as error:
        raise ModelError(f"cannot lock {path}: {error.strerror}. Nothing was changed.") from None
    try:
        # The drafts of a writer that was killed.
        for draft in real.parent.glob(f".{glob.escape(real.name)}.{'[0-9a-f]' * 8}.part"):
            draft.unlink(missing_ok=True)
        yield
    finally:
        with suppress(OSError):
            lock.unlink()
        os.close(descriptor)
        _held.discard(lock)


def _take(lock: Path) -> int | None:
    while True:
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock(descriptor)
        except OSError as error:
            os.close(descriptor)
            if error.errno in (EACCES, EAGAIN):
                return None
            raise
        # The last holder may have removed the file since it was opened here.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
