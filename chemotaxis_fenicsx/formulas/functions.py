"""Formulas as the Python functions that the solver takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from ufl import classes

from ..errors import InputError
from ..model.pointwise import Pointwise, placeholders, uniform_value
from .formula import Formula


class OfOne:
    """A formula of one variable, as a function of a number, an array or UFL."""

    def __init__(self, label: str, formula: Formula, name: str) -> None:
        self.label, self._formula, self._name = label, formula, name
        self._on_arrays = formula.on_arrays([name])

    def __call__(self, value: Any) -> Any:
        if isinstance(value, classes.Expr):
            return self._formula({self._name: value})
        return self._on_arrays([np.asarray(value, dtype=np.float64)])


class Margin:
    """A comparison, as a function of its variables by name that is positive where it holds."""

    def __init__(self, label: str, formula: Formula, text: str) -> None:
        self.text, self._names = text, sorted(formula.names)
        unknowns = placeholders(len(self._names))
        margin = _margin(formula(dict(zip(self._names, unknowns, strict=True))))
        if margin is None:
            raise InputError(
                f'{label} = "{text}": It must compare columns of the diagnostics by < or >, as in '
                '"cells_mass > 5". Comparisons may be joined by and, or and not.'
            )
        self._function = Pointwise(label, ufl.as_ufl(margin), unknowns)
        self._numbers = {datum: uniform_value(datum) for datum in self._function.data}

    def __call__(self, row_of_diagnostics: Mapping[str, float]) -> float:
        values = [np.float64(row_of_diagnostics[name]) for name in self._names]
        return float(self._function(values, self._numbers))


def _margin(node: Any) -> Any:
    """None if the formula is no comparison. A test stands in it as a choice between 1 and 0."""
    parts = node.ufl_operands
    if isinstance(node, classes.Conditional) and parts[1:] == (1.0, 0.0):
        return _margin(parts[0])
    if isinstance(node, classes.GT | classes.GE | classes.LT | classes.LE):
        return (
            parts[0] - parts[1]
            if isinstance(node, classes.GT | classes.GE)
            else parts[1] - parts[0]
        )
    if isinstance(node, classes.NE | classes.EQ) and isinstance(parts[1], classes.Zero):
        inner = _margin(parts[0])
        return inner if inner is None or isinstance(node, classes.NE) else -inner
    if isinstance(node, classes.AndCondition | classes.OrCondition):
        a, b = map(_margin, parts)
        join = ufl.min_value if isinstance(node, classes.AndCondition) else ufl.max_value
        return None if a is None or b is None else join(a, b)
    return None
