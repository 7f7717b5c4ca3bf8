"""The fixed-point iteration of a step, with Anderson acceleration."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..parallel import total
from ..settings import StepFailure
from .problem import FixedPoint

# The iteration has stalled when this many sweeps have not halved its best change.
_PATIENCE = 40
_PATIENT_FACTOR = 10


class Anderson:
    """Mixes the last images of the map so that the mix of their changes is least.

    PETSc's SNESANDERSON returns a mixed iterate, which can be negative. Here a mix is only
    ever the input of a sweep, and what is accepted is an output.
    """

    def __init__(self, system: FixedPoint[Any], depth: int) -> None:
        self._system, self._depth = system, depth
        fields, graph = len(system.correction), system.graph
        self._image_steps = np.empty((depth, fields * graph.size))
        self._change_steps = np.empty((depth, fields * graph.owned))
        self._gram = np.zeros((depth, depth))
        self.restart()

    def restart(self) -> None:
        self._count = 0
        self._last: tuple[NDArray[np.float64], NDArray[np.float64]] | None = None

    def mix(self, state: NDArray[np.float64]) -> None:
        """Replace `state`, the image of the last sweep, by the next guess."""
        if self._depth == 0:
            return
        if self._last is None:
            self._weights = 1 / self._system.scales[:, None]
        image, change = state.ravel(), (self._system.correction * self._weights).ravel()
        last, self._last = self._last, (image.copy(), change)
        if last is None:
            return
        new = self._count % self._depth
        self._count += 1
        used = min(self._count, self._depth)
        np.subtract(image, last[0], out=self._image_steps[new])
        np.subtract(change, last[1], out=self._change_steps[new])
        steps = self._change_steps[:used]
        column, overlap = total(self._system.graph.comm, [steps @ steps[new], steps @ change])
        self._gram[new, :used] = self._gram[:used, new] = column
        lengths = np.sqrt(self._gram.diagonal()[:used])
        if not (np.isfinite(lengths).all() and lengths.all()):
            self.restart()
            return
        gram = self._gram[:used, :used] / np.outer(lengths, lengths) + 1e-10 * np.eye(used)
        image -= np.linalg.solve(gram, overlap / lengths) / lengths @ self._image_steps[:used]
        self._system.project(state)


class Picard[Result]:
    """Sweeps until the relative change, and the repair, are within the tolerance."""

    def __init__(self, system: FixedPoint[Result]) -> None:
        self._system = system
        self._anderson = Anderson(system, system.settings.anderson_depth)

    def solve(self, state: NDArray[np.float64]) -> Result:
        """Turn the guess `state` into the solution of the posed step.

        Where uptake saturates, the edge of the starved region creeps by a cell in a few
        iterations. Mixing and old matrices stall on that, so the last resort does without them.
        """
        system = self._system
        guess = state.copy() if system.is_last_resort else None
        try:
            return self._iterate(state)
        except StepFailure:
            if guess is None:
                raise
        state[:], system.is_patient = guess, True
        try:
            return self._iterate(state)
        finally:
            system.is_patient = False

    def _iterate(self, state: NDArray[np.float64]) -> Result:
        system, settings = self._system, self._system.settings
        system.project(state)
        self._anderson.restart()
        best, best_at = np.inf, 0
        most = settings.max_iterations * (_PATIENT_FACTOR if system.is_patient else 1)
        for iteration in range(1, most + 1):
            change = system.sweep(state)
            if change <= system.tol and (balance := system.accept(state)):
                return balance
            if system.is_patient:
                continue
            if change < best / 2:
                best, best_at = change, iteration
            elif iteration - best_at >= _PATIENCE:
                break
            if change > 0.1 and iteration < 10:  # This far from the solution, mixing misleads.
                self._anderson.restart()
            self._anderson.mix(state)
        what = "the relative change" if change > system.tol else "the error in mass or sign"
        size = f" ({change:.2g})" if change > system.tol else ""
        raise StepFailure(
            f"after {iteration} iteration(s) {what}{size} was above tol = {system.tol:g}"
        )
