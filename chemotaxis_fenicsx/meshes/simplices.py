"""The geometry of many small simplices, for which NumPy's linear algebra is slow."""

import math

import numpy as np
from numpy.typing import NDArray

from ..compiled import FloatBlocks, Floats, formula, kernel

type Array = NDArray[np.float64]


@formula
def _dot(rows: FloatBlocks, n: int, a: int, b: int) -> float:
    return (
        rows[n, a, 0] * rows[n, b, 0]
        + rows[n, a, 1] * rows[n, b, 1]
        + rows[n, a, 2] * rows[n, b, 2]
    )


@kernel
def _measure(corners: FloatBlocks, gradients: FloatBlocks, spans: Floats) -> None:
    """Gram and Schmidt's process on the sides, and then back substitution for their duals."""
    sides = corners.shape[1] - 1
    overlaps = np.empty((3, 3))
    for n in range(len(corners)):
        spans[n] = 1.0
        for a in range(sides):
            for axis in range(3):
                gradients[n, a, axis] = corners[n, a + 1, axis] - corners[n, 0, axis]
            for b in range(a):
                overlaps[b, a] = _dot(gradients, n, a, b) / overlaps[b, b]
                for axis in range(3):
                    gradients[n, a, axis] -= overlaps[b, a] * gradients[n, b, axis]
            overlaps[a, a] = _dot(gradients, n, a, a)
            spans[n] *= math.sqrt(overlaps[a, a])
        for a in range(sides - 1, -1, -1):
            for axis in range(3):
                gradients[n, a, axis] /= overlaps[a, a]
                for b in range(a + 1, sides):
                    gradients[n, a, axis] -= overlaps[a, b] * gradients[n, b, axis]


def measure(corners: Array) -> tuple[Array, Array]:
    """The gradients of all barycentric coordinates but the first, and the volumes.

    `corners` is indexed by simplex, corner and each of three axes.
    """
    count, dimension = len(corners), corners.shape[1] - 1
    gradients, spans = np.empty((count, dimension, 3)), np.empty(count)
    _measure(np.ascontiguousarray(corners), gradients, spans)
    return gradients, spans / math.factorial(dimension)


def barycentric(corners: Array, points: Array) -> Array:
    """The coordinates of points[n, :] in the simplex corners[n], or of their projections on it."""
    rest = (points - corners[:, :1]) @ measure(corners)[0].swapaxes(1, 2)
    return np.concatenate([1 - rest @ np.ones((rest.shape[2], 1)), rest], axis=2)
