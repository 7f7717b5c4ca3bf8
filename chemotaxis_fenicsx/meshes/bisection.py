"""One round of DOLFINx's refinement, which keeps the lineage and the periodic seams."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from dolfinx.mesh import Mesh, RefinementOption, entities_to_geometry, refine
from numpy.typing import NDArray

from ..errors import InputError
from ..parallel import on_any
from .lineage import Refined, cell_count, cell_points, cell_vertices, origins
from .parts import bounds
from .simplices import barycentric

type Array = NDArray[np.float64]

# DOLFINx cuts the longest edges first, and settles a tie by its own numbering. Under this slight
# shear no two edges tie, so the cuts depend neither on the partition nor on the side of a seam.
_SHEAR = np.eye(3) + 1e-3 * np.array([[1.0, 0.31, 0.17], [0.0, -0.43, 0.59], [0.0, 0.0, 0.13]])


def bisect(
    old: Refined, marked: NDArray[np.bool_], periodic: list[int]
) -> tuple[Refined, NDArray[np.int64]]:
    """Cut the longest edge of each marked cell, and what that entails. Returns the parents too.

    New cells stay on the rank of their parent.
    """
    mesh, dimension = old.mesh, old.mesh.topology.dim
    mesh.topology.create_entities(1)
    seam = _Seam(mesh, periodic) if periodic and dimension > 1 else None
    with _sheared(mesh):
        before = cell_points(mesh)
        edges = _longest_edges(mesh, np.flatnonzero(marked))
        while True:
            new, parents, _ = refine(mesh, edges, None, RefinementOption.parent_cell)
            more = None if seam is None else seam.lacking(new)
            if more is None:
                break
            edges = np.union1d(edges, more).astype(np.int32)
    # The parents are listed in the order that the cells had before they were renumbered.
    first = mesh.comm.exscan(cell_count(new)) or 0
    parents = parents[origins(new) - first].astype(np.int64)
    points, corners = cell_points(mesh)[parents], old.corners[parents]
    in_parent = np.rint(2 * barycentric(before[parents], cell_points(new))) / 2
    new.geometry.x[cell_vertices(new)] = in_parent @ points
    return Refined(old.given, new, old.roots[parents], in_parent @ corners), parents


@contextmanager
def _sheared(mesh: Mesh) -> Iterator[None]:
    x, true = mesh.geometry.x, mesh.geometry.x.copy()
    try:
        x[:] = _shear(true)
        yield
    finally:
        x[:] = true


def _shear(x: Array) -> Array:
    """Written out, so that every rank rounds a shared vertex alike."""
    return x[:, :1] * _SHEAR[:, 0] + x[:, 1:2] * _SHEAR[:, 1] + x[:, 2:] * _SHEAR[:, 2]


def _edge_ends(mesh: Mesh, edges: NDArray[np.int32]) -> Array:
    topology = mesh.topology
    topology.create_connectivity(1, topology.dim)
    topology.create_connectivity(topology.dim, 1)
    return mesh.geometry.x[entities_to_geometry(mesh, 1, edges).reshape(-1, 2)]


def _longest_edges(mesh: Mesh, cells: NDArray[np.intp]) -> NDArray[np.int32]:
    """Marking these alone keeps a mesh of right triangles free of obtuse angles."""
    dimension = mesh.topology.dim
    if dimension == 1:
        return cells.astype(np.int32)
    mesh.topology.create_connectivity(dimension, 1)
    edges = mesh.topology.connectivity(dimension, 1).array.reshape(-1, 3 * (dimension - 1))[cells]
    ends = _edge_ends(mesh, edges.ravel())
    lengths = ((ends[:, 1] - ends[:, 0]) ** 2).sum(axis=1).reshape(edges.shape)
    return np.unique(edges[np.arange(len(cells)), lengths.argmax(axis=1)]).astype(np.int32)


class _Seam:
    """The edges on periodic sides. One may only be cut together with those that it repeats."""

    def __init__(self, mesh: Mesh, axes: list[int]) -> None:
        from scipy.spatial import KDTree

        self._comm, (low, high, near) = mesh.comm, bounds(mesh)
        edges = np.arange(mesh.topology.index_map(1).size_local, dtype=np.int32)
        ends = _edge_ends(mesh, edges)
        upper, lower = ((abs(ends - end) <= near).all(axis=1) for end in (high, low))
        upper[:, [axis for axis in range(3) if axis not in axes]] = False
        on_seam = (upper | lower)[:, axes].any(axis=1)
        self._edges, ends = edges[on_seam], ends[on_seam]
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        parts = self._comm.allgather((ends.mean(axis=1), lengths, upper[on_seam]))
        middles, lengths, upper = map(np.concatenate, zip(*parts, strict=True))
        start = sum(len(part[0]) for part in parts[: self._comm.rank])
        self._own, self._reach = slice(start, start + len(ends)), 1e-3 * lengths
        sources = np.flatnonzero(~upper.any(axis=1))
        distance, nearest = KDTree(middles[sources]).query(np.where(upper, low, middles))
        if (distance > self._reach).any():
            raise InputError(
                "adapt cannot keep this mesh periodic: its opposite sides have the same nodes, "
                "but other edges. In Gmsh, make one side a Periodic copy."
            )
        self._source, self._middles = sources[nearest], _shear(middles)

    def lacking(self, new: Mesh) -> NDArray[np.int32] | None:
        """The owned edges that must be cut to match `new`, or None if it is periodic."""
        from scipy.spatial import KDTree

        distance, _ = KDTree(new.geometry.x).query(self._middles)
        is_cut = np.any(self._comm.allgather(distance <= self._reach), axis=0)
        must = np.isin(self._source, self._source[is_cut])
        return self._edges[must[self._own]] if on_any(self._comm, (must & ~is_cut).any()) else None
