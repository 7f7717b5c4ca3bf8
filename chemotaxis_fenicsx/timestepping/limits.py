"""What the user says of the steps of a run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, number, suggestion

DEFAULT_RTOL = 1e-4


@dataclass(frozen=True)
class Limits:
    """`atol` is by the name of a field. What is missing, `defaults` finds from the model."""

    rtol: float
    atol: dict[str, float]
    max_step: float | None
    breakpoints: tuple[float, ...]

    @classmethod
    def checked(
        cls, names: Sequence[str], rtol: float, atol: Any, max_step: Any, breakpoints: Any
    ) -> "Limits":
        if isinstance(atol, Mapping):
            for name in (name for name in atol if name not in names):
                raise InputError(
                    f'atol names "{name}", which is no field. {suggestion(name, names)}'
                )
            atol = {name: number(f'atol of "{name}"', atol[name], at_least=0) for name in atol}
        else:
            atol = {} if atol is None else dict.fromkeys(names, number("atol", atol, at_least=0))
        max_step = None if max_step is None else number("max_step", max_step, above=0)
        breakpoints = breakpoints.tolist() if isinstance(breakpoints, np.ndarray) else breakpoints
        if isinstance(breakpoints, str | Mapping) or not isinstance(breakpoints, Iterable | None):
            raise InputError(f"breakpoints is {breakpoints!r}. It must be a list of times.")
        times = {number("A breakpoint", t) for t in (() if breakpoints is None else breakpoints)}
        return cls(rtol, atol, max_step, tuple(sorted(times)))
