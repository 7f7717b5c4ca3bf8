"""The conditions of one field, by quadrature on the facets of each part."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...fem.dofs import CellGraph
from ...fem.elements import basis_at, element_of, node_weights
from ...fem.points import PointData, Points, quadrature
from ...meshes.parts import Facets, Parts, precedence
from ...model.boundary import Exchange, Flux, Outflow, Value
from ...model.terms import Opening, Terms
from ...parallel import largest, total

type Array = NDArray[np.float64]


class Natural:
    """A part through which supply - rate * field enters. Both hold the weights of the points."""

    def __init__(
        self, opening: Opening, facets: Facets, terms: Terms, time: Any, graph: CellGraph
    ) -> None:
        dimension, self.kind = graph.space.mesh.topology.dim, opening.kind
        rule, weights = quadrature(dimension - 1, max(2 * element_of(graph.space).degree + 1, 4))
        patterns = np.array([np.insert(rule, k, 0.0, axis=1) for k in range(dimension + 1)])
        points = Points.on_facets(graph, patterns, facets)
        self.parts = terms.velocity if self.kind is Outflow else opening.data
        self.data, self.cells = PointData(points, self.parts, time), points.cells
        self.nodes = graph.by_cell[:, self.cells]
        self.basis = basis_at(graph.space, patterns)[points.kinds].transpose(1, 2, 0)
        gradients = graph.gradients[self.cells]
        gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
        inward = gradients[np.arange(len(gradients)), points.kinds].T
        steepness = np.linalg.norm(inward, axis=0)
        self._normals = -inward / steepness
        self._weights = weights[:, None] * (dimension * graph.volumes[self.cells] * steepness)
        self.supply = self.rate = 0 * self._weights
        self.level: Any = 0.0

    def take_up(self) -> None:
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

    def values(self, w: Array) -> Array:
        return np.einsum("qik,ik->qk", self.basis, w[self.nodes])

    def inflow(self, w: Array) -> Array:
        return self.supply - self.rate * self.values(w)


class Prescribed:
    """A part on whose nodes the field is given."""

    def __init__(self, opening: Opening, facets: Facets, time: Any, graph: CellGraph) -> None:
        weights, self._graph, self.parts = node_weights(graph.space), graph, opening.data
        places = np.array([np.flatnonzero(column == 0) for column in weights.T])
        points = Points.on_facets(graph, weights[places], facets)
        self.data = PointData(points, self.parts, time)
        self._entries = graph.by_cell[places[points.kinds].T, points.cells]
        counts = graph.extend(graph.summed(1.0, self._entries))
        self.nodes = np.flatnonzero(counts)
        self._counts, self.level = counts[self.nodes], np.zeros(len(self.nodes))

    def take_up(self) -> None:
        self.data.require(self.parts[0])
        values = self.data(self.parts[0])
        if np.ndim(values):
            values = self._graph.extend(self._graph.summed(values, self._entries))[self.nodes]
            values /= self._counts
        self.level[:] = values


class Sides:
    """`fixed` has the nodes with a prescribed value, ghosts included."""

    def __init__(self, terms: Terms, parts: Parts, time: Any, graph: CellGraph) -> None:
        self._graph, self._is_read = graph, False
        try:
            facets = parts.divide(terms.boundary)
        except InputError as error:
            raise InputError(f'The boundary of "{terms.name}": {error}') from None
        self.patches: dict[str, Natural | Prescribed] = {
            name: Prescribed(opening, facets[name], time, graph)
            if opening.kind is Value
            else Natural(opening, facets[name], terms, time, graph)
            for name, opening in terms.boundary.items()
            if opening is not None
        }
        self.natural = [p for p in self.patches.values() if isinstance(p, Natural)]
        ordered = (self.patches[name] for name in precedence(self.patches))
        self.prescribed = [p for p in ordered if isinstance(p, Prescribed)]
        setter = np.full(graph.size, -1)
        for patch in self.prescribed:
            setter[patch.nodes] = [*self.patches.values()].index(patch)
        self.fixed = np.flatnonzero(setter >= 0)
        self.owned = self.fixed[self.fixed < graph.owned]
        self._part = setter[self.owned]
        self.sets_level = bool(self.prescribed) or any(p.kind is not Flux for p in self.natural)
        self.lowest, self.takes = 0.0, False  # The least level, and whether a flux is negative.

    def read(self, only_timed: bool) -> bool:
        """Take up new data. Returns whether the matrix has changed."""
        patches, rates = self.patches.values(), [patch.rate for patch in self.natural]
        changed = [p for p in patches if p.data.read(only_timed) or not self._is_read]
        if not changed:
            return False
        self._is_read = False
        for patch in changed:
            patch.take_up()
        levels = np.concatenate([[0.0], *(np.ravel(patch.level) for patch in patches)])
        takes = any((p.supply < 0).any() for p in self.natural if p.kind is Flux)
        moved = not all(map(np.array_equal, rates, (patch.rate for patch in self.natural)))
        below, above, takes, moved = largest(
            self._graph.comm, [-levels.min(), levels.max(), takes, moved]
        )
        # A formula such as sin(2 pi x) misses its zeros by round-off.
        self.lowest = -below if below > 1e-14 * above else 0.0
        self.takes, self._is_read = bool(takes), True
        return bool(moved)

    def impose(self, w: Array) -> None:
        for patch in self.prescribed:
            w[patch.nodes] = patch.level if self.lowest else np.maximum(patch.level, 0.0)

    def supply_shares(self) -> Array:
        """How the prescribed parts share an inflow that belongs to none: as their values do."""
        sizes = [
            abs(p.level).sum() + 1e-300 if isinstance(p, Prescribed) else 0.0
            for p in self.patches.values()
        ]
        return (found := total(self._graph.comm, sizes)) / (found.sum() or 1.0)

    def inflow(self, w: Array) -> Array:
        """(inward flux, phi_i) at the owned nodes."""
        entries = [np.einsum("qik,qk->ik", p.basis, p.inflow(w)) for p in self.natural]
        return self._graph.summed(np.hstack(entries), np.hstack([p.nodes for p in self.natural]))

    def add_to_matrices(self, step: float, matrices: Array) -> None:
        for patch in self.natural:
            entries = np.einsum("qik,qjk,qk->kij", patch.basis, patch.basis, step * patch.rate)
            np.add.at(matrices, patch.cells, entries)

    def crossing(self, w: Array, share: Array, lacks: Array | None) -> Array:
        """This rank's inflow through each part, and how it varies as `share` is added.

        At a prescribed node, what its equation `lacks` in unit time has come in.
        """
        found = np.zeros((2, len(self.patches)))
        for n, patch in enumerate(self.patches.values()):
            if isinstance(patch, Natural):
                found[:, n] = patch.inflow(w).sum(), -(patch.rate * patch.values(share)).sum()
        if lacks is not None:
            found[0] -= np.bincount(self._part, lacks[self.owned], len(self.patches))
        return found
