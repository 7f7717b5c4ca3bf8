"""The drift matrix of a velocity, tau_ij = (phi_j v, grad phi_i)."""

from typing import Any

import basix
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.algorithms import estimate_total_polynomial_degree

from ..errors import InputError
from ..meshes.lineage import cell_points
from ..model.lookup import lookups_in
from ..model.pointwise import Pointwise, varies_in_space
from ..parallel import on_any
from .cells import corner_pairs
from .data import Watch
from .elements import as_weights
from .graph import NodeGraph
from .nodal_data import InCells


class Flow:
    """It integrates the user's own velocity, and not an interpolant.

    So a velocity that is divergence-free against every phi_i leaves a uniform density uniform.
    """

    def __init__(self, components: list[Pointwise], graph: NodeGraph) -> None:
        mesh, self._name, self._graph = graph.space.mesh, components[0].name, graph
        entries = [graph.own(self._name, part.expression) for part in components]
        self.vector = ufl.as_vector(entries)
        self.degree = 1 + min(max(_degree_of(self.vector, mesh), 1), 11) + graph.symmetry.power
        points, weights = basix.make_quadrature(mesh.basix_cell(), self.degree)
        hats, symmetry = as_weights(points), graph.symmetry
        self._means = hats * weights[:, None] / weights.sum()
        self._weights = symmetry.relative(cell_points(mesh), hats).T if symmetry else 1.0
        self._components = [InCells(entry, points, graph) for entry in entries]
        self._watch = Watch(self.vector, graph)
        self.tau: NDArray[np.float64] = np.zeros((len(graph.edges), 2))
        self.assemblies, self._is_broken = 0, False

    def update(self) -> bool:
        """Assemble again if the velocity has changed, and say whether it has."""
        if not (self._watch.changed() or self._is_broken):
            return False
        graph, routes = self._graph, self._graph.routes
        values = (component() * self._weights for component in self._components)
        means = np.stack([rows @ self._means for rows in values], axis=-1)
        self._is_broken = on_any(graph.comm, not np.isfinite(means).all())
        if self._is_broken:
            raise InputError(f"{self._name} is not finite.")
        carried = routes.share(np.take_along_axis(means, routes.corners[:, :, None], axis=1))
        carried *= graph.cell_volumes[:, None, None]
        gradients = graph.gradients()[:, :, : carried.shape[2]]
        self.tau.fill(0.0)
        for edges, (a, b) in zip(graph.cell_edges.T, corner_pairs(carried.shape[1]), strict=True):
            for end, (i, j) in enumerate(((a, b), (b, a))):
                entries = np.einsum("kd,kd->k", gradients[:, i], carried[:, j])
                self.tau[:, end] += np.bincount(edges, entries, len(self.tau))
        self.assemblies += 1
        return True


def _degree_of(vector: Any, mesh: Any) -> int:
    """Measured data count as UFL counts any function of x that is no polynomial."""
    if lookups := lookups_in(vector):
        uniform, varying = ufl.Constant(mesh), ufl.exp(ufl.SpatialCoordinate(mesh)[0])
        likes = {lookup: varying if varies_in_space(lookup) else uniform for lookup in lookups}
        vector = ufl.replace(vector, likes)
    return int(estimate_total_polynomial_degree(vector))
