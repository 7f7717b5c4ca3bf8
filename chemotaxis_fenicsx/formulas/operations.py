"""The operators and functions of a formula, on numbers and on UFL.

Numbers follow IEEE arithmetic, so an overflow on the way to a finite value does no harm.
"""

import ast
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import ufl
from ufl.classes import Conditional, Expr, RealValue, Zero

type Value = float | Expr


def as_value(value: Any) -> Value:
    """A float for a number, whether it is Python's, NumPy's or UFL's."""
    known = isinstance(value, RealValue | Zero) or not isinstance(value, Expr)
    return float(value) if known else value


def _is_nan(value: Value) -> bool:
    return isinstance(value, float) and math.isnan(value)


def _as_ufl(value: Value) -> Expr:
    if not isinstance(value, float) or math.isfinite(value):
        return ufl.as_ufl(value)
    # The form compiler has no literal for infinity or NaN. UFL does not fold a conditional.
    one = _indicator(ufl.lt(0.0, 1.0))
    return ufl.sqrt(-one) if math.isnan(value) else math.copysign(1, value) * ufl.exp(1e3 * one)


def _indicator(condition: Any) -> Expr:
    return ufl.conditional(condition, 1.0, 0.0)


@dataclass(frozen=True)
class _Operation:
    on_numbers: Callable[..., Any]
    on_ufl: Callable[..., Any]

    def __call__(self, *values: Value) -> Value:
        if any(map(_is_nan, values)):
            return math.nan
        if all(isinstance(value, float) for value in values):
            with np.errstate(all="ignore"):
                return float(self.on_numbers(*map(np.float64, values)))
        return as_value(self.on_ufl(*map(_as_ufl, values)))


def _plain(function: Callable[..., Any]) -> _Operation:
    return _Operation(function, function)


def of_data(function: Callable[..., Any]) -> Callable[..., Value]:
    """The operation of a table or a picture, which takes both numbers and UFL."""
    return _plain(function)


def _test(on_numbers: Callable[..., Any], condition: Callable[..., Any]) -> _Operation:
    return _Operation(on_numbers, lambda *values: _indicator(condition(*values)))


def _quotient(a: Expr, b: Expr) -> Expr:
    return a * _as_ufl(math.inf) if isinstance(b, Zero) else a / b


def _where(test: Value, yes: Value, no: Value) -> Value:
    if isinstance(test, float):
        return math.nan if math.isnan(test) else yes if test else no
    return as_value(ufl.conditional(ufl.ne(test, 0.0), _as_ufl(yes), _as_ufl(no)))


def _connective(decisive: bool, condition: Callable[..., Any]) -> Callable[..., Value]:
    """`and` or `or`. One operand that is `decisive` settles it, even if another is undefined."""
    pair = _test(lambda a, b: not decisive, lambda a, b: condition(ufl.ne(a, 0.0), ufl.ne(b, 0.0)))

    def connect(*values: Value) -> Value:
        if any(isinstance(v, float) and not _is_nan(v) and bool(v) == decisive for v in values):
            return float(decisive)
        return reduce(pair, values)

    return connect


def _of_many(pair: _Operation) -> Callable[..., Value]:
    return lambda *values: reduce(pair, values)


OPERATORS: dict[type, Callable[..., Value]] = {
    ast.Add: _plain(operator.add),
    ast.Sub: _plain(operator.sub),
    ast.Mult: _plain(operator.mul),
    ast.Div: _Operation(operator.truediv, _quotient),
    ast.Pow: _plain(operator.pow),
    ast.UAdd: lambda value: value,
    ast.USub: _plain(operator.neg),
    ast.Not: _test(operator.not_, lambda value: ufl.eq(value, 0.0)),
    ast.And: _connective(False, ufl.And),
    ast.Or: _connective(True, ufl.Or),
    ast.Lt: _test(operator.lt, ufl.lt),
    ast.LtE: _test(operator.le, ufl.le),
    ast.Gt: _test(operator.gt, ufl.gt),
    ast.GtE: _test(operator.ge, ufl.ge),
    ast.Eq: _test(operator.eq, ufl.eq),
    ast.NotEq: _test(operator.ne, ufl.ne),
}


def compare(kinds: list[type], *terms: Value) -> Value:
    """A chain such as a < b <= c. Its two tests share the one object b."""
    if len(terms) == 3 and isinstance(middle := terms[1], Conditional):
        # Parts of UFL walk b once for each use. A choice between numbers needs only one.
        condition, *branches = middle.ufl_operands
        chains = [(terms[0], as_value(branch), terms[2]) for branch in branches]
        if all(isinstance(term, float) for chain in chains for term in chain):
            outcomes = (_as_ufl(compare(kinds, *chain)) for chain in chains)
            return as_value(ufl.conditional(condition, *outcomes))
    tests = [OPERATORS[kind](*terms[n : n + 2]) for n, kind in enumerate(kinds)]
    return OPERATORS[ast.And](*tests)


_DIRECT = ("exp", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_INVERSE = ("sin", "cos", "tan")

# Each with its number of arguments. None stands for two or more.
FUNCTIONS: dict[str, tuple[int | None, Callable[..., Value]]] = {
    **{f: (1, _Operation(getattr(np, f), getattr(ufl, f))) for f in _DIRECT},
    **{f"a{f}": (1, _Operation(getattr(np, f"arc{f}"), getattr(ufl, f"a{f}"))) for f in _INVERSE},
    **dict.fromkeys(("ln", "log"), (1, _Operation(np.log, ufl.ln))),
    "erf": (1, _Operation(math.erf, ufl.erf)),
    "abs": (1, _plain(abs)),
    "atan2": (2, _Operation(np.arctan2, ufl.atan2)),
    "min": (None, _of_many(_Operation(min, ufl.min_value))),
    "max": (None, _of_many(_Operation(max, ufl.max_value))),
    "where": (3, _where),
}
# Case files may use any other word as a name of their own, so this set must never grow.
RESERVED_FUNCTIONS = frozenset(FUNCTIONS)

FUNCTIONS |= {
    **{f"arc{f}": FUNCTIONS[f"a{f}"] for f in (*_INVERSE, "tan2")},
    "log10": (1, _Operation(np.log10, lambda value: ufl.ln(value) / math.log(10))),
    "log2": (1, _Operation(np.log2, lambda value: ufl.ln(value) / math.log(2))),
    "sign": (1, _Operation(np.sign, ufl.sign)),
    "pow": (2, OPERATORS[ast.Pow]),
    "fabs": FUNCTIONS["abs"],
    "minimum": FUNCTIONS["min"],
    "maximum": FUNCTIONS["max"],
}
