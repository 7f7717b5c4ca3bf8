"""What a discretisation supplies to the implicit step. A state has a row of nodal values for each
field, halo included. Calls are collective, unless they return "this rank's part".
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..fem.unknowns import Unknowns
from ..linalg.options import LinearOptions
from ..model.splitting import Splitting
from ..model.terms import Equations, Terms
from ..notices import Notices
from ..settings import Settings
from .boundary import BoundaryConditions
from .coefficients import Coefficients, follow_growth

type Array = NDArray[np.float64]

# Below this size a field has too few digits left for a relative tolerance.
NEGLIGIBLE = 1e-280
# Taxis is upwinded once a Galerkin step is negative by this share of a mass.
MOST_UNDERSHOOT = 0.05


class TooNarrow(InputError):
    def __init__(self) -> None:
        super().__init__("The initial data are far narrower than the cells. Refine the mesh.")


@dataclass(slots=True)
class Step:
    """time_scale (w - start) = size * (the rest of the equation at `time`)."""

    start: Array
    last: Array  # The state that the step goes on from.
    size: float
    time: float
    masses: Array  # What the fields of `start` should have.
    greatest: Array  # The greatest integral of each field's size so far.
    tol: float
    undershoot: float = 0.0  # That of the last step, and 1 once the taxis is upwinded.
    # For each field, a relative change in L2 that is small against its error in time. An iteration
    # that stays within these may end the step, although it exceeds `tol` at some nodes.
    tolerances: Array | None = None
    is_last_resort: bool = False  # Whether shorter steps were no help.
    is_initial: bool = False  # Whether it only finds the elliptic fields of an initial state.

    @property
    def upwinds(self) -> bool:
        return self.undershoot > MOST_UNDERSHOOT


class Equation(Protocol):
    """The weak form of one field. A new kind of term goes here, once for each discretisation."""

    terms: Terms
    boundary: BoundaryConditions[Any]
    lower_bound: float  # The bounds that an exact solve of the last residual keeps.
    upper_bound: float

    def begin(self, step: Step) -> None: ...

    def residual(self, state: Array, coupled: bool) -> Array:
        """Right side minus left side at the owned nodes, also where the value is prescribed."""

    def storage(self, state: Array, share: Array) -> tuple[float, float]:
        """This rank's part of the integrals of time_scale (w - start) and of time_scale share."""

    def sources(self, state: Array, shares: Sequence[Array], coupled: bool) -> Array:
        """This rank's part of the integrals of f + s, and of (df / db) share_b for each field b."""


class SplitEquation(Protocol):
    """An `Equation` with the terms of `model.splitting` implicit, and the others explicit."""

    is_seen_new: bool  # Whether the reactions that follow must see its new value.

    def solve(self, start: Array, size: float, state: Array, seen: Array) -> tuple[float, Any]:
        """Take a step of this `size`, in the field's row of `state`, which has the guess.

        Taxis follows the gradients of `state`. Other explicit terms see the fields of `seen`.
        Returns this rank's part of the mass made in unit time, and of the `boundary.fluxes`.
        """


class Linearisation(ABC):
    """The matrix from which the residuals of some fields give their corrections."""

    step = 0.0  # The size that it was made for. Zero has it made anew.
    is_constant = False  # Whether the state has no part in it.
    hidden_error = 0.0  # What the last correction may have left, besides its own size.

    @abstractmethod
    def solve(self, state: Array, residuals: list[Array], corrections: Array, small: Array) -> None:
        """Write the rows of its fields in `corrections`. An error below `small` hardly counts."""

    def factorise(self, state: Array, step: float) -> None:
        """Make a Jacobian for this size of step. Other matrices see to themselves."""
        raise NotImplementedError

    def reset(self) -> None:
        """Forget all but what depends on the mesh alone."""
        self.step = 0.0


class Bounds(ABC):
    """Keeps the fields non-negative, and within their capacities."""

    disturbance: Any = 0.0  # For each field, the L2 size of what the last `restore` changed.

    @abstractmethod
    def hold(self, state: Array) -> list[bool]:
        """For each field, whether it is within the bounds that can be kept."""

    @abstractmethod
    def start(self, state: Array) -> float:
        """Give initial data their Dirichlet values. Returns the share of a mass that was moved."""

    @abstractmethod
    def begin(self, step: Step) -> None: ...

    @abstractmethod
    def limit_extrapolation(self, start: Array, now: Array, greatest: Array) -> bool:
        """Make the start of a BDF step admissible, or say that a lower order must be taken."""

    @abstractmethod
    def confine(self, state: Array, held: list[bool]) -> None:
        """Move an interpolated state within the bounds that `held` before."""

    def add_missed(self, state: Array, data: list[Any]) -> None:
        """Give the interpolants of initial data the mass that they miss, with their signs kept."""
        raise NotImplementedError

    def project(self, state: Array) -> float:
        """Move an iterate within the shared capacities. Returns its relative excess."""
        return 0.0

    def room(self, state: Array, held: list[bool] | None = None) -> dict[int, Array]:
        """The free share of the capacity of each field that has one: in this step, or `held`."""
        return {}

    def restore(self, state: Array, step: Step) -> float:
        """Correct the sign of a solved step. Returns the greatest share of a mass moved."""
        return 0.0


class Discretisation(ABC):
    """A subclass supplies these four attributes, and the two abstract methods."""

    coefficients: Coefficients
    equations: Sequence[Equation]
    bounds: Bounds
    has_jacobian: bool  # Whether it is solved by Newton's method, or else by Picard's.

    def __init__(
        self,
        model: Equations,
        graph: Unknowns,
        settings: Settings,
        options: LinearOptions,
        notices: Notices,
    ) -> None:
        self.model, self.graph, self.settings = model, graph, settings
        self.options, self.notices = options, notices
        follow_growth(model, graph)
        self.convolutions: dict[int, Any] = {}  # A `Convolution` for each nonlocal term.
        for terms in (terms for terms in model.terms if terms.kernel):
            from .convolution import Convolution  # Only now, which spares others its kernels.

            self.convolutions[terms.index] = Convolution(model, terms, graph, notices)
        self.linearisations: dict[tuple[tuple[int, ...], bool], Linearisation] = {}

    @abstractmethod
    def linearise(self, fields: tuple[int, ...], coupled: bool) -> Linearisation:
        """That of one field with the others held fixed, or of `coupled` fields as one."""

    @abstractmethod
    def measure(self, state: Array) -> tuple[Any, float]:
        """This rank's part of the extremes, as -min and max, and of the free energy."""

    def split(self, splitting: Splitting) -> Sequence[SplitEquation]:
        """The equations for IMEX steps, if the scheme has those."""
        raise NotImplementedError

    def check_mesh(self) -> None:  # noqa: B027
        """Give a notice if the mesh does not suit the current data."""

    def begin(self, step: Step) -> None:
        """Pose a step. The coefficients and the boundary data are those of its time already."""
        for equation in self.equations:
            equation.begin(step)
        for convolution in self.convolutions.values():
            convolution.begin(step.last)
        self.bounds.begin(step)

    def linearisation(self, fields: tuple[int, ...], coupled: bool) -> Linearisation:
        if (fields, coupled) not in self.linearisations:
            self.linearisations[fields, coupled] = self.linearise(fields, coupled)
        return self.linearisations[fields, coupled]

    def refresh(self) -> None:
        """Take up changes to the user's Functions and Constants."""
        before = [*map(self._matrix_version, self.equations)]
        self.coefficients.read()
        for n, equation in enumerate(self.equations):
            equation.boundary.read()
            if self._matrix_version(equation) != before[n]:
                for (fields, _), matrix in self.linearisations.items():
                    matrix.step *= n not in fields

    def _matrix_version(self, equation: Equation) -> tuple[int, int]:
        return self.coefficients.data.version_of(
            equation.terms.in_matrix
        ), equation.boundary.version
