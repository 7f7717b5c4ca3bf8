"""A regular grid over a mesh, on which a convolution is a product of Fourier transforms.

This is the particle-mesh method. The masses, the kernel and the result each pass through cubic
B-splines, and a short filter undoes their blur, so it is of fourth order even if the kernel jumps.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..model.nonlocal_term import Kernel
from .splines import deposit, gather

type Array = NDArray[np.float64]

_MARGIN = 2  # The knots that a spline needs beyond its place.
_BLUR = 4  # Those that the kernel's spline and the filter add to its reach.
_ARC = 0.8  # Between the points at which a shell of the kernel is sampled, in knots.


class FourierGrid:
    """It spans the axes along which the box from `low` to `high` has `counts` of intervals."""

    def __init__(self, low: Array, high: Array, counts: Any, periodic: list[int]) -> None:
        self._axes = axes = np.flatnonzero(counts)
        self._low, self._counts = low[axes], counts[axes]
        self._spacing, self._is_periodic = (
            (high - low)[axes] / self._counts,
            np.isin(axes, periodic),
        )
        self.shape = self._counts + 1 + 2 * _MARGIN

    def places(self, points: Array) -> Array:
        """Points with three coordinates, as the other methods take them."""
        inside = np.clip((points[:, self._axes] - self._low) / self._spacing, 0, self._counts)
        return np.ascontiguousarray(inside + _MARGIN)

    def empty(self) -> Array:
        return np.zeros(self.shape.prod())

    def set_kernel(self, kernel: Kernel, stretch: Array) -> None:
        """For a domain that is now so many times as long as the box, along each axis."""
        spacing, counts, wraps = (
            self._spacing * stretch[self._axes],
            self._counts,
            self._is_periodic,
        )
        # With no radius, the distance across periodic sides is the shortest one.
        farthest = np.where(wraps, np.inf if kernel.radius else counts / 2, counts + 3 * _BLUR)
        reach = min(kernel.radius or np.inf, float(np.linalg.norm(farthest * spacing)))
        if not wraps.any():  # The kernel need not make sense far beyond the domain.
            reach = min(reach, float(np.linalg.norm((counts + 2 * _BLUR) * spacing)))
        half = np.ceil(np.minimum(reach / spacing, farthest)).astype(np.int64)
        padded = [fft.next_fast_len(n, real=True) for n in self.shape + half + _BLUR]
        self._lengths = lengths = np.where(wraps, counts, padded)
        shape = np.minimum(2 * half, lengths) + 1 + 2 * _MARGIN
        masses = np.zeros(shape.prod())
        for offsets, weights in _kernel_points(kernel, reach, spacing):
            near = (abs(offsets) <= farthest).all(axis=1)
            places = np.where(
                2 * half > lengths, (offsets[near] + half) % lengths, offsets[near] + half
            )
            deposit(places + _MARGIN, weights[near], shape, masses)
        self.is_positive = bool(kernel(reach * np.linspace(1e-4, 1 - 1e-9, 4096)).min() >= 0)
        masses = _folded(masses.reshape(shape), lengths)
        spectrum = fft.rfftn(np.roll(masses, -half - _MARGIN, range(len(half)))).real
        for axis, length in enumerate(lengths.tolist()):
            # The first terms of (x / sin x)^12, which is the inverse of three splines.
            s = np.sin(np.pi * np.arange(spectrum.shape[axis]) / length) ** 2
            spectrum *= (1 + 2 * s + 41 / 15 * s**2).reshape(-1, *[1] * (len(half) - 1 - axis))
        self._spectrum = spectrum / spacing.prod()

    def convolve(self, masses: Array, places: Array) -> Array:
        """The kernel's sum over the deposited `masses`, at the places."""
        lengths = self._lengths
        transform = fft.rfftn(_folded(masses.reshape(self.shape), lengths))
        transform *= self._spectrum
        grid = fft.irfftn(transform, lengths, overwrite_x=True)
        for axis, count in enumerate(self.shape.tolist()):
            grid = grid.take(np.arange(count), axis, mode="wrap")
        gather(places, grid.ravel(), self.shape, values := np.empty(len(places)))
        return values


def _folded(grid: Array, lengths: Any) -> Array:
    """A grid of other lengths, on which each index counts modulo the length of its axis."""
    found = np.zeros(lengths)
    for turns in np.ndindex(*-(-np.array(grid.shape) // lengths)):
        block = grid[tuple(slice(k * n, (k + 1) * n) for k, n in zip(turns, lengths, strict=True))]
        found[tuple(map(slice, block.shape))] += block
    return found


def _kernel_points(kernel: Kernel, reach: float, spacing: Array) -> Iterator[tuple[Array, Array]]:
    """A quadrature of the kernel, shell by shell: offsets in knots, and weights."""
    dimension, finest = len(spacing), spacing.min()
    radii, weights = kernel.shells(dimension, reach, max(math.ceil(reach / finest - 1e-6), 2))
    if dimension == 1:
        yield np.concatenate([radii, -radii])[:, None] / spacing, np.tile(weights, 2) / 2
        return
    for radius, weight in zip(radii, weights, strict=True):
        count = 4 * math.ceil(np.pi / 2 * radius / finest / _ARC + 1)
        angles = 2 * np.pi * (np.arange(count) + 0.5) / count
        directions, shares = np.column_stack([np.cos(angles), np.sin(angles)]), np.ones(count)
        if dimension == 3:
            heights, levels = np.polynomial.legendre.leggauss(count // 2)
            rings = np.kron(np.sqrt(1 - heights**2)[:, None], directions)
            directions = np.column_stack([rings, np.repeat(heights, count)])
            shares = np.repeat(levels, count)
        yield radius * directions / spacing, weight * shares / shares.sum()
