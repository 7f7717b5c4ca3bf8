"""The named boundaries and regions of a given mesh, on a mesh that was cut from it."""

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from .groups import Groups, groups_of, remember_later
from .lineage import Refined, cell_count
from .parts import Facets, Parts


def hand_down(parts: Parts, refined: Refined) -> None:
    """Let the new mesh answer to the names of `parts`, which belong to the given mesh."""
    if refined.mesh is refined.given:
        return
    given, roots, corners = refined.given, refined.roots, refined.corners

    def find(mesh: Mesh) -> Groups:
        lineage, inside = Refined(given, mesh, roots, corners), groups_of(given).regions
        owned = np.arange(cell_count(given))
        regions = {name: lineage.from_roots(np.isin(owned, c)) for name, c in inside.items()}
        return Groups(
            _facets(lineage, parts.known),
            {name: np.flatnonzero(mask).astype(np.int32) for name, mask in regions.items()},
        )

    remember_later(refined.mesh, find)


def cell_facets(mesh: Mesh) -> NDArray[np.int32]:
    """For each owned cell, the facet that lies opposite each corner."""
    topology, dimension = mesh.topology, mesh.topology.dim
    topology.create_entities(dimension - 1)
    topology.create_connectivity(dimension, dimension - 1)
    facets = topology.connectivity(dimension, dimension - 1).array.reshape(-1, dimension + 1)
    return facets[: cell_count(mesh), :: -1 if dimension == 1 else 1]


def _facets(refined: Refined, known: dict[str, Facets]) -> dict[str, Facets]:
    """A facet lies on that of its root if all its corners have no weight on the opposite one."""
    old, new = cell_facets(refined.given), cell_facets(refined.mesh)
    off = (refined.corners > 0).astype(np.int8)
    cells, own, of_root = np.nonzero(off.sum(axis=1, keepdims=True) == off)
    named = refined.from_roots(np.stack([np.isin(old, part) for part in known.values()], axis=2))
    members = named[cells, of_root].T
    return {name: np.unique(new[cells, own][m]) for name, m in zip(known, members, strict=True)}
