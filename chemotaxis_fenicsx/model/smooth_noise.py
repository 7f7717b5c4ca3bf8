"""A smooth random function of the place, which is the same on every mesh.

It is a quintic spline whose coefficients are independent and normal, on a lattice whose spacing is
the length. So its correlation over a distance r is close to exp(-r^2 / (2 length^2)).
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, number, whole_number
from .noise import uniform_noise

_MOST_COEFFICIENTS = 20_000_000
_AT_KNOTS = np.array([1, 26, 66, 26, 1]) / 120
_AT_MIDDLES = np.array([1, 237, 1682, 1682, 237, 1]) / 3840
_periods: ContextVar[Sequence[float]] = ContextVar("periods", default=(0.0, 0.0, 0.0))


@contextmanager
def repeating(periods: Sequence[float]) -> Iterator[None]:
    """Within the block, smooth noise has these periods along the axes. Zero stands for none."""
    token = _periods.set(periods)
    try:
        yield
    finally:
        _periods.reset(token)


@dataclass(frozen=True, eq=False)
class SmoothNoise:
    length: float
    seed: int

    def __call__(self, x: Any, by: Sequence[int] = ()) -> Any:
        """The values at the points x[0], x[1], ... It has no derivatives `by` any axis."""
        from scipy import ndimage, special

        if by:
            raise InputError("smooth_noise cannot be differentiated.")
        places = np.broadcast_arrays(*[*x, 0.0, 0.0][:3])
        if not places[0].size:
            return np.zeros(places[0].shape)
        knots, coordinates, variance = [], [], 1.0
        for place, period in zip(places, _periods.get(), strict=True):
            count = max(round(period / self.length), 1) if period else 0
            place = place.ravel() / (period / count if count else self.length)
            first, last = math.floor(place.min()) - 2, math.floor(place.max()) + 3
            knots.append((first, last + 1, count))
            coordinates.append(place - first)
            variance *= _variance(count)
        if math.prod(end - first for first, end, _ in knots) > _MOST_COEFFICIENTS:
            raise InputError(
                f"The length {self.length:g} of smooth_noise is too short for the mesh."
            )
        axes = [np.arange(first, end) % (count or 2**40) for first, end, count in knots]
        lattice = np.array(np.meshgrid(*axes, indexing="ij"), dtype=np.float64)
        shares = (uniform_noise(lattice.reshape(3, -1), self.seed) + 1) / 2
        table = special.ndtri(shares + 2.0**-54).reshape(lattice.shape[1:])
        while len(coordinates) > 1 and (coordinates[-1] == 2).all():  # An axis that is not used.
            table, coordinates = table[..., :5] @ _AT_KNOTS, coordinates[:-1]
        found = ndimage.map_coordinates(table, coordinates, order=5, prefilter=False)
        return found.reshape(places[0].shape) / math.sqrt(variance)


def _variance(count: int) -> float:
    """That of the spline along one axis, whose coefficients repeat after `count`, or never."""
    folded = (np.bincount(np.arange(len(w)) % (count or 6), w) for w in (_AT_KNOTS, _AT_MIDDLES))
    return float(sum(w @ w for w in folded) / 2)


def smooth_noise(length: float, *, seed: int) -> SmoothNoise:
    """A random NumPy function of x with mean 0 and variance 1, correlated over `length`.

    A seed gives the same function on every mesh and any number of ranks. In the initial data of a
    simulation, it is periodic where that is.
    """
    return SmoothNoise(number("length", length, above=0), whole_number("seed", seed, at_least=0))
