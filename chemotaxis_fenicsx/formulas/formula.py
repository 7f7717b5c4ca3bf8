"""Formulas in case files. They are parsed into UFL against a fixed list, and never executed."""

import ast
import keyword
import math
import operator
import re
import sys
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import ufl
from ufl.classes import Expr

from ..errors import InputError
from ..model.lookup import Lookup
from ..model.measured import Curve, Picture
from ..model.pointwise import Pointwise, placeholders, uniform_value
from ..model.smooth_noise import smooth_noise
from . import hints
from .notation import plain_text
from .operations import FUNCTIONS, OPERATORS, RESERVED_FUNCTIONS, Value, as_value, compare, of_data

MAX_LENGTH = 10_000
MAX_BRACKETS = 50
MAX_DEPTH = 200  # A sum of n terms is n deep.
COORDINATES = ("x", "y", "z")

_NOISE = "smooth_noise"
_STRAY = re.compile(r"[^A-Za-z0-9_+\-*/^().,<>=! ]")
_TOO_DEEP = f"Its operations are nested deeper than the limit of {MAX_DEPTH}."

type _Builder = Callable[[Mapping[str, Value]], Value]


def check_name(label: str, name: str, taken: Collection[str]) -> None:
    """Refuse a name that a formula could not use."""
    if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
        raise InputError(f'{label}: "{name}" must be a letter, then letters, digits or "_".')
    if name in (*taken, *RESERVED_FUNCTIONS, "pi") or keyword.iskeyword(name):
        raise InputError(f'{label}: the name "{name}" already has a meaning. Choose another.')


class _Refusal(Exception):
    """Why a text is no formula."""


class Formula:
    """A checked formula. `names` are the variables that it uses, out of those `allowed`.

    `declared` holds the case's own names. One that is not usable here has no built-in meaning.
    `advice` says, for some names, why they are not allowed. `data` are functions of the case's own.
    With a `seed`, it may call smooth_noise.
    """

    def __init__(
        self,
        label: str,
        text: str,
        allowed: Collection[str],
        parameters: Mapping[str, float],
        declared: Collection[str] = (),
        advice: Mapping[str, str] | None = None,
        data: Mapping[str, Curve | Picture] | None = None,
        seed: int | None = None,
    ) -> None:
        self._seed = seed
        self._label, self._text = label, " ".join(text.split())
        self._numbers = {"pi": math.pi, **parameters}
        self._allowed, self._advice, self._data = allowed, advice or {}, data or {}
        self._taken = {*allowed, *self._numbers, *declared, *self._data}
        self.names: set[str] = set()
        text = plain_text(text)
        try:
            self._build = self._translate(_parse(text), 0)
        except _Refusal as refusal:
            raise self._error(self._working_text(text) or str(refusal)) from None

    def __call__(self, variables: Mapping[str, Any]) -> Expr:
        """The UFL expression, for the given UFL values of the variables."""
        value = self._build({name: as_value(variables[name]) for name in self.names})
        if isinstance(value, float) and math.isnan(value):
            raise self._error("It has no real value, like 0/0 or the root of a negative number.")
        if isinstance(value, float) and math.isinf(value):
            raise self._error("It has no real value: it is infinite, like 1/0 or exp(1000).")
        return ufl.as_ufl(value)

    def number(self) -> float:
        """The value of a formula that uses no variable."""
        return float(self({}))

    def on_arrays(self, names: Sequence[str]) -> Callable[[Sequence[Any]], Any]:
        """The formula as a NumPy function of a list with the values of the variables `names`."""
        unknowns = placeholders(len(names))
        function = Pointwise(self._label, self(dict(zip(names, unknowns, strict=True))), unknowns)
        numbers = {datum: uniform_value(datum) for datum in function.data}
        return lambda values: function(values, numbers)

    def _error(self, problem: str) -> InputError:
        shown = self._text if len(self._text) <= 80 else self._text[:77] + "..."
        return InputError(f'{self._label} = "{shown}": {problem}')

    def _working_text(self, text: str) -> str | None:
        """Advice that spells out a likely reading of `text`, if that reading is a formula."""
        if len(text) > 1000:
            return None
        guess = hints.rewritten(text, self._taken - self._data.keys())
        try:
            self._translate(_parse(guess), 0)
        except _Refusal:
            return None
        note = "The coordinates are x, y and z. " if "x[" in text else ""
        return f'{note}Write "{guess}".'

    def _translate(self, node: ast.expr, depth: int) -> _Builder:
        if depth > MAX_DEPTH:
            raise _Refusal(_TOO_DEEP)
        if isinstance(node, ast.Name) and node.id in self._allowed:
            self.names.add(node.id)
            return operator.itemgetter(node.id)
        if (
            isinstance(node, ast.Call)
            and _NOISE not in self._taken
            and getattr(node.func, "id", "") == _NOISE
        ):
            return self._noise(node, depth)
        operation, operands = self._operation(node)
        parts = [self._translate(operand, depth + 1) for operand in operands]
        return lambda variables: operation(*[part(variables) for part in parts])

    def _noise(self, call: ast.Call, depth: int) -> _Builder:
        if self._seed is None:
            raise _Refusal(f"{_NOISE} can only stand in [initial].")
        if len(call.args) != 1 or call.keywords:
            raise _comma_or(self._text, f"{_NOISE} takes one argument, its length.")
        argument, seed = self._translate(call.args[0], depth + 1), self._seed
        self.names |= {*COORDINATES}

        def build(variables: Mapping[str, Value]) -> Value:
            if not (isinstance(length := argument(variables), float) and 0 < length < math.inf):
                raise self._error(f"The length of {_NOISE} must be a positive number.")
            noise: Any = smooth_noise(length, seed=seed)
            return Lookup(_NOISE, noise, [ufl.as_ufl(variables[name]) for name in COORDINATES])

        return build

    def _operation(self, node: ast.expr) -> tuple[Callable[..., Value], list[ast.expr]]:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return partial(float, value if value <= sys.float_info.max else math.inf), []
            case ast.Name(id=name):
                return partial(float, self._number(name)), []
            case ast.BinOp(ast.Name(id="e"), ast.Pow(), exponent) if "e" not in self._taken:
                return FUNCTIONS["exp"][1], [exponent]
            case ast.BinOp(left, op, right) if type(op) in OPERATORS:
                return OPERATORS[type(op)], [left, right]
            case ast.UnaryOp(op, operand) if type(op) in OPERATORS:
                return OPERATORS[type(op)], [operand]
            case ast.BoolOp(op, values):
                return OPERATORS[type(op)], _few(values)
            case ast.Compare(left, ops, others) if {*map(type, ops)} <= OPERATORS.keys():
                return partial(compare, [type(op) for op in ops]), [left, *_few(others)]
            case ast.Call(ast.Name(id=name), arguments, []):
                return self._function(name, len(arguments)), _few(arguments)
            case ast.Tuple():
                raise _comma_or(self._text, "A comma belongs between the arguments of a function.")
            case ast.IfExp():
                raise _Refusal("Write a choice as where(condition, a, b).")
            case ast.Call(ast.Constant() | ast.BinOp() | ast.Call() | ast.Compare()):
                raise _Refusal("Write products with *, as in 2*(x+1).")
        raise _Refusal("A formula holds numbers, names, + - * / ^, comparisons and functions.")

    def _number(self, name: str) -> float:
        if name in self._numbers:
            return self._numbers[name]
        if name in self._data:
            raise _Refusal(hints.about_data(self._data[name]))
        if name == _NOISE and name not in self._taken:
            raise _Refusal(f"Give {_NOISE} its length, as in {_NOISE}(0.1).")
        advice = hints.about_name(name, [*self._allowed, *self._numbers])
        if name in self._taken:
            advice = "Only a coefficient may use a field, and a parameter only those above it."
        raise _Refusal(f'"{name}" has no meaning here. {self._advice.get(name, advice)}')

    def _function(self, name: str, given: int) -> Callable[..., Value]:
        if name in self._data:
            data = self._data[name]
            if given != len(data.grid.knots):
                raise _comma_or(self._text, hints.about_data(data))
            return of_data(data)
        if name in self._advice and name not in self._allowed:
            raise _Refusal(f'"{name}" has no meaning here. {self._advice[name]}')
        if name in self._taken and name != "noise":
            raise _Refusal(f'"{name}" is no function. For a product write {name}*(...).')
        if name not in FUNCTIONS:
            raise _Refusal(f'"{name}" is no function. {hints.about_function(name, self._data)}')
        count, function = FUNCTIONS[name]
        if count is None and given > 2 and re.search(r"(?<![\w.])0,\d", self._text):  # max(x, 0,5)
            raise _Refusal(f"{hints.DECIMAL_COMMA} Put a space after a comma between arguments.")
        if given != (count or max(given, 2)):
            raise _comma_or(self._text, f"{name} takes {count or 'at least 2'} argument(s).")
        return function


def _comma_or(text: str, problem: str) -> _Refusal:
    return _Refusal(hints.DECIMAL_COMMA if re.search(r"\d,\d", text) else problem)


def _few(operands: list[ast.expr]) -> list[ast.expr]:
    if len(operands) > MAX_BRACKETS:
        raise _Refusal(f"It joins more operands at once than the limit of {MAX_BRACKETS}.")
    return operands


def _parse(text: str) -> ast.expr:
    if not text:
        raise _Refusal("It is empty. Give a number or a formula.")
    if len(text) > MAX_LENGTH:
        raise _Refusal(f"It has {len(text)} characters. The limit is {MAX_LENGTH}.")
    if stray := _STRAY.search(text):
        raise _Refusal(hints.about_character(stray[0]))
    if max(accumulate((c == "(") - (c == ")") for c in text)) > MAX_BRACKETS:
        raise _Refusal(f"Its brackets are nested deeper than the limit of {MAX_BRACKETS}.")
    if text.count("(") != text.count(")"):
        raise _Refusal("Its brackets do not match.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text.replace("^", "**"), mode="eval").body
    except (RecursionError, MemoryError):
        raise _Refusal(_TOO_DEEP) from None
    except SyntaxError:
        raise _comma_or(text, hints.about_syntax(text)) from None
