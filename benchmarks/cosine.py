"""The problem of all benchmarks, and its true solution from a cosine-spectral solver."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]

END = 0.1


def u0(x: Any) -> Array:
    return np.cos(2 * np.pi * x[0]) + np.cos(2 * np.pi * x[1]) + 3


def c0(x: Any) -> Array:
    return np.cos(2 * np.pi * x[0]) + np.sin(2 * np.pi * x[1]) - 2 * np.pi * x[1] + 9


def _midpoints(count: int) -> Array:
    return (np.arange(count) + 0.5) / count


class Spectral:
    """u(x, y, END) = sum of a_mn cos(m pi x) cos(n pi y), by exponential Runge-Kutta steps."""

    def __init__(self, modes: int = 48, steps: int = 1000) -> None:
        self._k = k = np.pi * np.arange(modes)
        weights = np.where(k == 0, 1.0, 2.0)
        fine, grid = _midpoints(2048), _midpoints(2 * modes)
        project = np.cos(np.outer(fine, k)) * weights / len(fine)
        state = np.array(
            [project.T @ f(np.meshgrid(fine, fine, indexing="ij")) @ project for f in (u0, c0)]
        )
        cos, slope = np.cos(np.outer(grid, k)), -k * np.sin(np.outer(grid, k))

        def rest(state: Array) -> Array:
            """(u grad c, grad phi) for the cells, and u - c for the signal."""
            u = cos @ state[0] @ cos.T
            drift = slope.T @ (u * (slope @ state[1] @ cos.T)) @ cos
            drift += cos.T @ (u * (cos @ state[1] @ slope.T)) @ slope
            return np.array([drift * np.outer(weights, weights) / u.size, state[0] - state[1]])

        h = END / steps
        z = -h * np.add.outer(k**2, k**2)
        # Means over a circle evaluate the weights of Cox and Matthews without cancellation.
        w = z[..., None] + np.exp(1j * np.pi * _midpoints(32))
        half, first, middle, last = (
            h * term.mean(axis=-1).real
            for term in (
                (np.exp(w / 2) - 1) / w,
                (np.exp(w) * (4 - 3 * w + w**2) - 4 - w) / w**3,
                (np.exp(w) * (w - 2) + 2 + w) / w**3,
                (np.exp(w) * (4 - w) - 4 - 3 * w - w**2) / w**3,
            )
        )
        decay = np.exp(z / 2)
        for _ in range(steps):
            f0 = rest(state)
            f1 = rest(a := decay * state + half * f0)
            f2 = rest(decay * state + half * f1)
            f3 = rest(decay * a + half * (2 * f2 - f0))
            state = decay**2 * state + first * f0 + 2 * middle * (f1 + f2) + last * f3
        self._amplitudes = state[0]

    def __call__(self, x: Any) -> Array:
        """u at the points (x[0], x[1])."""
        (xs, i), (ys, j) = (np.unique(np.round(axis, 13), return_inverse=True) for axis in x[:2])
        return (np.cos(np.outer(xs, self._k)) @ self._amplitudes @ np.cos(np.outer(self._k, ys)))[
            i, j
        ]
