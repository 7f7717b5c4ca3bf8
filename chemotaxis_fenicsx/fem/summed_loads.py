"""Load vectors that NumPy sums over quadrature points, for terms that hold measured data."""

from typing import Any

import numpy as np
from dolfinx import la
from numpy.typing import NDArray
from ufl import classes

from ..meshes.inheritance import cell_facets
from ..meshes.lineage import cell_points
from ..meshes.simplices import measure
from .elements import as_weights, quadrature
from .evaluation import evaluator
from .graph import NodeGraph
from .points import with_normal

type Array = NDArray[np.float64]
# The barycentric points of a rule, their weights, the cells, and the size of what each integrates.
type Piece = tuple[Array, Array, Any, Array]


class SummedLoad:
    """(g, phi_i) over a UFL measure: cells with a custom rule, or tagged facets with a degree."""

    def __init__(self, shape: classes.Expr, region: Any, graph: NodeGraph) -> None:
        mesh, self._graph = graph.space.mesh, graph
        pieces = (_in_cells if region.integral_type() == "cell" else _on_facets)(region, mesh)
        self._pieces = [
            (
                evaluator(with_normal(shape, mesh, facet), hats[:, 1:], mesh),
                weights[:, None] * hats,
                cells.astype(np.int32),
                sizes[:, None],
            )
            for facet, (hats, weights, cells, sizes) in enumerate(pieces)
        ]

    def __call__(self) -> Array:
        """The entries of the owned nodes."""
        dofmap = self._graph.space.dofmap
        vector = la.vector(dofmap.index_map)
        for values, weighted_hats, cells, sizes in self._pieces:
            with np.errstate(all="ignore"):  # The caller reports values that are not finite.
                np.add.at(vector.array, dofmap.list[cells], values(cells) @ weighted_hats * sizes)
        return self._graph.nodes.summed(vector)


def _in_cells(region: Any, mesh: Any) -> list[Piece]:
    points, weights = (region.metadata()[f"quadrature_{key}"] for key in ("points", "weights"))
    _, volumes = measure(cell_points(mesh))
    return [(as_weights(points), weights / weights.sum(), np.arange(len(volumes)), volumes)]


def _on_facets(region: Any, mesh: Any) -> list[Piece]:
    """Piece k has the cells whose facet opposite corner k is tagged."""
    dimension, pieces = mesh.topology.dim, []
    rule, weights = quadrature(dimension - 1, region.metadata()["quadrature_degree"])
    tagged = np.isin(cell_facets(mesh), region.subdomain_data().indices)
    corners = cell_points(mesh)
    for facet, cells in enumerate(map(np.flatnonzero, tagged.T)):
        gradients, volumes = measure(corners[cells])
        inward = gradients[:, facet - 1] if facet else gradients.sum(axis=1)
        areas = dimension * volumes * np.linalg.norm(inward, axis=1)
        pieces.append((np.insert(rule, facet, 0.0, axis=1), weights, cells, areas))
    return pieces
