"""Random perturbations that do not depend on how a mesh is numbered or partitioned."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import number, whole_number

type Field = Callable[[NDArray[np.float64]], Any]


def uniform_noise(x: NDArray[np.float64], seed: int) -> NDArray[np.float64]:
    """A number in [-1, 1) for each column of `x`: a hash of the seed and the coordinates."""
    state = _scramble(np.full(x.shape[1], seed % 2**64, dtype=np.uint64))
    for coordinate in x:
        # Rounding hides round-off in the coordinates, and adding zero turns -0.0 into 0.0.
        state = _scramble(state ^ (np.rint(coordinate * 2.0**36) + 0.0).view(np.uint64))
    return (state >> 11) * 2.0**-52 - 1.0


def _scramble(state: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The output function of the SplitMix64 generator."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state ^ (state >> np.uint64(31))


def perturbed(mean: float | Field, amplitude: float | Field, *, seed: int) -> Field:
    """Initial data `mean + amplitude * noise`, with independent uniform noise in [-1, 1).

    `mean` and `amplitude` are numbers or NumPy functions of x. A seed gives the same field on
    any number of ranks.
    """
    seed = whole_number("seed", seed, at_least=0)
    for name, value in (("mean", mean), ("amplitude", amplitude)):
        if not callable(value):
            number(name, value)

    def field(x: NDArray[np.float64]) -> NDArray[np.float64]:
        centre, size = (value(x) if callable(value) else value for value in (mean, amplitude))
        return centre + size * uniform_noise(x, seed)

    vars(field)["changes_with_the_mesh"] = True
    return field
