"""What the nonlinear solvers need to know of the problem that they solve."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ..fem.unknowns import Unknowns
from ..linalg.options import UserOptions
from ..settings import Settings


class FixedPoint[Result](Protocol):
    """A map of states, which have a row of nodal values for each field."""

    settings: Settings
    options: UserOptions
    tol: float
    is_last_resort: bool  # That of the `Step`.
    is_patient: bool  # Set by the solver: make each matrix anew, and do not give up early.
    scales: NDArray[np.float64]  # The size of each field.
    correction: NDArray[np.float64]  # What the last sweep added at the owned nodes.

    @property
    def graph(self) -> Unknowns: ...

    def project(self, state: NDArray[np.float64]) -> None:
        """Move a guess to where the map is defined."""

    def sweep(self, state: NDArray[np.float64]) -> float:
        """Apply the map in place, and estimate the relative error that its input had."""

    def accept(self, state: NDArray[np.float64]) -> Result | None:
        """Finish a converged state, or return None if it needs more sweeps."""
