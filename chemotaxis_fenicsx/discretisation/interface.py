"""What the time loop asks of a scheme. States have a row of nodal values for each field."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..fem.unknowns import Unknowns
from ..model.pointwise import Pointwise
from ..model.terms import Equations
from ..notices import Notices
from ..settings import Settings

type Array = NDArray[np.float64]

# Below this size a field has too few digits left for a relative tolerance.
NEGLIGIBLE = 1e-280


class TooNarrow(InputError):
    def __init__(self) -> None:
        super().__init__("The initial data are far narrower than the cells. Refine the mesh.")


class Past(Protocol):
    """The last states, newest first, and their budgets."""

    @property
    def states(self) -> tuple[Array, ...]: ...
    @property
    def steps(self) -> tuple[float, ...]: ...
    @property
    def gains(self) -> Array: ...
    @property
    def greatest(self) -> Array: ...


@dataclass(frozen=True)
class Step:
    """time_scale (w - start) = size * (the rest of the equation at `time`)."""

    start: Array
    last: Array  # The state that the step goes on from.
    size: float
    time: float
    masses: Array  # What the fields of `start` should have.
    greatest: Array
    tol: float
    strain: float = 0.0  # That of the last step.
    # For each field, a relative change in L2 that is small against its error in time. A sweep
    # that stays within these may end the step, although it exceeds `tol` at some nodes.
    allowances: Array | None = None
    # No shorter step would be easier, as where an elliptic field is found from afar.
    is_last_resort: bool = False


@dataclass(frozen=True)
class Balance:
    """How an accepted state stands to the budgets. Arrays have an entry for each field."""

    gains: Array  # The mass that reactions and sources added in the implicit part of the step.
    sizes: Array  # The integral of the absolute value.
    fluxes: Array  # Inwards through each part that has a condition, field by field.
    repair: float  # Relative size of what was removed from an inexact solve.
    moved: float = 0.0  # The greatest share of a field's mass that was moved to keep its sign.
    strain: float = 0.0  # The same, but it stays 1 once the taxis has had to be upwinded.


class Scheme(Protocol):
    """The equations of a model on one mesh. All calls are collective."""

    model: Equations
    settings: Settings
    notices: Notices

    @property
    def graph(self) -> Unknowns: ...

    @property
    def flux_names(self) -> list[str]: ...

    @property
    def conserved(self) -> list[bool]:
        """For each field, whether nothing makes or takes it."""

    @property
    def has_inertia(self) -> list[bool]:
        """For each field, whether it has a time derivative, and so an error in time."""

    @property
    def fixed(self) -> list[Any]:
        """For each field, the nodes at which it is prescribed."""

    @property
    def noise(self) -> Array:
        """For each field, the size of the error that the last solve may have left."""

    @property
    def scales(self) -> Array:
        """The size of each field in the last solve."""

    @property
    def work(self) -> tuple[int, int]:
        """The nonlinear and the linear iterations so far."""

    def refresh(self) -> None:
        """Take up changes to the user's Functions and Constants."""

    def prepare(self, state: Array, time: float) -> tuple[Array, float]:
        """Make initial data a state, in place. Returns the fluxes and `moved` of a `Balance`."""

    def extrapolate(self, past: Past, trends: Sequence[float]) -> tuple[Array, Array] | None:
        """The start w_n + sum_j trends[j] (w_n-j - w_n-j-1), and the masses that it gains.

        None if a formula of this order would break a guarantee.
        """

    def solve(self, step: Step, state: Array) -> Balance:
        """Turn the guess `state` into the solution, or raise `StepFailure`."""

    def review(self, state: Array) -> None:
        """Note what the user should know of an accepted state."""

    def keeps_bounds(self, state: Array) -> list[bool]:
        """For each field, whether it is within the bounds that the scheme can keep."""

    def confine(self, state: Array, kept: list[bool]) -> Array:
        """Move an interpolated state, in place, within the bounds that it `kept` before.

        Returns how much each value may then rise or fall without leaving them.
        """

    def evaluate(self, part: Pointwise, state: Any) -> Any:
        """The nodal values of a coefficient, or one number."""

    def data_near(self, point: Array) -> dict[Any, float]:
        """The value near a point of each part of a coefficient that holds no field."""

    def diagnose(self, state: Array) -> dict[str, float]:
        """The extremes and the mass of each field, and the free energy."""
