"""A Lagrange element in barycentric coordinates."""

from itertools import permutations, product
from typing import Any

import basix
import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

type Array = NDArray[np.float64]


def as_weights(points: Array) -> Array:
    """Points of the reference cell, as barycentric coordinates."""
    return np.column_stack([1 - points.sum(axis=1), points])


def element_of(space: fem.FunctionSpace) -> Any:
    return space.element.basix_element


def node_weights(space: fem.FunctionSpace) -> Array:
    """The barycentric coordinates of the nodes of a cell."""
    weights = as_weights(element_of(space).points)
    return np.where(abs(weights) < 1e-14, 0.0, weights)


def multi_indices(space: fem.FunctionSpace) -> NDArray[np.int64]:
    """The place of each node of a cell in the even lattice, to which it is nearest."""
    return np.rint(element_of(space).degree * node_weights(space)).astype(np.int64)


def pieces(dimension: int, cuts: int) -> NDArray[np.int64]:
    """A simplex cut into equal ones: the barycentric coordinates of their corners, times `cuts`."""
    found = []
    for start, axes in product(np.ndindex((cuts,) * dimension), permutations(range(dimension))):
        path = np.cumsum([start, *np.eye(dimension, dtype=int)[list(axes)]], axis=0)
        corners = -np.diff(path, axis=1, prepend=cuts, append=0)
        if (corners >= 0).all():
            found.append(corners)
    return np.array(found)


def basis_at(space: fem.FunctionSpace, weights: Array) -> Array:
    """The value of each basis function at points whose coordinates are on the last axis."""
    element = element_of(space)
    if element.degree == 1:
        return weights
    points = np.ascontiguousarray(weights[..., 1:]).reshape(-1, weights.shape[-1] - 1)
    values = element.tabulate(0, points)[0, :, :, 0] if len(points) else np.empty(0)
    return values.reshape(*weights.shape[:-1], element.dim)


def basis_means(space: fem.FunctionSpace) -> Array:
    """The mean of each basis function over a cell."""
    element = element_of(space)
    points, weights = basix.make_quadrature(element.cell_type, element.degree)
    return weights @ basis_at(space, as_weights(points)) / weights.sum()


def quadrature(dimension: int, degree: int) -> tuple[Array, Array]:
    """Barycentric coordinates, and positive weights whose sum is 1."""
    if dimension == 0:
        return np.ones((1, 1)), np.ones(1)
    cell = getattr(basix.CellType, ("interval", "triangle", "tetrahedron")[dimension - 1])
    kind = basix.QuadratureType.xiao_gimbutas if dimension > 1 else basix.QuadratureType.default
    points, weights = basix.make_quadrature(cell, degree, rule=kind)
    return as_weights(points), weights / weights.sum()
