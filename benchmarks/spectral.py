"""The true solutions, from a cosine-spectral solver that shares no code with those it judges."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from . import problems
from .cache import cached
from .problems import Array, Problem

_CHUNK = 2048


def _along_axes(matrices: Sequence[Array], values: Array) -> Array:
    """Apply one matrix along each axis."""
    for matrix in matrices:
        values = np.tensordot(values, matrix, (0, 1))
    return values


@dataclass(frozen=True)
class Series:
    """The sum of a_mn.. cos(k_m (x - lower)) cos(k_n (y - lower)).., with k_m = m pi / side."""

    problem: Problem
    amplitudes: Array

    def _cosines(self, axis: Array) -> Array:
        angles = np.pi * (axis - self.problem.lower) / self.problem.side
        return np.cos(np.outer(angles, np.arange(len(self.amplitudes))))

    def __call__(self, x: Any) -> Array:
        """The values at the points (x[0], x[1], ...), which on a mesh share many coordinates."""
        (xs, i), *others = (np.unique(np.round(axis, 13), return_inverse=True) for axis in x)
        left, found = np.tensordot(self._cosines(xs), self.amplitudes, 1), []
        factors = [(self._cosines(axis), places) for axis, places in others]
        for chunk in (slice(start, start + _CHUNK) for start in range(0, len(i), _CHUNK)):
            values = left[i[chunk]]
            for cosines, places in factors:
                values = np.einsum("pn...,pn->p...", values, cosines[places[chunk]])
            found.append(values)
        return np.concatenate(found)

    def on_grid(self, axis: Array) -> Array:
        return _along_axes([self._cosines(axis)] * self.amplitudes.ndim, self.amplitudes)

    @property
    def norm(self) -> float:
        means, count = (
            np.where(np.arange(len(self.amplitudes)) == 0, 1.0, 0.5),
            self.amplitudes.ndim,
        )
        square = _along_axes([means[None]] * count, self.amplitudes**2).item()
        return float(np.sqrt(square * (self.problem.copies * self.problem.side) ** count))


def _midpoints(count: int) -> Array:
    return (np.arange(count) + 0.5) / count


def _exponential_weights(z: Array) -> list[Array]:
    """Those of Cox and Matthews. Means over a circle evaluate them without cancellation."""
    w = z[..., None] + np.exp(1j * np.pi * _midpoints(16))
    e = np.exp(w)
    terms = (
        (np.exp(w / 2) - 1) / w,
        (e * (4 - 3 * w + w**2) - 4 - w) / w**3,
        (e * (w - 2) + 2 + w) / w**3,
        (e * (4 - w) - 4 - 3 * w - w**2) / w**3,
    )
    return [term.mean(axis=-1).real for term in terms]


def solve(problem: Problem, modes: int, steps: int) -> Series:
    """u at the end."""
    return Series(problem, final_state(problem, modes, steps)[0])


def final_state(problem: Problem, modes: int, steps: int) -> Array:
    """The amplitudes of u and c, by exponential Runge-Kutta steps of order 4, without aliasing."""
    angles, scale = np.pi * np.arange(modes), np.where(np.arange(modes) == 0, 1.0, 2.0)
    k = angles / problem.side

    # Gauss points, since the even extension of the initial data need not be smooth.
    points, weights = np.polynomial.legendre.leggauss(2 * modes)
    points = (points + 1) / 2
    project = np.cos(np.outer(points, angles)) * np.outer(weights / 2, scale)
    count = problem.dimension
    x = np.meshgrid(*[problem.lower + problem.side * points] * count, indexing="ij")
    state = np.array([_along_axes([project.T] * count, f(x)) for f in (problem.u0, problem.c0)])

    phases = np.outer(_midpoints(3 * modes // 2), angles)
    cos, slope = np.cos(phases), -k * np.sin(phases)
    # The matrices for the values, and for the derivative along each axis.
    plain, *slopes = ([slope if m == n else cos for m in range(count)] for n in range(-1, count))

    def tested(matrices: list[Array], values: Array) -> Array:
        return _along_axes([(matrix * scale).T / len(phases) for matrix in matrices], values)

    def rest(state: Array) -> Array:
        """All but diffusion: (chi u grad c, grad phi) + (rho u (1 - u), phi), and u - c."""
        u = _along_axes(plain, state[0])
        found = tested(plain, problem.growth * u * (1 - u))
        for matrices in slopes:
            found += tested(matrices, problem.sensitivity * u * _along_axes(matrices, state[1]))
        return np.array([found, state[0] - state[1]])

    h = problem.end / steps
    z = -h * np.multiply.outer([problem.diffusion, 1.0], reduce(np.add.outer, [k**2] * count))
    half, first, middle, last = (h * weight for weight in _exponential_weights(z))
    decay = np.exp(z / 2)
    for _ in range(steps):
        f0 = rest(state)
        f1 = rest(a := decay * state + half * f0)
        f2 = rest(decay * state + half * f1)
        f3 = rest(decay * a + half * (2 * f2 - f0))
        state = decay**2 * state + first * f0 + 2 * middle * (f1 + f2) + last * f3
    return state


def reference(problem: Problem) -> Series:
    """The solution at the problem's own resolution. It is kept until the code for it changes."""
    source = b"".join(Path(file).read_bytes() for file in (__file__, problems.__file__))
    name = f"{problem.name}-{hashlib.sha256(source).hexdigest()[:12]}.npy"
    path = cached(name, lambda to: np.save(to, solve(problem, *problem.resolution).amplitudes))
    return Series(problem, np.load(path))
