"""The curvature that the nodal values of a linear function imply along each edge.

Cells pile up on every kink of a signal that a finer mesh can see. So a signal is not interpolated
linearly, but with sum_ab kappa_ab lambda_a lambda_b added in each cell, which is exact for a
quadratic.
"""

import numpy as np
from dolfinx import la
from dolfinx.mesh import Mesh
from numpy.typing import NDArray
from scipy import sparse

from ..fem.cells import corner_pairs
from ..meshes.lineage import cell_points, cell_vertices

type Array = NDArray[np.float64]


def curvatures(mesh: Mesh, values: Array) -> Array:
    """kappa by owned cell, pair of corners and row, from `values` by cell, corner and row.

    The two ends of an edge must agree on its sign, so a jump gets none, and no overshoot.
    """
    corners = cell_points(mesh)[:, :, : mesh.geometry.dim]
    a, b = np.transpose(corner_pairs(corners.shape[1]))
    edges, rises = corners[:, b] - corners[:, a], values[:, b] - values[:, a]
    starts, ends = cell_vertices(mesh)[:, a], cell_vertices(mesh)[:, b]
    both_ways = np.stack([edges, -edges]), np.stack([rises, -rises])
    gradients = _gradients(mesh, np.stack([starts, ends]), *both_ways)
    first = np.einsum("kpg,kpgr->kpr", edges, gradients[starts]) - rises
    second = rises - np.einsum("kpg,kpgr->kpr", edges, gradients[ends])
    smaller = np.minimum(2 * np.minimum(abs(first), abs(second)), abs(first + second) / 2)
    return np.where(first * second > 0, np.sign(first) * smaller, 0.0)


def _gradients(mesh: Mesh, vertices: NDArray[np.int32], edges: Array, rises: Array) -> Array:
    """At each vertex, that of the quadratic that fits its neighbours best."""
    vertices, axes, count = vertices.ravel(), edges.shape[-1], len(mesh.geometry.x)
    edges, rises = edges.reshape(-1, axes), rises.reshape(-1, rises.shape[-1])
    entries = (np.ones(len(vertices)), vertices, np.arange(len(vertices) + 1))
    to_vertices = sparse.csc_array(entries, (count, len(vertices)))

    def summed(columns: Array) -> Array:
        sums = la.vector(mesh.geometry.index_map(), columns.shape[1])
        sums.array[:] = (to_vertices @ columns).ravel()
        sums.scatter_reverse(la.InsertMode.add)
        sums.scatter_forward()
        return sums.array.reshape(count, columns.shape[1]).copy()

    lengths = summed(np.column_stack([np.linalg.norm(edges, axis=1), np.ones(len(edges))]))
    sizes = lengths[:, 0] / lengths[:, 1]
    edges = edges / sizes[vertices, None]
    m, n = np.triu_indices(axes)
    terms = np.hstack([edges, edges[:, m] * edges[:, n]])
    both = np.hstack([terms, rises])
    moments = np.stack([summed(term[:, None] * both) for term in terms.T], axis=1)
    # Where the neighbours leave the quadratic open, this takes the flattest.
    ridge = np.diag([1e-12] * axes + [1e-4] * len(m))
    fits = np.linalg.solve(moments[:, :, : len(ridge)] + ridge, moments[:, :, len(ridge) :])
    return fits[:, :axes] / sizes[:, None, None]
