"""The ways in which a coefficient may be written, and the UFL that each stands for."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from ufl.classes import Expr

from ..errors import InputError, number, suggestion
from .pointwise import attempt


@dataclass(frozen=True)
class Symbols:
    """What a coefficient may be made of, as UFL."""

    fields: Mapping[str, Any]
    x: Any
    t: Any
    slope: Any = None


@dataclass(frozen=True)
class Written:
    """A coefficient from a front end, with the name that it has there, for messages."""

    label: str
    build: Callable[[Symbols], Any]
    original: Any = None


def is_function(value: object) -> bool:
    """Whether `value` is a Python function. UFL expressions are callable too, but are data."""
    return callable(value) and not isinstance(value, Expr)


def label_of(value: object, default: str) -> str:
    return value.label if isinstance(value, Written) else default


def check(label: str, value: object, known: Collection[str], **bound: float) -> None:
    """Refuse what is neither a number within its bound, UFL, nor a function of `known` names."""
    if is_function(value):
        _wanted(label, value, known)
    elif isinstance(value, str):
        raise InputError(
            f"{label} is the text {value!r}. Formulas are for case files. In Python, give a "
            "number, UFL, or a function such as `lambda x, t: ...`."
        )
    elif not isinstance(value, Expr | Written):
        number(label, value, **bound)


def build(label: str, value: Any, symbols: Symbols) -> Any:
    """What `value` is in terms of `symbols`. A function takes them by its arguments' names."""
    if isinstance(value, Written):
        return attempt(value.label, lambda: value.build(symbols))
    if not is_function(value):
        return value
    offer = {**symbols.fields, "x": symbols.x, "t": symbols.t}
    offer |= {} if symbols.slope is None else {"slope": symbols.slope}
    names, takes_all = _wanted(label, value, offer)
    arguments = {**(symbols.fields if takes_all else {}), **{name: offer[name] for name in names}}
    return attempt(label, lambda: value(**arguments))


def _wanted(label: str, function: Any, known: Collection[str]) -> tuple[list[str], bool]:
    """The known names among the arguments of a function, and whether it has `**fields`."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        parameters = None
    if parameters is None or any(
        p.kind in (p.VAR_POSITIONAL, p.POSITIONAL_ONLY) for p in parameters
    ):
        raise InputError(f"{label} must take its arguments by name, out of: {', '.join(known)}.")
    named = [p for p in parameters if p.kind != p.VAR_KEYWORD]
    for parameter in named:
        if (name := parameter.name) not in known and parameter.default is parameter.empty:
            advice = _ADVICE.get(name) or suggestion(name, known)
            raise InputError(f'{label} asks for "{name}", which it cannot have. {advice}')
    return [p.name for p in named if p.name in known], len(named) < len(parameters)


_ADVICE = {
    "argument": "Say what a table is read at, as in lambda t: dose(t).",
    "slope": "Only a coefficient in taxis has a slope.",
    "y": "Take x, and write x[1].",
    "z": "Take x, and write x[2].",
}
