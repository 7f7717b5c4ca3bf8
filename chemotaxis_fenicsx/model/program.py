"""Runs scalar UFL with NumPy, which needs no compiler and gives IEEE's answer to an overflow."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from ufl import classes

from .lookup import Lookup

type Values = Any  # A float, or an array with one entry for each point.


def _erf(values: Values) -> Values:
    from scipy.special import erf

    return erf(values)


_OPERATIONS: dict[type, Callable[..., Values]] = {
    classes.Sum: operator.add,
    classes.Product: operator.mul,
    classes.Division: np.divide,
    classes.Power: operator.pow,
    classes.Abs: np.abs,
    classes.Sqrt: np.sqrt,
    classes.Exp: np.exp,
    classes.Ln: np.log,
    classes.Sin: np.sin,
    classes.Cos: np.cos,
    classes.Tan: np.tan,
    classes.Sinh: np.sinh,
    classes.Cosh: np.cosh,
    classes.Tanh: np.tanh,
    classes.Asin: np.arcsin,
    classes.Acos: np.arccos,
    classes.Atan: np.arctan,
    classes.Atan2: np.arctan2,
    classes.Erf: _erf,
    classes.MinValue: np.minimum,
    classes.MaxValue: np.maximum,
    classes.Conditional: np.where,
    classes.LT: np.less,
    classes.LE: np.less_equal,
    classes.GT: np.greater,
    classes.GE: np.greater_equal,
    classes.EQ: np.equal,
    classes.NE: np.not_equal,
    classes.AndCondition: np.logical_and,
    classes.OrCondition: np.logical_or,
    classes.NotCondition: np.logical_not,
    classes.Real: np.real,
    classes.Conj: np.real,
}


class Unsupported(Exception):
    """The expression holds an operation that is not scalar. The message is its name."""


def _operation(node: classes.Expr) -> tuple[Callable[..., Values], Sequence[classes.Expr]]:
    if isinstance(node, Lookup):
        return node.values, node.ufl_operands
    if isinstance(node, classes.Variable):
        return np.real, node.ufl_operands[:1]
    if type(node) not in _OPERATIONS:
        raise Unsupported(type(node).__name__)
    return _OPERATIONS[type(node)], node.ufl_operands


class Program:
    """An expression as a list of operations on its `leaves`. A shared part is computed once."""

    def __init__(self, expression: classes.Expr, is_leaf: Callable[[classes.Expr], bool]) -> None:
        self.leaves: list[classes.Expr] = []
        self._leaf_slots: list[int] = []
        self._start: list[Values] = []
        steps: list[tuple[int, Callable[..., Values], list[int]]] = []
        slots: dict[classes.Expr, int] = {}
        pending = [expression]
        while pending:
            node = pending[-1]
            if node in slots:
                pending.pop()
                continue
            slot, value = len(self._start), None
            if isinstance(node, classes.RealValue | classes.Zero):
                value = np.float64(float(node))
            elif not isinstance(node, classes.Condition) and is_leaf(node):
                self.leaves.append(node)
                self._leaf_slots.append(slot)
            else:
                operation, operands = _operation(node)
                if missing := [operand for operand in operands if operand not in slots]:
                    pending += missing
                    continue
                steps.append((slot, operation, [slots[operand] for operand in operands]))
            slots[node] = slot
            self._start.append(value)
        last_use = {used: slot for slot, _, operands in steps for used in operands}
        self._steps = [(*step, [n for n in step[2] if last_use[n] == step[0]]) for step in steps]

    def __call__(self, leaves: Sequence[Values]) -> Values:
        values = self._start.copy()
        for slot, value in zip(self._leaf_slots, leaves, strict=True):
            values[slot] = value
        if self._steps:
            with np.errstate(all="ignore"):  # The caller reports values that are not finite.
                for slot, operation, operands, spent in self._steps:
                    values[slot] = operation(*[values[n] for n in operands])
                    for n in spent:
                        values[n] = None
        return values[-1]
