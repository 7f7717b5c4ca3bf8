"""A capacity constraint: sum_a weights[a] a <= size at every node."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .program import Values

type Array = NDArray[np.float64]

_MARGIN = 1 + 1e-15  # It lets the bound hold however its sum is rounded.


@dataclass(frozen=True, eq=False)
class Capacity:
    """`even_diffusion` says that all members diffuse alike, which cannot overfill a node."""

    weights: dict[int, Values]
    size: Values
    even_diffusion: bool

    @property
    def is_plain(self) -> bool:
        """Whether the bound is one number for one field."""
        return len(self.weights) == 1 and np.ndim(self.size) == 0 and self.even_diffusion

    def fill(self, state: Array) -> Array:
        """The share of the space that is taken."""
        return sum(weight * state[index] for index, weight in self.weights.items()) / self.size

    def room(self, state: Array) -> Array:
        return np.maximum(1 - self.fill(state) * _MARGIN, 0.0)

    def project(self, state: Array) -> float:
        """Shrink the members alike where they overfill. Returns the largest excess."""
        excess = np.maximum(self.fill(state) * _MARGIN, 1.0)
        for index in self.weights:
            state[index] /= excess
        return float(excess.max(initial=1.0)) - 1
