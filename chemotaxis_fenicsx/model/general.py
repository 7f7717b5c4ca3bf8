"""The one model that the solver knows: named fields, of which any may follow any other."""

import keyword
from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

from ..errors import InputError, suggestion
from .display.shown import ShowsEquations
from .field import Field
from .nonlocal_term import Nonlocal

RESERVED = ("x", "y", "z", "t", "slope")


@dataclass(frozen=True)
class Start:
    """The initial data of a field, and their name in messages. `data` is None if not given."""

    label: str
    data: Any
    any_sign: bool = False


@dataclass(frozen=True)
class Model(ShowsEquations):
    """Any number of `Field`s and `Nonlocal` terms, by name."""

    fields: Mapping[str, Any]

    def __post_init__(self) -> None:
        if not isinstance(self.fields, Mapping) or not self.fields:
            raise InputError('A Model needs at least one field, as in Model({"cells": Field()}).')
        object.__setattr__(self, "fields", MappingProxyType(dict(self.fields)))
        for name, equation in self.fields.items():
            self._check_name(name)
            if not isinstance(equation, Field | Nonlocal):
                raise InputError(f'The field "{name}" is {equation!r}. It must be a Field.')
        if not any(isinstance(equation, Field) for equation in self.fields.values()):
            raise InputError("A Model needs at least one Field besides its Nonlocal terms.")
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
        plain = {k: v for k, v in (("u", first), ("c", second)) if v is not None}
        is_named = all(k in self.fields and not isinstance(v, Mapping) for k, v in plain.items())
        if plain and is_named and what == "state":  # These keywords are also names of fields.
            first, second, named = None, None, {**named, **plain}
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
