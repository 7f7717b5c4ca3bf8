"""Polar, spherical and axial symmetry: a weight in every integral, in which x is the radius."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from ..errors import InputError, choice
from .parts import bounds
from .simplices import measure

type Array = NDArray[np.float64]


@dataclass(frozen=True)
class Symmetry:
    """The weight is factor x^power. Without a symmetry it is 1, and this is false.

    `corners` are indexed by simplex, corner and axis, and `hats` are barycentric coordinates.
    """

    name: str | None = None
    dimension: int = 0  # Of the mesh that it needs.
    factor: float = 1.0
    power: int = 0

    def __bool__(self) -> bool:
        return self.power > 0

    def weight(self, x: Any) -> Any:
        """At a radius, which may be UFL."""
        return self.factor * x**self.power

    def means(self, corners: Array) -> Array:
        """The mean weight of each simplex."""
        x, count = corners[:, :, 0], corners.shape[1]
        if self.power < 2:
            return self.weight(x.mean(axis=1))
        return self.factor * (x.sum(axis=1) ** 2 + (x**2).sum(axis=1)) / (count * (count + 1))

    def volumes(self, corners: Array) -> Array:
        """Those of the bodies that the simplices stand for."""
        return measure(corners)[1] * self.means(corners) if self else measure(corners)[1]

    def relative(self, corners: Array, hats: Array) -> Array:
        """By point and simplex, the weight over its mean there."""
        return self.weight(hats @ corners[:, :, 0].T) / self.means(corners)


NO_SYMMETRY = Symmetry()
SYMMETRIES = {
    "polar": Symmetry("polar", 1, 2 * math.pi, 1),
    "spherical": Symmetry("spherical", 1, 4 * math.pi, 2),
    "axial": Symmetry("axial", 2, 2 * math.pi, 1),
}


def symmetry_of(mesh: Mesh, name: Any, periodic: list[int]) -> Symmetry:
    """The named symmetry, if the mesh can have it."""
    if name is None:
        return NO_SYMMETRY
    choice("symmetry", name, SYMMETRIES)
    found, (low, high, near) = SYMMETRIES[name], bounds(mesh)
    is_flat = (high - low <= near)[found.dimension :].all()
    if mesh.topology.dim != found.dimension or not is_flat:
        needed = ("an interval along x", "a flat mesh in x and y")[found.dimension - 1]
        raise InputError(f'symmetry "{name}" needs {needed}.')
    if low[0] < -near[0]:
        raise InputError(
            f'With symmetry "{name}", x is the radius, but the mesh reaches x = {low[0]:g}. It '
            "must not be negative: give the half with x >= 0."
        )
    if 0 in periodic:
        raise InputError(f'With symmetry "{name}", x is the radius, which cannot be periodic.')
    return found
