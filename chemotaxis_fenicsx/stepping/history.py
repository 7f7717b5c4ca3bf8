"""The last few states of a run, and the polynomials through them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..solvers.vectors import combine

DEPTH = 4


@dataclass(frozen=True)
class History:
    """Newest first. Nothing writes to a state once it is here, so to undo is to keep a copy."""

    time: float
    states: tuple[NDArray[np.float64], ...]
    steps: tuple[float, ...]  # steps[n] led to states[n].
    mass: float  # What the budget says that the mass is.
    gain: float = 0.0  # The change of `mass` in the last step.
    greatest_mass: float = 0.0  # Of the earlier states.
    proposal: float = 0.0  # The size of the next adaptive step, once there is one.

    def advanced(self, state: NDArray[np.float64], step: float, gain: float) -> "History":
        states, steps = (state, *self.states)[:DEPTH], (step, *self.steps)[: DEPTH - 1]
        greatest = max(self.greatest_mass, abs(self.mass))
        return History(self.time + step, states, steps, self.mass + gain, gain, greatest)

    def weights(self, step: float, degree: int) -> NDArray[np.float64]:
        """Lagrange weights that extrapolate by `step` from the last `degree` + 1 states."""
        ages = [step + sum(self.steps[:n]) for n in range(degree + 1)]
        weights = np.zeros(DEPTH)
        for n, age in enumerate(ages):
            weight = 1.0
            for other in ages[:n] + ages[n + 1 :]:
                weight *= other / ((other - age) or np.nan)
            weights[n] = weight
        return weights

    def combination(self, weights: NDArray[np.float64]) -> NDArray[np.float64]:
        """A new state: the weighted sum of the stored ones."""
        result = np.empty_like(self.states[0])
        a, b, c, d = (state.ravel() for state in (self.states * DEPTH)[:DEPTH])
        combine(weights, a, b, c, d, result.ravel())
        return result
