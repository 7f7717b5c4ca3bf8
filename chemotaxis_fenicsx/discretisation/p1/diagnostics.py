"""Numbers that summarise a state."""

import numpy as np
from numpy.typing import NDArray

from ...compiled import Flags, Floats, IndexRows, kernel
from ...nonlinear.iteration import System
from ...parallel import largest, total
from ..energy import free_energy, summary


@kernel
def _squared_gradient(edges: IndexRows, counted: Flags, stiffness: Floats, w: Floats) -> float:
    """The part of the integral of |grad w|^2 that lies on the `counted` edges."""
    result = 0.0
    for e in range(len(edges)):
        if counted[e]:
            result -= stiffness[e] * (w[edges[e, 0]] - w[edges[e, 1]]) ** 2
    return result


def diagnose(state: NDArray[np.float64], system: System) -> dict[str, float]:
    """The extremes and the mass of each field, and the free energy. The same on every rank."""
    graph = system.graph
    owned = state[:, : graph.owned]
    extremes = [-owned.min(axis=1, initial=np.inf), owned.max(axis=1, initial=-np.inf)]

    def squared_gradient(index: int) -> float:
        return _squared_gradient(graph.edges, graph.counted_edges, graph.stiffness, state[index])

    values = system.coefficients.as_given
    energy = free_energy(system.model, values, state, graph.local_integral, squared_gradient)
    *masses, energy = total(graph.comm, [*map(graph.local_integral, state), energy])
    return summary(system.model.names, largest(graph.comm, extremes), energy, masses)
