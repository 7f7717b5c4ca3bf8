"""Fields that share a limited space: sum_a weights[a] a <= capacity at every node."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..fem.graph import NodeGraph
from ..model.program import Values

# A node admits all that flows to it while it has this share of the most room in its patch.
_ROOMY = 0.25


@dataclass(frozen=True, eq=False)
class Crowd:
    """`even_diffusion` says that all members diffuse alike, which cannot overfill a node."""

    weights: dict[int, Values]
    capacity: Values
    even_diffusion: bool

    @property
    def is_plain(self) -> bool:
        """Whether the bound is one number for one field."""
        return len(self.weights) == 1 and np.ndim(self.capacity) == 0 and self.even_diffusion

    def fill(self, state: NDArray[np.float64]) -> NDArray[np.float64]:
        """The share of the space that is taken."""
        return sum(weight * state[index] for index, weight in self.weights.items()) / self.capacity

    def project(self, state: NDArray[np.float64]) -> float:
        """Shrink the members alike where they overfill. Returns the largest excess."""
        # The margin lets the bound hold however its sum is rounded.
        excess = np.maximum(self.fill(state) * (1 + 1e-15), 1.0)
        for index in self.weights:
            state[index] /= excess
        return float(excess.max(initial=1.0)) - 1

    def admitted(self, state: NDArray[np.float64], graph: NodeGraph) -> NDArray[np.float64]:
        """The share of its inflow that each node admits: 0 if it is full, 1 away from that."""
        room = np.maximum(1 - self.fill(state), 0.0)
        enough = _ROOMY * graph.patch_maximum(room) + 1e-6
        return graph.extend(np.minimum(room[: graph.owned] / enough, 1.0))
