"""The last few states of a run, and the polynomials through them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from ..fem.unknowns import Unknowns
from ..linalg.vectors import combine
from ..nonlinear.mass_balance import Balance


@dataclass(frozen=True, eq=False)
class History:
    """Newest first. Nothing writes to a state once it is here, so to undo is to keep a copy."""

    time: float
    states: tuple[NDArray[np.float64], ...]
    steps: tuple[float, ...]  # steps[n] led to states[n].
    masses: NDArray[np.float64]  # What the balance says that the mass of each field is.
    greatest: NDArray[np.float64]  # The greatest integral of each field's size so far.
    fluxes: NDArray[np.float64]  # Inwards through each open part, in the last step.
    proposal: float = 0.0  # The size of the next adaptive step, once there is one.
    settling: int = 0  # The steps that the states still need to forget a change of mesh.
    order: int = 1  # Of the next adaptive step, where steps choose their order.
    moved: float = 0.0  # The shares of a mass that were moved to keep a sign, added up.
    undershoot: float = 0.0  # That of the last `Balance` on this mesh.

    @classmethod
    def fresh(
        cls, time: float, state: NDArray[np.float64], graph: Unknowns, fluxes: NDArray[np.float64]
    ) -> "History":
        """A history with no past, whose mass balances start from the masses of `state`."""
        masses, sizes = (np.array([*map(graph.integral, rows)]) for rows in (state, abs(state)))
        return cls(time, (state,), (), masses, sizes, fluxes)

    def without_past(self) -> "History":
        return replace(self, states=self.states[:1], steps=(), order=1)

    def advanced(
        self, state: NDArray[np.float64], step: float, balance: Balance, depth: int
    ) -> "History":
        """With one more state, and `depth` at most. The net sources are those of the whole step."""
        return History(
            self.time + step,
            (state, *self.states)[:depth],
            (step, *self.steps)[: depth - 1],
            self.masses + balance.net_sources,
            np.maximum(self.greatest, balance.sizes),
            balance.fluxes,
            settling=max(self.settling - 1, 0),
            order=self.order,
            undershoot=balance.undershoot,
            moved=self.moved + balance.moved,
        )

    def weights(self, step: float, degree: int) -> list[float]:
        """Lagrange weights that extrapolate by `step` from the last `degree` + 1 states."""
        ages, weights = [*accumulate(self.steps[:degree], initial=step)], []
        for n, age in enumerate(ages):
            weight = 1.0
            for other in ages[:n] + ages[n + 1 :]:
                weight *= other / ((other - age) or math.nan)
            weights.append(weight)
        return weights

    def implicit_size(self, step: float, order: int) -> float:
        """The size in `formula`."""
        return 1 / sum([1 / age for age in accumulate(self.steps[: order - 1], initial=step)])

    def formula(self, step: float, order: int) -> tuple[float, list[float]]:
        """The backward difference formula as w - size w_t = w_n + sum_j trend_j (w_n-j - w_n-j-1).

        Returns the size and the coefficients.
        """
        size, ages = self.implicit_size(step, order), accumulate(self.steps, initial=step)
        weights = self.weights(step, order - 1)
        shares = [size * weight / age for weight, age in zip(weights, ages, strict=False)]
        return size, [-sum(shares[n:]) for n in range(1, order)]

    def combination(self, weights: Sequence[float]) -> NDArray[np.float64]:
        """A new state: the weighted sum of the newest ones."""
        result = np.empty_like(self.states[0])
        combine(np.array([*weights, 0.0, 0.0, 0.0]), *(self.states * 4)[:4], result)
        for weight, state in zip(weights[4:], self.states[4:], strict=False):
            if weight:
                result += weight * state
        return result
