"""The true solutions, from a cosine-spectral solver that shares no code with those it judges."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from . import problems
from .cache import cached
from .problems import Array, Problem

_CHUNK = 2048


@dataclass(frozen=True)
class Series:
    """The sum of a_mn cos(k_m (x - lower)) cos(k_n (y - lower)), with k_m = m pi / side."""

    problem: Problem
    amplitudes: Array

    def _cosines(self, axis: Array) -> Array:
        angles = np.pi * (axis - self.problem.lower) / self.problem.side
        return np.cos(np.outer(angles, np.arange(len(self.amplitudes))))

    def __call__(self, x: Any) -> Array:
        """The values at the points (x[0], x[1]), which on a mesh share many coordinates."""
        (xs, i), (ys, j) = (np.unique(np.round(axis, 13), return_inverse=True) for axis in x[:2])
        left, right = self._cosines(xs) @ self.amplitudes, self._cosines(ys)
        chunks = (slice(start, start + _CHUNK) for start in range(0, len(i), _CHUNK))
        return np.concatenate([np.einsum("pn,pn->p", left[i[s]], right[j[s]]) for s in chunks])

    def on_grid(self, axis: Array) -> Array:
        cosines = self._cosines(axis)
        return cosines @ self.amplitudes @ cosines.T

    @property
    def norm(self) -> float:
        means = np.where(np.arange(len(self.amplitudes)) == 0, 1.0, 0.5)
        return self.problem.side * float(np.sqrt(means @ self.amplitudes**2 @ means))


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
    """u at the end, by exponential Runge-Kutta steps of order 4, without aliasing."""
    angles, scale = np.pi * np.arange(modes), np.where(np.arange(modes) == 0, 1.0, 2.0)
    k = angles / problem.side

    # Gauss points, since the even extension of the initial data need not be smooth.
    points, weights = np.polynomial.legendre.leggauss(2 * modes)
    points = (points + 1) / 2
    project = np.cos(np.outer(points, angles)) * np.outer(weights / 2, scale)
    x = np.meshgrid(*[problem.lower + problem.side * points] * 2, indexing="ij")
    state = np.array([project.T @ f(x) @ project for f in (problem.u0, problem.c0)])

    phases = np.outer(_midpoints(3 * modes // 2), angles)
    cos, slope = np.cos(phases), -k * np.sin(phases)
    to_amplitudes = np.outer(scale, scale) / len(phases) ** 2

    def rest(state: Array) -> Array:
        """All but diffusion: (chi u grad c, grad phi) + (rho u (1 - u), phi), and u - c."""
        u = cos @ state[0] @ cos.T
        carried = problem.sensitivity * u
        along_x = slope.T @ (carried * (slope @ state[1] @ cos.T))
        if problem.growth:
            along_x += cos.T @ (problem.growth * u * (1 - u))
        along_y = cos.T @ (carried * (cos @ state[1] @ slope.T))
        return np.array([(along_x @ cos + along_y @ slope) * to_amplitudes, state[0] - state[1]])

    h = problem.end / steps
    z = -h * np.multiply.outer([problem.diffusion, 1.0], np.add.outer(k**2, k**2))
    half, first, middle, last = (h * weight for weight in _exponential_weights(z))
    decay = np.exp(z / 2)
    for _ in range(steps):
        f0 = rest(state)
        f1 = rest(a := decay * state + half * f0)
        f2 = rest(decay * state + half * f1)
        f3 = rest(decay * a + half * (2 * f2 - f0))
        state = decay**2 * state + first * f0 + 2 * middle * (f1 + f2) + last * f3
    return Series(problem, state[0])


def reference(problem: Problem) -> Series:
    """The solution at the problem's own resolution. It is kept until the code for it changes."""
    source = b"".join(Path(file).read_bytes() for file in (__file__, problems.__file__))
    name = f"{problem.name}-{hashlib.sha256(source).hexdigest()[:12]}.npy"
    path = cached(name, lambda to: np.save(to, solve(problem, *problem.resolution).amplitudes))
    return Series(problem, np.load(path))
