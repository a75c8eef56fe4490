"""Writing a file so that a failure leaves what was there before."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stochvax.model.errors import ModelError


def check_writable(path: str | os.PathLike[str], *, overwrite: bool) -> Path:
    """Refuse a path that cannot be written, so that no work is done in vain."""
    target = Path(path)
    if target.is_dir():
        raise ModelError(f"{target} is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise ModelError(
            f"cannot write {target}: there is no folder {target.parent}. Make it first."
        )
    if not os.access(target.parent, os.W_OK):
        raise ModelError(f"cannot write {target}: its folder is read-only. Choose another.")
    if target.exists() and not overwrite:
        raise ModelError(
            f"{target} exists. Choose another name, or give overwrite=True (--overwrite)."
        )
    return target


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` only when it is whole."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise ModelError(f"cannot write {path}: {reason}. Nothing was changed.") from None
    finally:
        draft.unlink(missing_ok=True)
