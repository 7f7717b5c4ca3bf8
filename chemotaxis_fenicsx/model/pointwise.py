"""Evaluates scalar UFL expressions of the unknowns with NumPy, node by node.

Parts that hold no unknown are "data": the caller supplies their values. This needs no
compiler and no loop over cells, so a nonlinear coefficient costs a few array operations.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import basix.ufl
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.utils.stacks import StackDict

from ..errors import InputError

type Values = Any  # A float, or an array with one entry for each node.
type Data = Mapping[classes.Expr, Values]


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


def scalar_expression(name: str, value: object) -> classes.Expr:
    """`value` as a scalar UFL expression, or an error that names it."""
    try:
        expression = ufl.as_ufl(value)
    except (ValueError, TypeError):
        expression = None
    if not isinstance(expression, classes.Expr) or isinstance(expression, classes.Condition):
        raise InputError(f"{name} gives {value!r}. It must give a number or a UFL expression.")
    if expression.ufl_shape or expression.ufl_free_indices:
        raise InputError(f"{name} has the shape {expression.ufl_shape}. It must be a scalar.")
    return expression


def call(name: str, function: Callable[..., object], *arguments: object) -> classes.Expr:
    """The UFL expression that a user's function gives for symbolic arguments."""
    try:
        value = function(*arguments)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    except Exception as error:
        raise InputError(
            f"{name} failed on UFL arguments ({type(error).__name__}: {error}). It takes "
            f"{len(arguments)} argument(s) and must use UFL, such as ufl.exp and ufl.conditional."
        ) from error
    return scalar_expression(name, value)


def placeholders(count: int) -> list[ufl.Coefficient]:
    """Unknowns that belong to no mesh."""
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
    space = ufl.FunctionSpace(domain, basix.ufl.element("Lagrange", "interval", 1))
    return [ufl.Coefficient(space) for _ in range(count)]


def varies_in_space(expression: classes.Expr) -> bool:
    """Whether an expression holds a Function or the geometry."""
    kinds = (classes.Coefficient, classes.GeometricQuantity)
    return any(isinstance(leaf, kinds) for leaf in traverse_unique_terminals(expression))


def constants_of(expression: classes.Expr) -> list[Any]:
    """The Constants in an expression."""
    leaves = traverse_unique_terminals(expression)
    return [leaf for leaf in leaves if isinstance(leaf, classes.Constant)]


def uniform_value(expression: classes.Expr, constants: Sequence[Any]) -> float:
    """Current value of an expression of numbers and `constants`; NaN where it is undefined."""
    values = {constant: constant.value.tolist() for constant in constants}
    try:
        return float(expression.evaluate((), values, (), StackDict()))
    except (ArithmeticError, ValueError, TypeError):
        return math.nan


class Pointwise:
    """A scalar UFL expression as a function of the values of `unknowns` and of its `data`."""

    def __init__(self, name: str, expression: classes.Expr, unknowns: Sequence[Any]) -> None:
        self.name, self._unknowns = name, list(unknowns)
        self.expression = expand_derivatives(expression)
        self.data: list[classes.Expr] = []
        self.is_nonlinear = self._holds_unknown(self.expression)
        self.is_zero = isinstance(self.expression, classes.Zero)
        self._evaluate = self._translate(self.expression)

    def __call__(self, unknowns: Sequence[Values], data: Data) -> Values:
        with np.errstate(all="ignore"):  # The caller reports values that are not finite.
            return self._evaluate(unknowns, data)

    def derivative(self, index: int) -> "Pointwise":
        """The partial derivative by one unknown."""
        slope = ufl.diff(self.expression, self._unknowns[index]) if self.is_nonlinear else 0
        return Pointwise(self.name, ufl.as_ufl(slope), self._unknowns)

    def _holds_unknown(self, node: classes.Expr) -> bool:
        leaves = traverse_unique_terminals(node)
        return any(leaf is unknown for leaf in leaves for unknown in self._unknowns)

    def _translate(self, node: classes.Expr) -> Callable[[Sequence[Values], Data], Values]:
        for index, unknown in enumerate(self._unknowns):
            if node is unknown:
                return lambda unknowns, data: unknowns[index]
        if isinstance(node, classes.RealValue | classes.Zero):
            value = np.float64(float(node))
            return lambda unknowns, data: value
        if isinstance(node, classes.Variable):
            return self._translate(node.ufl_operands[0])
        if not isinstance(node, classes.Condition) and not self._holds_unknown(node):
            self.data.append(node)
            return lambda unknowns, data: data[node]
        if type(node) not in _OPERATIONS:
            raise InputError(
                f"{self.name} applies {type(node).__name__} to u or c. A coefficient may depend "
                "on their values at a point, through scalar operations, but not on gradients."
            )
        operation = _OPERATIONS[type(node)]
        operands = [self._translate(operand) for operand in node.ufl_operands]
        return lambda unknowns, data: operation(*[each(unknowns, data) for each in operands])
