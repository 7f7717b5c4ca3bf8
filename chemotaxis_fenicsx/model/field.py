"""The equation of one field, as the user states it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from .boundary import Condition, Exchange, Flux, Outflow, Value
from .written import check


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
