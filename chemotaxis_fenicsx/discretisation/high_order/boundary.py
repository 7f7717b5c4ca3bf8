"""One condition on one part of the boundary, by quadrature on its facets."""

from typing import Any

import numpy as np

from ...fem.dofs import CellGraph
from ...fem.elements import basis_at, element_of, node_weights, quadrature
from ...fem.points import PointData, Points
from ...meshes.parts import Facets
from ...model.boundary import Exchange, Flux, Outflow, Value
from ...model.terms import BoundaryTerm, Equations, Terms
from ..interface import Array
from ..reacting_wall import ReactingWall


class NaturalPart:
    """A `BoundaryPart` with a Neumann or Robin condition, or an outflow."""

    def __init__(
        self, term: BoundaryTerm, facets: Facets, terms: Terms, model: Equations, graph: CellGraph
    ) -> None:
        dimension, self.kind = graph.space.mesh.topology.dim, term.kind
        rule, weights = quadrature(dimension - 1, max(2 * element_of(graph.space).degree + 1, 4))
        patterns = np.array([np.insert(rule, k, 0.0, axis=1) for k in range(dimension + 1)])
        points = Points.on_facets(graph, patterns, facets)
        self.parts = terms.velocity if self.kind is Outflow else term.data
        self.wall = ReactingWall(term.flux, terms.index, model.terms) if term.flux else None
        self.parts = self.wall.parts if self.wall else self.parts
        self.data, self.cells = PointData(points, self.parts, model.time), points.cells
        self.nodes, self.places = graph.by_cell[:, self.cells], points.x.reshape(3, -1).T
        self.basis = basis_at(graph.space, patterns)[points.kinds].transpose(1, 2, 0)
        gradients = graph.gradients[self.cells]
        gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
        inward = gradients[np.arange(len(gradients)), points.kinds].T
        steepness = np.linalg.norm(inward, axis=0)
        self._normals = -inward / steepness
        self._weights = weights[:, None] * (dimension * graph.volumes[self.cells] * steepness)
        if graph.symmetry:
            means = graph.symmetry.means(graph.corners[self.cells])
            self._weights = self._weights * graph.symmetry.weight(points.x[0]) / means
        self.supply = self.rate = 0 * self._weights
        self.level: Any = 0.0
        self._is_read = False

    def read(self) -> bool:
        if (not self.data.read(only_timed=False) and self._is_read) or self.wall:
            return False
        self._is_read = False
        for part in self.parts:
            self.data.require(part, non_negative=self.kind is Exchange and part is self.parts[0])
        values = [self.data(part) for part in self.parts]
        if self.kind is Flux:
            self.supply = values[0] * self._weights
        elif self.kind is Exchange:
            self.rate, self.level = values[0] * self._weights, values[1]
            self.supply = self.rate * self.level
        else:
            speed = sum(v * normal for v, normal in zip(values, self._normals, strict=False))
            self.rate = np.maximum(speed, 0.0) * self._weights
        self._is_read = True
        return True

    def values(self, w: Array) -> Array:
        return np.einsum("qik,ik->qk", self.basis, w[self.nodes])

    def react(self, state: Array, rule: int) -> None:
        assert self.wall is not None
        fields = {n: self.values(state[n]) for n in self.wall.reads}
        self.supply, self.rate = (
            self.wall.linearised(fields, self.data.values, rule) * self._weights
        )

    def supplied(self) -> Array:
        """(supply, phi_i), by node of each facet's cell."""
        return np.einsum("qik,qk->ik", self.basis, self.supply)

    def load(self, w: Array) -> Array:
        """(inward flux, phi_i), by node of each facet's cell."""
        return np.einsum("qik,qk->ik", self.basis, self.supply - self.rate * self.values(w))


class DirichletPart:
    """A `BoundaryPart` on whose nodes the field is given."""

    kind: type = Value
    supply = rate = np.empty(0)
    wall = None

    def __init__(self, term: BoundaryTerm, facets: Facets, time: Any, graph: CellGraph) -> None:
        weights, self._graph, self.parts = node_weights(graph.space), graph, term.data
        places = np.array([np.flatnonzero(column == 0) for column in weights.T])
        points = Points.on_facets(graph, weights[places], facets)
        self.data = PointData(points, self.parts, time)
        self.places = points.x.reshape(3, -1).T
        self._entries = graph.by_cell[places[points.kinds].T, points.cells]
        counts = graph.extend(graph.summed(1.0, self._entries))
        self.nodes = np.flatnonzero(counts)
        self._counts, self.level = counts[self.nodes], np.zeros(len(self.nodes))
        self._is_read = False

    def values(self, w: Array) -> Array:
        return w[self.nodes]

    def read(self) -> bool:
        if not self.data.read(only_timed=False) and self._is_read:
            return False
        self._is_read = False
        self.data.require(self.parts[0])
        values = self.data(self.parts[0])
        if np.ndim(values):
            values = self._graph.extend(self._graph.summed(values, self._entries))[self.nodes]
            values /= self._counts
        self.level[:], self._is_read = values, True
        return True
