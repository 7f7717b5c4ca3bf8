"""The one model that the solver knows: named fields, of which any may follow any other."""

import keyword
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from .boundary import Condition, Exchange, Flux, Outflow, Value
from .display.shown import ShowsEquations
from .written import check

RESERVED = ("x", "y", "z", "t", "slope")


def frozen(value: Any) -> Any:
    """Lists and arrays as nested tuples."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return tuple(map(frozen, value)) if isinstance(value, list | tuple) else value


def entries(value: Any) -> list[Any]:
    return [e for part in value for e in entries(part)] if isinstance(value, tuple) else [value]


@dataclass(frozen=True, kw_only=True)
class Field:
    """The equation of one field a, which follows each field b that `taxis` names.

        time_scale a_t = div(diffusion grad a - a sum_b taxis[b] grad b - a velocity)
                         + reaction + source

    Each coefficient is a number, UFL, or a function that takes what it needs by name: fields,
    `x`, `t` and, in `taxis`, `slope` for |grad b|. `diffusion` may be a symmetric matrix. With
    `time_scale=0` the field is elliptic. Unless it is `signed`, it is kept non-negative.
    `boundary` maps names of parts to conditions, and the rest of the boundary is closed.
    """

    diffusion: Any = 0.0
    taxis: Mapping[str, Any] = field(default_factory=dict)
    velocity: Any = None
    reaction: Any = None
    source: Any = None
    time_scale: Any = 1.0
    signed: bool = False
    boundary: Mapping[str, Condition | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.boundary, Mapping | None):
            raise InputError(f'boundary is {self.boundary!r}. Name the part: {{"all": ...}}.')
        object.__setattr__(self, "boundary", MappingProxyType(dict(self.boundary or {})))
        object.__setattr__(self, "velocity", frozen(self.velocity))
        taxis = {} if self.taxis is None else self.taxis
        if not isinstance(taxis, Mapping):
            raise InputError(f'taxis is {taxis!r}. Name what is followed: taxis={{"signal": 1}}.')
        object.__setattr__(self, "taxis", MappingProxyType(dict(taxis)))
        object.__setattr__(self, "diffusion", frozen(self.diffusion))

    def check(self, name: str, fields: tuple[str, ...]) -> None:
        """Refuse what makes no sense for the field `name` in a model of `fields`."""
        known = (*fields, "x", "t")
        bound = {} if isinstance(self.diffusion, tuple) else {"at_least": 0.0}
        for entry in entries(self.diffusion):
            check(f'The diffusion of "{name}"', entry, known, **bound)
        for other, coefficient in self.taxis.items():
            if other not in fields:
                raise InputError(
                    f'The taxis of "{name}" names "{other}", which is no field. '
                    f"{suggestion(other, fields)}"
                )
            check(f'The taxis of "{name}" along "{other}"', coefficient, (*known, "slope"))
        for term in ("reaction", "source"):
            if (value := getattr(self, term)) is not None:
                check(f'The {term} of "{name}"', value, known)
        check(f'The time_scale of "{name}"', self.time_scale, known, at_least=0)
        for entry in entries(self.velocity) if self.velocity is not None else ():
            check(f'The velocity of "{name}"', entry, known)
        for part, condition in self.boundary.items():
            if not isinstance(condition, Value | Flux | Exchange | Outflow | None):
                raise InputError(
                    f'The boundary of "{name}" is {condition!r} on "{part}". It must be '
                    "Value(...), Flux(...), Exchange(...) or Outflow()."
                )
            for key, datum in vars(condition).items() if condition else ():
                bound = {"at_least": 0.0} if key == "rate" else {}
                check(f'The {key} of "{name}" on "{part}"', datum, known, **bound)
        if not isinstance(self.signed, bool):
            raise InputError(f'signed of "{name}" is {self.signed!r}. It must be true or false.')


@dataclass(frozen=True)
class Start:
    """The initial data of a field, and their name in messages. `data` is None if not given."""

    label: str
    data: Any
    any_sign: bool = False


@dataclass(frozen=True)
class Model(ShowsEquations):
    """Any number of `Field`s, by name."""

    fields: Mapping[str, Field]

    def __post_init__(self) -> None:
        if not isinstance(self.fields, Mapping) or not self.fields:
            raise InputError('A Model needs at least one field, as in Model({"cells": Field()}).')
        object.__setattr__(self, "fields", MappingProxyType(dict(self.fields)))
        for name, equation in self.fields.items():
            self._check_name(name)
            if not isinstance(equation, Field):
                raise InputError(f'The field "{name}" is {equation!r}. It must be a Field.')
        for name, equation in self.fields.items():
            equation.check(name, self.field_names)

    def _check_name(self, name: object) -> None:
        if name in RESERVED:
            raise InputError(
                f'"{name}" cannot name a field: {", ".join(RESERVED)} are reserved for the '
                "arguments of coefficients. Choose another name."
            )
        if not is_word(name):
            raise InputError(f'{name!r} cannot name a field. Use one word, such as "cells".')

    @property
    def field_names(self) -> tuple[str, ...]:
        return tuple(self.fields)

    def general(self) -> "Model":
        """The `Model` that this is. Each front end has this method too."""
        return self

    def short_name(self, name: str) -> str:
        """The field that `Simulation.u` or `Simulation.c` stands for."""
        if name not in self.fields:
            raise AttributeError(f'The model has no field "{name}". Use sim.fields[name].')
        return name

    def with_sources(self, sources: Mapping[str, Any]) -> "Model":
        return Model({name: replace(f, source=sources[name]) for name, f in self.fields.items()})

    def by_field(self, what: str, given: Any) -> dict[str, Any]:
        """A value for each field, from a mapping of some of their names. The rest get None."""
        if not isinstance(given, Mapping):
            example = f'{{"{self.field_names[0]}": ...}}'
            raise InputError(f"{what} must map the names of the fields to values: {example}.")
        for key in given:
            if key not in self.fields:
                raise InputError(
                    f'{what} names "{key}", which is no field. {suggestion(key, self.fields)}'
                )
        return {name: given.get(name) for name in self.fields}

    def gather(self, what: str, first: Any, second: Any, named: Any) -> dict[str, Any]:
        """The same from the arguments of a function that also serves the front ends."""
        if second is not None or (first is not None and named):
            raise InputError(f"For a Model, give {what} as one mapping of the names of the fields.")
        return self.by_field(what, (named or {}) if first is None else first)

    def uniform_state(self, first: Any, second: Any, named: Any) -> dict[str, Any]:
        return self.gather("state", first, second, named)

    def starts(self, first: Any, second: Any, initial: Any) -> dict[str, Start]:
        given = self.gather("initial", first, second, initial)
        return {
            name: Start(f'The initial value of "{name}"', data, self.fields[name].signed)
            for name, data in given.items()
        }


def is_word(name: object) -> bool:
    usable = isinstance(name, str) and name.isidentifier() and name.isascii()
    return usable and not keyword.iskeyword(str(name)) and not str(name).startswith("_")
