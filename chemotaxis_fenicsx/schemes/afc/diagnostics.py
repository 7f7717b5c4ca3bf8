"""Numbers that summarise a state."""

import numpy as np
from numpy.typing import NDArray

from ...parallel import largest, total
from ..energy import free_energy, summary
from .system import System


def diagnose(state: NDArray[np.float64], system: System) -> dict[str, float]:
    """The extremes and the mass of each field, and the free energy. The same on every rank."""
    graph = system.graph
    owned = state[:, : graph.owned]
    extremes = [-owned.min(axis=1, initial=np.inf), owned.max(axis=1, initial=-np.inf)]

    def squared_gradient(index: int) -> float:
        i, j = graph.edges[graph.counted_edges].T
        return -float(
            graph.stiffness[graph.counted_edges] @ (state[index, i] - state[index, j]) ** 2
        )

    values = system.coefficients.as_given
    energy = free_energy(system.model, values, state, graph.local_integral, squared_gradient)
    *masses, energy = total(graph.comm, [*map(graph.local_integral, state), energy])
    return summary(system.model.names, largest(graph.comm, extremes), energy, masses)
