"""Polynomials as linear functions on pieces of their cells, which any viewer draws."""

from collections.abc import Mapping, Sequence

import basix
import basix.ufl
import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from ..meshes.lineage import cell_count
from .elements import basis_at, element_of, multi_indices, node_weights, pieces
from .nodes import node_points

type Array = NDArray[np.float64]


def as_linear_pieces(
    fields: Mapping[str, fem.Function], stretch: Sequence[float] = ()
) -> tuple[Array, NDArray[np.int32], dict[str, Array]]:
    """The points, the simplices of the owned cells, and the values of each field at the points.

    A cell of degree p > 1 is cut into 2p along each edge, or into p if it is a tetrahedron. The
    points are those of a domain that has grown by the `stretch`.
    """
    space = next(iter(fields.values())).function_space
    mesh, degree = space.mesh, element_of(space).degree
    dofs = space.dofmap.list[: cell_count(mesh)]
    factors = np.array([*stretch, 1.0, 1.0, 1.0][:3])
    if degree == 1:
        return (
            factors * node_points(space),
            dofs,
            {name: field.x.array for name, field in fields.items()},
        )
    dimension = mesh.topology.dim
    cuts = degree if dimension == 3 else 2 * degree
    even = basix.LagrangeVariant.equispaced
    fine = fem.functionspace(mesh, basix.ufl.element("Lagrange", mesh.basix_cell(), cuts, even))
    points, nodes = factors * node_points(fine), fine.dofmap.list[: len(dofs)]
    basis, arrays = basis_at(space, node_weights(fine)), {}
    for name, field in fields.items():
        arrays[name] = np.zeros(len(points))
        arrays[name][nodes] = without_round_off(basis @ field.x.array[dofs.T]).T
    corners = (
        (pieces(dimension, cuts)[:, :, None] == multi_indices(fine)).all(axis=3).argmax(axis=2)
    )
    return points, nodes[:, corners].reshape(-1, dimension + 1), arrays


def without_round_off(values: Array) -> Array:
    """A zero is evaluated with the round-off of the other values in its cell, which is a column."""
    return np.where(abs(values) < 1e-13 * abs(values).max(axis=0), 0.0, values)
