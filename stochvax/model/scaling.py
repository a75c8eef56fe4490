"""The same system at another size: more people, with the same rates at the same shares."""

from collections.abc import Collection, Mapping
from functools import lru_cache

from stochvax.model import formula as f
from stochvax.model.errors import ModelError, finite_number
from stochvax.model.formula import Dims, Formula
from stochvax.model.quantities import Value
from stochvax.model.scope import Scope

# The roles of the values that are so many people in all, and not so much per person.
_IN_ALL = ("total_rate", "number")


def scaled_scope(scope: Scope, scale: float) -> Scope:
    """A scope in which `scale` people stand for each one of the declaration."""
    if finite_number(scale, "scale") <= 0:
        raise ModelError(f"scale must be above 0, not {scale}.")
    return scope if scale == 1 else _scaled_scope(scope, float(scale))


class _ScaledScope(Scope):
    """Expressions read each count divided by the scale, and totals are multiplied by it.

    This holds whatever form a rate has, so `beta * I` and `I / 1000` scale as `I / N` does.
    """

    def __init__(self, declared: Scope, scale: float) -> None:
        vars(self).update(vars(declared))
        self._declared, self._scale = declared, scale
        self._rescaled: dict[Formula, Formula] = {}
        self.formulas = {name: self._rescale(each) for name, each in declared.formulas.items()}

    def value(
        self,
        value: Value,
        role: str = "",
        needed: Mapping[str, Collection[int]] | None = None,
        outer: Dims = (),
    ) -> Formula:
        formula = self._rescale(self._declared.value(value, role, needed, outer))
        return formula * f.constant(self._scale) if role in _IN_ALL else formula

    def _rescale(self, formula: Formula) -> Formula:
        if not formula.varies & f.COUNTS:
            return formula
        if formula not in self._rescaled:
            if formula.op == "count":
                rescaled = formula / f.constant(self._scale)
            else:
                args = [self._rescale(arg) for arg in formula.args]
                rescaled = Formula(formula.op, args, formula.dims, formula.data)
            self._rescaled[formula] = rescaled
        return self._rescaled[formula]


_scaled_scope = lru_cache(maxsize=32)(_ScaledScope)
