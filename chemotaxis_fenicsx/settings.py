"""The numerical choices of a simulation."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from .errors import InputError, choice, number, whole_number

SCHEMES = ("afc", "low", "galerkin", "positive_galerkin")
BOUNDARY_BOUNDS = ("positive", "mirror", "patch")
_MESH_TOLERANCES = {1: 7e-3, 2: 2e-3, 3: 5e-4, 4: 2e-4}  # By degree.


class _Default(float):
    """A value that the user did not give."""


class _DefaultCount(int):
    """A whole number that the user did not give."""


class _DefaultName(str):
    """A name that the user did not give."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keywords of `Simulation`, validated. docs/api.md describes each."""

    scheme: str = _DefaultName("afc")
    degree: int = 1
    boundary_bounds: str = "positive"
    limiter_nu: float | None = None
    initial_projection: str = "interpolate"
    time_order: int = _DefaultCount(1)
    refine: int = 0
    adapt: bool | float = False
    max_nodes: int = 500_000
    max_levels: int = 30
    solver: str = "picard"
    linear_solver: str = "auto"
    stepping: str = "auto"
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
        choice(
            "initial_projection", self.initial_projection, ("interpolate", "ritz", "conservative")
        )
        for name in ("degree", "time_order"):
            choice(name, value := getattr(self, name), (1, 2, 3, 4))
            if not isinstance(value, _DefaultCount):
                object.__setattr__(self, name, int(value))
        if self.degree > 1 and isinstance(self.time_order, _DefaultCount):
            object.__setattr__(self, "time_order", min(self.degree + 1, 4))  # As high as in space.
        choice("stepping", self.stepping, ("auto", "implicit", "imex"))
        self._check_scheme()
        choice("solver", self.solver, ("picard", "snes"))
        choice("linear_solver", self.linear_solver, ("auto", "builtin", "petsc"))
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
        whole_number("refine", self.refine, at_least=0)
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

    @classmethod
    def with_any_scheme(cls, given: Mapping[str, Any]) -> "Settings":
        """The user's settings, checked for a search that may still choose the scheme."""
        is_open = not given.keys() & {"scheme", "degree", "limiter_nu", "boundary_bounds"}
        return cls(**{**given, **({"scheme": "positive_galerkin"} if is_open else {})})

    def _check_scheme(self) -> None:
        if isinstance(self.scheme, _DefaultName):
            object.__setattr__(self, "scheme", "positive_galerkin" if self.degree > 1 else "afc")
        if self.is_positive_galerkin:
            for name, default in (("boundary_bounds", "positive"), ("limiter_nu", None)):
                if getattr(self, name) != default:
                    raise InputError(
                        f'{name} belongs to the limiter of scheme="afc". "positive_galerkin" has '
                        "none, so leave it out."
                    )
            if self.stepping == "imex" and self.solver == "snes":
                raise InputError(
                    'stepping="imex" takes one linear solve a step, so solver="snes" would have '
                    "nothing to do. Leave one of them out."
                )
            return
        if self.initial_projection == "conservative":
            raise InputError(
                f'initial_projection cannot be "conservative" with scheme="{self.scheme}", which '
                'could not restore the sign. Use scheme="positive_galerkin".'
            )
        if self.stepping == "imex":
            raise InputError(
                f'stepping cannot be "imex" with scheme="{self.scheme}", whose steps are implicit. '
                'Use scheme="positive_galerkin".'
            )
        for name, most in (("degree", 1), ("time_order", 2)):
            if (value := getattr(self, name)) > most:
                raise InputError(
                    f'{name} cannot be {value} with scheme="{self.scheme}", which has at most '
                    f'{most}. Use scheme="positive_galerkin".'
                )

    def highest_order(self, adaptive: bool) -> int:
        """Of the time formula. Where the default is backward Euler, adaptive steps take BDF2."""
        return 2 if adaptive and isinstance(self.time_order, _DefaultCount) else self.time_order

    def may_take_imex(self, adaptive: bool) -> bool:
        """ "auto" leaves the steps implicit for a user who has said how to solve those."""
        is_tuned = self.solver == "snes" or self.has_own_tol or bool(self.petsc_options)
        return self.stepping == "imex" or (
            self.stepping == "auto" and adaptive and self.is_positive_galerkin and not is_tuned
        )

    @property
    def is_positive_galerkin(self) -> bool:
        return self.scheme == "positive_galerkin"

    @property
    def has_own_tol(self) -> bool:
        return not isinstance(self.tol, _Default)

    @property
    def solves_to_rtol(self) -> bool:
        """Whether an adaptive step is solved only as well as its error in time requires."""
        return not self.has_own_tol

    @property
    def mesh_tolerance(self) -> float:
        """The relative error in space that an adapted mesh allows."""
        return _MESH_TOLERANCES[self.degree] if self.adapt is True else float(self.adapt)

    @property
    def keeps_sign(self) -> bool:
        """Whether the scheme keeps non-negative data non-negative."""
        return self.scheme == "low" or (
            self.scheme != "galerkin" and self.boundary_bounds != "mirror"
        )


def checked_accuracy(label: str, value: object) -> float:
    if not 1e-9 <= (accuracy := number(label, value, above=0)) < 1:
        raise InputError(
            f"{label} is {value}. It must be from 1e-9 to below 1: 0.01 stands for 1%."
        )
    return accuracy


class StepFailure(Exception):
    """An attempt at a step failed on all ranks. A smaller step may succeed."""
