"""Formulas in case files. They are parsed into UFL against a fixed list, and never executed."""

import ast
import keyword
import math
import operator
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from itertools import accumulate
from typing import Any

import ufl
from ufl.classes import Expr

from ..errors import InputError, suggestion

MAX_LENGTH = 10_000
MAX_BRACKETS = 50
MAX_DEPTH = 200  # A sum of n terms is n deep.


def _indicator(condition: Any) -> Expr:
    return ufl.conditional(condition, 1.0, 0.0)


_OF_ONE = ("exp", "ln", "sqrt", "erf", "sin", "cos", "tan", "asin", "acos", "atan")
_FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, getattr(ufl, name)) for name in (*_OF_ONE, "sinh", "cosh", "tanh")},
    "log": (1, ufl.ln),
    "abs": (1, abs),
    "atan2": (2, ufl.atan2),
    "min": (2, ufl.min_value),
    "max": (2, ufl.max_value),
    "where": (3, lambda test, yes, no: ufl.conditional(ufl.ne(test, 0.0), yes, no)),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: lambda value: value,
    ast.USub: operator.neg,
    ast.Not: lambda value: _indicator(ufl.eq(value, 0.0)),
    ast.And: lambda a, b: _indicator(ufl.And(ufl.ne(a, 0.0), ufl.ne(b, 0.0))),
    ast.Or: lambda a, b: _indicator(ufl.Or(ufl.ne(a, 0.0), ufl.ne(b, 0.0))),
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: ufl.lt,
    ast.LtE: ufl.le,
    ast.Gt: ufl.gt,
    ast.GtE: ufl.ge,
    ast.Eq: ufl.eq,
    ast.NotEq: ufl.ne,
}
_STRAY = re.compile(r"[^A-Za-z0-9_+\-*/^().,<>=! ]")
DECIMAL_COMMA = "It seems to have a decimal comma. Write a point, as in 0.5."


def check_name(label: str, name: str, taken: Collection[str]) -> None:
    """Refuse a name that a formula could not use."""
    if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
        raise InputError(f'{label}: "{name}" must be a letter, then letters, digits or "_".')
    if name in (*taken, *_FUNCTIONS, "pi") or keyword.iskeyword(name):
        raise InputError(f'{label}: the name "{name}" already has a meaning. Choose another.')


class Formula:
    """A checked formula. `names` are the variables that it uses, out of those `allowed`."""

    def __init__(
        self, label: str, text: str, allowed: Collection[str], parameters: Mapping[str, float]
    ) -> None:
        self._label, self._text = label, " ".join(text.split())
        self._numbers = {"pi": math.pi, **parameters}
        self._allowed = allowed
        self.names: set[str] = set()
        self._build = self._translate(self._parse(), 0)

    def __call__(self, variables: Mapping[str, Any]) -> Expr:
        """The UFL expression, for the given UFL values of the variables."""
        try:
            return self._build(variables)
        except (ArithmeticError, ValueError) as error:
            cause = "overflow" if isinstance(error, OverflowError) else str(error).rstrip(".!")
            raise self._error(f"It has no real value ({cause}).") from None

    def _error(self, problem: str) -> InputError:
        shown = self._text if len(self._text) <= 80 else self._text[:77] + "..."
        return InputError(f'{self._label} = "{shown}": {problem}')

    def _comma_or(self, problem: str) -> InputError:
        return self._error(DECIMAL_COMMA if re.search(r"\d,\d", self._text) else problem)

    def _parse(self) -> ast.expr:
        text = self._text
        if len(text) > MAX_LENGTH:
            raise self._error(f"It has {len(text)} characters. The limit is {MAX_LENGTH}.")
        if stray := _STRAY.search(text):
            raise self._error(f"A formula cannot hold the character {stray[0]!r}.")
        if max(accumulate((c == "(") - (c == ")") for c in text), default=0) > MAX_BRACKETS:
            raise self._error(f"Its brackets are nested deeper than the limit of {MAX_BRACKETS}.")
        if text.count("(") != text.count(")"):
            raise self._error("Its brackets do not match.")
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(text.replace("^", "**"), mode="eval").body
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        except SyntaxError:
            raise self._comma_or("It is not a formula. Write products with *, as in 2*x.") from None

    def _too_deep(self) -> InputError:
        return self._error(f"Its operations are nested deeper than the limit of {MAX_DEPTH}.")

    def _translate(self, node: ast.expr, depth: int) -> Callable[[Mapping[str, Any]], Expr]:
        if depth > MAX_DEPTH:
            raise self._too_deep()
        if isinstance(node, ast.Name) and node.id in self._allowed:
            self.names.add(node.id)
            return operator.itemgetter(node.id)
        operation, operands = self._operation(node)
        parts = [self._translate(operand, depth + 1) for operand in operands]
        return lambda variables: _real(operation(*[part(variables) for part in parts]))

    def _operation(self, node: ast.expr) -> tuple[Callable[..., Any], list[ast.expr]]:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return lambda: float(value), []  # Powers of whole numbers could take for ever.
            case ast.Name(id=name) if name in self._numbers:
                return lambda: self._numbers[name], []
            case ast.Name(id=name):
                known = [*self._allowed, *self._numbers]
                raise self._error(f'"{name}" has no meaning here. {suggestion(name, known)}')
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], [left, right]
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], [operand]
            case ast.BoolOp(op, values) if len(values) <= MAX_BRACKETS:
                return lambda *terms: reduce(_OPERATORS[type(op)], terms), values
            case ast.Compare(left, ops, others) if {*map(type, ops)} <= _COMPARISONS.keys():
                if len(ops) > MAX_BRACKETS:
                    raise self._too_deep()
                return lambda *terms: _compare(ops, terms), [left, *others]
            case ast.Call(ast.Name(id=name), arguments, []):
                if name not in _FUNCTIONS:
                    raise self._error(f'"{name}" is no function. {suggestion(name, _FUNCTIONS)}')
                count, function = _FUNCTIONS[name]
                if len(arguments) != count:
                    raise self._comma_or(f"{name} takes {count} argument(s).")
                return function, arguments
            case ast.Tuple():
                raise self._comma_or("A comma belongs between the arguments of a function.")
        raise self._error("A formula holds numbers, names, + - * / ^, comparisons and functions.")


def _compare(ops: list[ast.cmpop], terms: tuple[Expr, ...]) -> Expr:
    tests = (_COMPARISONS[type(op)](*terms[n : n + 2]) for n, op in enumerate(ops))
    return _indicator(reduce(ufl.And, tests))


def _real(value: Any) -> Expr:
    expression = ufl.as_ufl(value)
    if isinstance(expression, ufl.classes.ComplexValue):
        raise ValueError("it is complex")
    if isinstance(expression, ufl.classes.RealValue):
        if not math.isfinite(float(expression)):
            raise OverflowError
        return ufl.as_ufl(float(expression))
    return expression
