"""libSBML's mathematics as trees of our own expressions."""

import itertools
import math
import re
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any

from stochvax.formats.sbml.document import library
from stochvax.formats.sbml.trees import (
    ONE,
    ZERO,
    call,
    check_length,
    minus,
    named,
    number,
    replaced,
    times,
    total,
)
from stochvax.model.errors import ModelError
from stochvax.model.syntax import Tree, parse

CLOCK = "(time)"
"""Stands for time until the model's names are known, as one of them may be "t"."""

_CONSTANTS = {"CONSTANT_E": math.e, "CONSTANT_PI": math.pi, "CONSTANT_TRUE": 1, "CONSTANT_FALSE": 0}
_COMPARISONS = {"EQ": "==", "NEQ": "!=", "LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">="}

# By the operator and the number of its operands, which are a and b.
_FORMULAS = {
    **{(op.upper(), 1): f"{op}(a)" for op in ("abs", "exp", "floor", "sin", "cos", "tan", "tanh")},
    ("MINUS", 1): "-a",
    ("DIVIDE", 2): "a / b",
    ("POWER", 2): "a ^ b",
    ("CEILING", 1): "ceil(a)",
    ("LN", 1): "log(a)",
    ("LOG", 1): "log10(a)",
    ("LOG", 2): "log(b) / log(a)",
    ("ROOT", 1): "sqrt(a)",
    ("ROOT", 2): "b ^ (1 / a)",
    ("SINH", 1): "(exp(a) - exp(-a)) / 2",
    ("COSH", 1): "(exp(a) + exp(-a)) / 2",
    ("SEC", 1): "1 / cos(a)",
    ("CSC", 1): "1 / sin(a)",
    ("COT", 1): "cos(a) / sin(a)",
    # Both round towards zero, where floor and % round down.
    ("QUOTIENT", 2): "where(a / b < 0, ceil(a / b), floor(a / b))",
    ("REM", 2): "a - b * where(a / b < 0, ceil(a / b), floor(a / b))",
    ("NOT", 1): "a == 0",
    ("IMPLIES", 2): "(a == 0) | b",
}


class Translator:
    """Function definitions are written out in place."""

    def __init__(self, model: Any) -> None:
        libsbml = library()
        self._kinds = {
            getattr(libsbml, name): name.removeprefix("AST_")
            for name in dir(libsbml)
            if name.startswith("AST_") and not name.startswith("AST_TYPECODE")
        }
        self._functions = {each.getId(): each for each in model.getListOfFunctionDefinitions()}
        self._size = 0

    def __call__(self, node: Any, bound: Mapping[str, Tree] | None = None) -> Tree:
        """`bound` gives the meaning of local names."""
        if node is None:
            raise ModelError("it has no formula. Give it one.")
        self._size = 0
        return self._tree(node, {name: (tree, 1) for name, tree in (bound or {}).items()})

    def _tree(self, node: Any, bound: Mapping[str, tuple[Tree, int]]) -> Tree:
        kind = self._kinds.get(node.getType(), "UNKNOWN")
        self._grow(1)
        if kind == "NAME":
            tree, size = bound.get(node.getName(), (named(node.getName()), 1))
            self._grow(size)
            return tree
        if kind == "NAME_TIME":
            return named(CLOCK)
        if kind in _CONSTANTS:
            return number(_CONSTANTS[kind])
        if kind == "REAL_E":
            return number(float(f"{node.getMantissa():.17f}e{node.getExponent()}"))
        if node.isNumber() or kind == "NAME_AVOGADRO":
            return number(float(node.getInteger()) if kind == "INTEGER" else node.getReal())
        sized = []
        for child in _operands(node, kind in ("PLUS", "TIMES")):
            before = self._size
            sized.append((self._tree(child, bound), self._size - before))
        if kind == "FUNCTION":
            return self._apply(node.getName(), sized)
        op = kind.removeprefix("FUNCTION_").removeprefix("LOGICAL_").removeprefix("RELATIONAL_")
        return self._operate(op, sized)

    def _grow(self, size: int) -> None:
        self._size += size
        check_length(self._size)

    def _apply(self, name: str, arguments: list[tuple[Tree, int]]) -> Tree:
        function = self._functions.get(name)
        if function is None or function.getBody() is None:
            raise ModelError(f'the function "{name}" has no definition. Give it one.')
        names = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
        if len(names) != len(arguments):
            raise ModelError(f'"{name}" takes {len(names)} values, not {len(arguments)}.')
        return self._tree(function.getBody(), dict(zip(names, arguments, strict=True)))

    def _operate(self, op: str, sized: list[tuple[Tree, int]]) -> Tree:
        operands = [tree for tree, _ in sized]
        if (op, len(operands)) in _FORMULAS:
            formula = _FORMULAS[op, len(operands)]
            uses = re.findall(r"\b[ab]\b", formula)
            self._grow(sum((uses.count(x) - 1) * n for x, (_, n) in zip("ab", sized, strict=False)))
            return replaced(parse(formula), lambda name: operands["ab".index(name)])
        if op in _COMPARISONS and len(operands) > 1:
            self._grow(sum(size for _, size in sized[1:-1]))
            links = [call(_COMPARISONS[op], *pair) for pair in itertools.pairwise(operands)]
            return reduce(partial(call, "&"), links)
        if op in _ANY_NUMBER:
            return _ANY_NUMBER[op](*operands)
        if op == "MINUS" and len(operands) == 2:
            return minus(*operands)
        if op in ("MIN", "MAX") and operands:
            return call(op.lower(), *operands) if len(operands) > 1 else operands[0]
        raise ModelError(f'it uses "{op.lower()}", which expressions do not have. Rewrite it.')


def _operands(node: Any, flatten: bool) -> list[Any]:
    """libSBML may hold a long sum as a deep chain of pairs."""
    operands, waiting = [], [node]
    while waiting:
        part = waiting.pop()
        if part is node or (flatten and part.getType() == node.getType()):
            waiting += [part.getChild(i) for i in reversed(range(part.getNumChildren()))]
        else:
            operands.append(part)
    return operands


def _piecewise(*operands: Tree) -> Tree:
    tree = operands[-1] if len(operands) % 2 else number(math.nan)
    for value, condition in reversed(list(zip(operands[::2], operands[1::2], strict=False))):
        tree = call("where", condition, value, tree)
    return tree


_ANY_NUMBER: dict[str, Callable[..., Tree]] = {
    "PLUS": lambda *terms: total(terms),
    "TIMES": times,
    "PIECEWISE": _piecewise,
    "AND": lambda *terms: reduce(partial(call, "&"), terms or [ONE]),
    "OR": lambda *terms: reduce(partial(call, "|"), terms or [ZERO]),
    "XOR": lambda *terms: call("%", total(terms), number(2)),
}
