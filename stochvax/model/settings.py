"""Checking a scenario's settings against their annotations."""

import inspect
import math
import numbers
import types
import typing
from typing import Any, ClassVar, Literal

from stochvax.model.errors import ModelError, unknown

_WORDS = {float: "a number", int: "a whole number", bool: "true or false", str: "text"}


def annotated(cls: type) -> dict[str, Any]:
    """The public attributes that a class itself annotates, but for class variables."""
    try:
        annotations = inspect.get_annotations(cls, eval_str=True)
    except NameError:
        annotations = inspect.get_annotations(cls)
    return {
        name: kind
        for name, kind in annotations.items()
        if not name.startswith("_")
        and ClassVar not in (kind, typing.get_origin(kind))
        and not (isinstance(kind, str) and "ClassVar" in kind)
    }


def checked(value: Any, kind: Any) -> Any:
    """`value` as the plain type that `kind` names. Other annotations are left to the model."""
    origin, choices = typing.get_origin(kind), typing.get_args(kind)
    if origin is Literal:
        for choice in choices:
            if str(choice) == str(value) or (isinstance(value, numbers.Real) and choice == value):
                return choice
        raise unknown("value", value, choices)
    if origin in (typing.Union, types.UnionType):
        errors = []
        for choice in choices:
            try:
                return checked(value, choice)
            except ModelError as error:
                errors.append(error)
        raise errors[0]
    if kind is types.NoneType and value is not None:
        raise ModelError(f"it must be None, not {value!r}.")
    if kind not in _WORDS:
        return value
    value = value.item() if hasattr(value, "item") and getattr(value, "size", 0) == 1 else value
    is_number = (
        isinstance(value, int | float) and not isinstance(value, bool) and not math.isnan(value)
    )
    if kind is float and is_number:
        return float(value)
    if kind is int and is_number and float(value).is_integer():
        return int(value)
    if kind in (bool, str) and isinstance(value, kind):
        return value
    raise ModelError(f"it must be {_WORDS[kind]}, not {value!r}.")
