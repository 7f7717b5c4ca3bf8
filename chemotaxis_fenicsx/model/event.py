"""A sudden change of the fields, as the user states it."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from ..errors import InputError, number


@dataclass(frozen=True)
class Event:
    """Gives some fields new values: `at` given times, `every` period, or `when` something happens.

    `set` maps the names of fields to a number, UFL, or a function of the fields, `x` and `t`. All
    see the state before the event. The first periodic event is one period after the start.

    `when` is a function of the diagnostics, and the event happens each time that it rises through
    zero. It takes the columns that it needs by name, or else all of them as one dictionary.
    """

    set: Mapping[str, Any]
    at: Any = None
    every: float | None = None
    when: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.set, Mapping) or not self.set:
            raise InputError(f"set is {self.set!r}. It must map names of fields to new values.")
        object.__setattr__(self, "set", MappingProxyType(dict(self.set)))
        if sum(given is not None for given in (self.at, self.every, self.when)) != 1:
            raise InputError("An event needs exactly one of at, every and when.")
        if self.at is not None:
            is_many = isinstance(self.at, list | tuple | range | np.ndarray)
            times = {number("at", time) for time in (self.at if is_many else [self.at])}
            object.__setattr__(self, "at", tuple(sorted(times)))
        if self.every is not None:
            number("every", self.every, above=0)
        if self.when is not None and not callable(self.when):
            raise InputError(
                f"when is {self.when!r}. In Python it must be a function of the diagnostics that "
                "rises through zero, such as lambda cells_mass: cells_mass - 5."
            )
