"""Evaluates scalar UFL expressions of the unknowns with NumPy, node by node.

Parts that hold no unknown are "data": the caller supplies their values. This needs no
compiler and no loop over cells, so a nonlinear coefficient costs a few array operations.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import basix.ufl
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.corealg.traversal import traverse_unique_terminals, unique_post_traversal
from ufl.utils.stacks import StackDict

from ..errors import InputError
from .program import Program, Unsupported, Values

type Data = Mapping[classes.Expr, Values]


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


def attempt(name: str, function: Callable[[], Any]) -> Any:
    """The result of a call of a user's function with symbolic arguments."""
    try:
        return function()
    except InputError as error:
        if str(error).startswith(name):
            raise
        raise InputError(f"{name}: {error}") from error
    except Exception as error:
        raise InputError(
            f"{name} failed on UFL arguments ({type(error).__name__}: {error}). It must use UFL, "
            "such as ufl.exp and ufl.conditional."
        ) from error


def call(name: str, function: Callable[..., object], *arguments: object) -> classes.Expr:
    """The scalar UFL expression that a user's function gives for symbolic arguments."""
    return scalar_expression(name, attempt(name, lambda: function(*arguments)))


def no_mesh(dimension: int = 3) -> ufl.Mesh:
    """A domain for symbols that belong to no mesh."""
    return ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(dimension,)))


def placeholders(count: int, domain: ufl.Mesh | None = None) -> list[ufl.Coefficient]:
    """Unknowns that have no values."""
    domain = domain or no_mesh()
    space = ufl.FunctionSpace(domain, basix.ufl.element("Lagrange", domain.ufl_cell().cellname, 1))
    return [ufl.Coefficient(space) for _ in range(count)]


def slope_from(squares: Values) -> Values:
    """The length of a gradient, from its square. It stays just above zero, where a sensitivity
    such as tanh(slope) / slope has a limit but no value."""
    return np.sqrt(np.maximum(squares, 1e-200))


def varies_in_space(expression: classes.Expr) -> bool:
    """Whether an expression holds a Function or the geometry."""
    kinds = (classes.Coefficient, classes.GeometricQuantity)
    return any(isinstance(leaf, kinds) for leaf in traverse_unique_terminals(expression))


def constants_of(expression: classes.Expr) -> list[Any]:
    """The Constants in an expression."""
    leaves = traverse_unique_terminals(expression)
    return [leaf for leaf in leaves if isinstance(leaf, classes.Constant)]


def holds(expression: classes.Expr, terminal: object) -> bool:
    return any(leaf is terminal for leaf in traverse_unique_terminals(expression))


def scalar_operations(expression: classes.Expr) -> classes.Expr:
    """The expression with its derivatives taken and its tensor algebra written out."""
    nodes = list(unique_post_traversal(expression))
    if all(_is_component(n) or n._ufl_is_terminal_ or not _is_tensorial(n) for n in nodes):
        return expression  # Expanding would walk each shared part as often as it is used.
    return expand_indices(expand_derivatives(expression))


def _is_tensorial(node: classes.Expr) -> bool:
    kinds = classes.Derivative | classes.CompoundTensorOperator | classes.Indexed | classes.IndexSum
    return isinstance(node, kinds)


def _is_component(node: classes.Expr, kinds: Any = classes.Terminal) -> bool:
    """Whether `node` is a fixed entry of a terminal, such as x[0]."""
    indexed = isinstance(node, classes.Indexed) and not node.ufl_free_indices
    return indexed and isinstance(node.ufl_operands[0], kinds)


class Explicit:
    """An expression of x and Constants alone, as a NumPy function. Else it is `Unsupported`."""

    def __init__(self, expression: classes.Expr) -> None:
        known = classes.Constant | classes.SpatialCoordinate
        self._program = Program(
            scalar_operations(expression),
            lambda node: isinstance(node, classes.Constant) or _is_component(node, known),
        )
        self._leaves = [
            (leaf.ufl_operands[0], tuple(map(int, leaf.ufl_operands[1])))
            if isinstance(leaf, classes.Indexed)
            else (leaf, ())
            for leaf in self._program.leaves
        ]

    def __call__(self, x: Any = None, given: Mapping[Any, Values] | None = None) -> Values:
        """The values at the points x[0], x[1], ... `given` stands in for scalar Constants."""

        def value(leaf: Any, index: tuple[int, ...]) -> Values:
            if isinstance(leaf, classes.SpatialCoordinate):
                return x[index[0]]
            return given[leaf] if given and leaf in given else np.float64(leaf.value[index])

        return self._program([value(*leaf) for leaf in self._leaves])


def explicit(expression: classes.Expr) -> Explicit | None:
    try:
        return Explicit(expression)
    except Unsupported:
        return None


def uniform_value(expression: classes.Expr, constants: Sequence[Any] = ()) -> float:
    """Current value of an expression of numbers and Constants; NaN where it is undefined."""
    if function := explicit(expression):
        return float(function())
    values = {constant: constant.value.tolist() for constant in constants_of(expression)}
    try:
        return float(expression.evaluate((), values, (), StackDict()))
    except (ArithmeticError, ValueError, TypeError):
        return math.nan


class Pointwise:
    """A scalar UFL expression as a function of the values of `unknowns` and of its `data`.

    `reads` has the indices of the unknowns that it holds.
    """

    def __init__(self, name: str, expression: classes.Expr, unknowns: Sequence[Any]) -> None:
        self.name, self._unknowns = name, list(unknowns)
        self.expression = scalar_operations(expression)
        self._indices = indices = {unknown: n for n, unknown in enumerate(unknowns)}
        self._dependent: set[classes.Expr] = set()
        for node in unique_post_traversal(self.expression):
            if node in indices or any(part in self._dependent for part in node.ufl_operands):
                self._dependent.add(node)
        dependent = self._dependent
        try:
            self._program = Program(self.expression, lambda n: n in indices or n not in dependent)
        except Unsupported as error:
            raise InputError(
                f"{name} applies {error} to a field. A coefficient may depend on the values of "
                "the fields at a point, through scalar operations, but not on gradients."
            ) from None
        self._leaves = [(indices.get(leaf), leaf) for leaf in self._program.leaves]
        self.data = [leaf for index, leaf in self._leaves if index is None]
        self.reads = sorted(index for index, _ in self._leaves if index is not None)
        self._derivatives: dict[int, Pointwise] = {}
        self.is_nonlinear = bool(self.reads)
        self.is_zero = isinstance(self.expression, classes.Zero)

    def __call__(self, unknowns: Any, data: Data) -> Values:
        return self._program([data[leaf] if n is None else unknowns[n] for n, leaf in self._leaves])

    def switches(self) -> list[classes.Expr]:
        """Its conditions that hold no unknown, as 1 or 0. `data` has only what they compare."""
        nodes = (n for n in unique_post_traversal(self.expression) if n not in self._dependent)
        return [ufl.conditional(n, 1.0, 0.0) for n in nodes if isinstance(n, classes.Condition)]

    @property
    def switches_on_fields(self) -> bool:
        return any(isinstance(node, classes.Condition) for node in self._dependent)

    def like(self, expression: Any) -> "Pointwise":
        """Another function of the same unknowns, under the same name."""
        return Pointwise(self.name, ufl.as_ufl(expression), self._unknowns)

    def derivative(self, index: int) -> "Pointwise":
        """The partial derivative by one unknown."""
        if index not in self._derivatives:
            change = ufl.diff(self.expression, self._unknowns[index]) if index in self.reads else 0
            self._derivatives[index] = self.like(expand_derivatives(ufl.as_ufl(change)))
        return self._derivatives[index]

    def affine_parts(self) -> dict[classes.Expr, dict[int | None, Any]]:
        """Each part that is affine in the unknowns, with its slopes and, under None, its offset."""
        found: dict[classes.Expr, dict[int | None, Any]] = {}

        def line_of(part: classes.Expr) -> dict[int | None, Any] | None:
            return found.get(part) if part in self._dependent else {None: part}

        for node in unique_post_traversal(self.expression):
            if node in self._indices:
                found[node] = {self._indices[node]: 1}
            elif node in self._dependent and len(node.ufl_operands) == 2:
                a, b = map(line_of, node.ufl_operands)
                if a is None or b is None:
                    continue
                if isinstance(node, classes.Sum):
                    found[node] = {key: a.get(key, 0) + b.get(key, 0) for key in a | b}
                elif isinstance(node, classes.Division) and [*b] == [None]:
                    found[node] = {key: value / b[None] for key, value in a.items()}
                elif isinstance(node, classes.Product) and [None] in ([*a], [*b]):
                    factor, line = (a, b) if [*a] == [None] else (b, a)
                    found[node] = {key: factor[None] * value for key, value in line.items()}
        return found

    def affine(self) -> dict[int | None, "Pointwise"] | None:
        """The slopes and the offset, if the whole expression is affine in the unknowns."""
        if not self.reads:
            return {} if self.is_zero else {None: self}
        line = self.affine_parts().get(self.expression)
        return line and {key: self.like(value) for key, value in line.items()}
