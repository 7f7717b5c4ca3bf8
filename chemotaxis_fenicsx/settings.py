"""The numerical choices of a simulation."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from .errors import InputError, choice, number, whole_number

SCHEMES = ("afc", "low", "galerkin")
BOUNDARY_BOUNDS = ("positive", "mirror", "patch")
_MESH_TOLERANCE = 1.5e-2


class _Default(float):
    """A value that the user did not give."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keywords of `Simulation`, validated. docs/api.md describes each."""

    scheme: str = "afc"
    boundary_bounds: str = "positive"
    limiter_nu: float | None = None
    initial_projection: str = "interpolate"
    time_order: int = 1
    adapt: bool | float = False
    max_nodes: int = 500_000
    max_levels: int = 30
    solver: str = "picard"
    tol: float = _Default(1e-9)
    max_iterations: int = 200
    anderson_depth: int = 8
    max_halvings: int = 30
    repair: bool = True
    petsc_options: Mapping[str, Any] | None = None
    petsc_options_prefix: str | None = None

    def __post_init__(self) -> None:
        choice("scheme", self.scheme, SCHEMES)
        choice("boundary_bounds", self.boundary_bounds, BOUNDARY_BOUNDS)
        choice("initial_projection", self.initial_projection, ("interpolate", "ritz"))
        choice("time_order", self.time_order, (1, 2))
        choice("solver", self.solver, ("picard", "snes"))
        for name in ("tol", "limiter_nu"):
            value = getattr(self, name)
            if (value is not None or name == "tol") and number(name, value, above=0) >= 1:
                raise InputError(f"{name} is {value}. It must be less than 1.")
        if not (
            isinstance(self.adapt, bool) or (isinstance(self.adapt, Real) and 0 < self.adapt < 1)
        ):
            raise InputError(
                f"adapt is {self.adapt!r}. It must be true, false, or a tolerance between 0 and 1."
            )
        whole_number("max_nodes", self.max_nodes, at_least=1)
        whole_number("max_levels", self.max_levels, at_least=0)
        whole_number("max_iterations", self.max_iterations, at_least=1)
        whole_number("anderson_depth", self.anderson_depth, at_least=0)
        whole_number("max_halvings", self.max_halvings, at_least=0)
        for name, kind, wording in (
            ("repair", bool, "true or false"),
            ("petsc_options", Mapping | None, "a mapping of option names to values"),
            ("petsc_options_prefix", str | None, "a string"),
        ):
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"{name} is {getattr(self, name)!r}. It must be {wording}.")

    @property
    def degree(self) -> int:
        return 1

    @property
    def has_own_tol(self) -> bool:
        return not isinstance(self.tol, _Default)

    @property
    def solves_to_rtol(self) -> bool:
        """Whether an adaptive step is solved only as well as its error in time requires."""
        return bool(self.adapt) and not self.has_own_tol

    @property
    def mesh_tolerance(self) -> float:
        """The relative error in space that an adapted mesh allows."""
        return _MESH_TOLERANCE if self.adapt is True else float(self.adapt)

    @property
    def keeps_sign(self) -> bool:
        """Whether the scheme keeps non-negative data non-negative."""
        return self.scheme == "low" or (self.scheme == "afc" and self.boundary_bounds != "mirror")


class StepFailure(Exception):
    """An attempt at a step failed on all ranks. A smaller step may succeed."""
