"""What may happen to a field at a part of the boundary. With no condition, nothing crosses.

Each datum is a number, UFL, or a function of `x` and `t`. Those of a `Flux` and an `Exchange` may
take fields too.
"""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Value:
    """A Dirichlet condition: the field has this value."""

    value: Any


@dataclass(frozen=True)
class Flux:
    """A Neumann condition on the total flux, by diffusion and drift together.

    This much enters in unit time through unit area. It may be a function of the fields.
    """

    flux: Any


@dataclass(frozen=True)
class Exchange:
    """A Robin condition: the inward flux is `rate * (outside - field)`."""

    rate: Any
    outside: Any


@dataclass(frozen=True)
class Outflow:
    """The velocity carries the field out. Nothing diffuses through, and nothing enters."""


type Condition = Value | Flux | Exchange | Outflow
