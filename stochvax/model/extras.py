"""Importing the libraries that only some users need."""

import importlib
from types import ModuleType

from stochvax.model.errors import ModelError


def require(module: str, extra: str) -> ModuleType:
    """A module that comes with one of the package's extras."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ModelError(
            f"this needs {module}, which cannot be imported ({error}). "
            f"In the stochvax folder, run: pip install '.[{extra}]'"
        ) from None
