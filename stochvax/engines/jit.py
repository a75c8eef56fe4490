"""How kernels are compiled and cached, and the few machine operations that they need."""

import hashlib
import logging
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Self, TypeVar, cast

import numba
import numpy as np
import platformdirs
from llvmlite import ir
from numba import types
from numba.core import event
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without numba's reference counts, which are atomic and
# would cost more than an event.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_config: Any = numba.config
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (stochvax[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_COMPILED_FROM = ("stochvax.engines", "stochvax.model.table")


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk."""
    is_cached = _cache_folder(function.__module__) is not None
    usual = _config.CACHE_LOCATOR_CLASSES
    _config.CACHE_LOCATOR_CLASSES = f"{__name__}.{ContentLocator.__name__}"
    try:
        options: dict[str, Any] = {"nogil": True, "cache": is_cached, "no_cfunc_wrapper": True}
        return cast(Function, numba.njit(**options, **_OPTIONS)(function))
    finally:
        _config.CACHE_LOCATOR_CLASSES = usual


def routine(function: Function) -> Function:
    """Let kernels call a function."""
    return _for_kernels(function, forceinline=False)


def inline(function: Function) -> Function:
    """Let kernels call a function, at no cost for the call."""
    return _for_kernels(function, forceinline=True)


def _for_kernels(function: Function, forceinline: bool) -> Function:
    """Python still gets the plain function, so no time goes on compiling a wrapper for it."""
    bare: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(forceinline=forceinline, **bare, **_OPTIONS)(function)
    # register_jitable would compile it again for each kind of caller.
    function.__dict__["_numba_type_"] = numba.typeof(compiled)
    function.__dict__["compiled"] = compiled  # the type holds it only weakly
    return function


class _CompileNotice(event.Listener):
    """Says why a first run is slow. numba sends no event for a kernel that it finds cached."""

    has_told = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__
        if module.startswith("stochvax.") and not self.has_told:
            self.has_told = True
            logging.getLogger("stochvax").warning(
                "stochvax: compiling an engine. This happens once after installing."
            )

    def on_end(self, ended: Any) -> None:
        """Nothing is said."""


event.register("numba:compile", _CompileNotice())


class ContentLocator:
    """Tells numba to cache a kernel by the content of its source, wherever that is installed."""

    def __init__(self, module: str, path: str) -> None:
        self.folder, self._py_file = _cache_folder(module), path

    @classmethod
    def from_function(cls, function: Callable[..., Any], path: str) -> Self:
        return cls(function.__module__, path)

    def get_cache_path(self) -> str | None:
        return self.folder

    def ensure_cache_path(self) -> None:
        os.makedirs(str(self.folder), exist_ok=True)

    def get_source_stamp(self) -> str:
        return Path(str(self.folder)).name

    def get_disambiguator(self) -> str:
        # Environments share the folder, and must not overwrite each other's index.
        return f"numba{numba.__version__}-numpy{np.__version__}"


@cache
def _cache_folder(module: str) -> str | None:
    """A folder named for all the source that a module's kernels are made of; None if read-only.

    numba notices a change to a kernel's own file only, and would run stale code after an upgrade.
    """
    modules, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in modules:
            modules.add(name)
            waiting += _imports(name)
    if not _source(module):
        return None
    digest = hashlib.sha256("".join(map(_source, sorted(modules))).encode()).hexdigest()[:16]
    base = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("stochvax")
    folder = Path(base, f"kernels-{digest}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


@cache
def _source(module: str) -> str:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.is_file() else ""


@cache
def _imports(module: str) -> list[str]:
    found = []
    for package, names in _IMPORT.findall(_source(module)):
        found += [package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))]
    return [name for name in found if name.startswith(_COMPILED_FROM) and _source(name)]


@intrinsic
def _is_set(context: Any, flag: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(flag)(context, builder, arguments[0])
        byte = builder.load_atomic(array.data, "monotonic", 1)
        return builder.icmp_unsigned("!=", byte, byte.type(0))

    return types.boolean(flag), generate


@intrinsic
def _wide_product(context: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide, word = ir.IntType(128), ir.IntType(64)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        halves = [builder.lshr(product, wide(64)), product]
        words = [builder.trunc(half, word) for half in halves]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(types.uint64, 2)(types.uint64, types.uint64), generate


@intrinsic
def _rarely(context: Any, condition: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bit = ir.IntType(1)
        expect = builder.module.declare_intrinsic(
            "llvm.expect", [bit], ir.FunctionType(bit, [bit] * 2)
        )
        return builder.call(expect, [arguments[0], bit(0)])

    return types.boolean(types.boolean), generate


rarely: Any = _rarely
"""The condition itself, marked so that the compiler gives its registers to the usual case."""

is_set: Any = _is_set
"""Whether another thread has set a one-byte array. A plain read would be lifted out of the loop."""

wide_product: Any = _wide_product
"""The high and the low 64 bits of the product of two unsigned words."""
