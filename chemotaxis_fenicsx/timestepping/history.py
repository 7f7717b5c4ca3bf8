"""The last few states of a run."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..fem.unknowns import Unknowns
from ..linalg.vectors import combine, four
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

    def diluted(self, factor: float) -> "History":
        """With every density times a factor, as on a domain that has grown by its inverse."""
        if factor == 1:
            return self
        states, masses = tuple(factor * state for state in self.states), factor * self.masses
        return replace(self, states=states, masses=masses, greatest=factor * self.greatest)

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

    def combination(self, weights: NDArray[np.float64]) -> NDArray[np.float64]:
        """A new state: the weighted sum of the stored ones."""
        result = np.empty_like(self.states[0])
        combine(weights, *four(self.states), result)
        for weight, state in zip(weights[4:].tolist(), self.states[4:], strict=False):
            if weight:
                result += weight * state
        return result
