"""The physical groups of a Gmsh file, as facets and cells of the mesh that was read from it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np
from dolfinx.mesh import Mesh, entities_to_geometry
from numpy.typing import NDArray

from .topology import Indices, is_among


@dataclass(frozen=True)
class Groups:
    """Sorted local indices, owned and ghost. Every rank has the same names in the same order.

    `boundaries` holds facets, interior ones included, and `regions` holds cells. A group
    without a name is called "group_N", after its number.
    """

    boundaries: dict[str, NDArray[np.int32]] = field(default_factory=dict)
    regions: dict[str, NDArray[np.int32]] = field(default_factory=dict)


# The values must not refer to their mesh, or it would never be freed.
_GROUPS: WeakKeyDictionary[Mesh, Groups | Callable[[Mesh], Groups]] = WeakKeyDictionary()


def remember_later(mesh: Mesh, find: Callable[[Mesh], Groups]) -> None:
    """Call `find` when the groups are first asked for, since facets cost time and memory."""
    _GROUPS[mesh] = find


def remember(mesh: Mesh, boundaries: dict[str, Indices], regions: dict[str, Indices]) -> None:
    """Keep the nodes of facets and the rows of cells that rank 0 gives, in the input numbering."""

    def find(mesh: Mesh) -> Groups:
        facet_rows, cell_rows = mesh.comm.bcast((boundaries, regions))
        cells = mesh.topology.original_cell_index
        facets = _facet_nodes(mesh) if facet_rows else np.empty(0, dtype=np.int64)
        return Groups(
            {name: _facets_among(facets, rows) for name, rows in facet_rows.items()},
            {name: _where(np.isin(cells, rows)) for name, rows in cell_rows.items()},
        )

    remember_later(mesh, find)


def groups_of(mesh: Mesh) -> Groups:
    """The groups of a mesh from `read_mesh` or `adapt`, or none. Call it on every rank."""
    groups = _GROUPS.get(mesh, Groups())
    if not isinstance(groups, Groups):
        groups = _GROUPS[mesh] = groups(mesh)
    return groups


def _facet_nodes(mesh: Mesh) -> Indices:
    topology, dimension = mesh.topology, mesh.topology.dim - 1
    topology.create_entities(dimension)
    topology.create_connectivity(dimension, dimension + 1)
    topology.create_connectivity(dimension + 1, dimension)
    index_map = topology.index_map(dimension)
    facets = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    nodes = entities_to_geometry(mesh, dimension, facets).reshape(-1, dimension + 1)
    return np.asarray(mesh.geometry.input_global_indices, dtype=np.int64)[nodes]


def _facets_among(facets: Indices, rows: Indices) -> NDArray[np.int32]:
    near = _where(np.isin(facets[:, 0], rows))
    return near[is_among(facets[near], rows)]


def _where(mask: NDArray[np.bool_]) -> NDArray[np.int32]:
    return np.flatnonzero(mask).astype(np.int32)
