"""Integrals over the cells, as products of dense tables with values at quadrature points.

Values have a row for each point and a column for each cell. Gradients are taken in the reference
cell, with its axis first. `metric` turns them into the fluxes that test gradients are paired with.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...fem.dofs import CellGraph
from ...fem.elements import element_of, quadrature
from ...fem.points import Points
from ...model.pointwise import slope_from
from .kernels import add_weak_form, has_negative, tabulate, take_if_new

type Array = NDArray[np.float64]
type Flux = tuple[Array, Array, Array]  # w at the nodes, and the rows a and b, of a b grad w.

NO_NODES, NO_ROWS = np.empty(0), np.empty((0, 0))
NO_FLUX = NO_NODES, NO_ROWS, NO_ROWS


class Integrals:
    def __init__(self, graph: CellGraph) -> None:
        element, self.graph = element_of(graph.space), graph
        self.dimension = graph.space.mesh.topology.dim
        # Exact for the mass matrix, and for the drift u grad c . grad v.
        degree = max(2 * element.degree, 3 * element.degree - 2) + graph.symmetry.power
        self.pattern, self.weights = quadrature(self.dimension, degree)
        self.points = Points.in_cells(graph, self.pattern, self.weights)
        # The weight of a symmetry, over the mean that the volumes hold.
        self._relative: Any = None
        if graph.symmetry:
            self._relative = graph.symmetry.relative(graph.corners, self.pattern)
        # The basis functions, and then their derivatives along each axis.
        self._tables = element.tabulate(1, self.pattern[:, 1:].copy())[..., 0].copy()
        self._slopes = self._tables[1:].reshape(-1, element.dim)
        self._tests = (self._tables * self.weights[:, None]).swapaxes(1, 2).copy()
        self._flux_tests = np.hstack(list(self._tests[1:]))
        self._from_differences = self._slopes[:, 1:].copy()
        self._stacked: dict[tuple[bool, int, bool], Array] = {}
        self._products: dict[tuple[int, int], Array] = {}
        self.to_reference = graph.gradients.transpose(1, 2, 0)[:, :, None]
        self.shape = (len(self.weights), len(graph.volumes))
        self._by_node = np.empty(graph.by_cell.shape)
        self.ones = np.ones((1, self.shape[1]))

    @property
    def metric(self) -> Array:
        return self.graph.metric

    @property
    def extents(self) -> Array:
        return (np.ptp(self.graph.corners, axis=1) * self.graph.stretch).max(axis=1, initial=0.0)

    def values(self, row: Array, found: Array | None = None) -> Array:
        found = np.empty(self.shape) if found is None else found
        tabulate(self._tables[0], self.graph.by_cell, row, self._by_node, found, False)
        return found

    def gradient(self, row: Array, found: Array | None = None) -> Array:
        found = np.empty((self.dimension, *self.shape)) if found is None else found
        rows = found.reshape(len(self._slopes), self.shape[1])
        tabulate(self._slopes, self.graph.by_cell, row, self._by_node, rows, True)
        return found

    def as_rows(self, values: Any) -> Array:
        """A coefficient in the form that the kernels take."""
        if values.ndim == 2:
            return np.ascontiguousarray(values, dtype=np.float64)
        return np.full((1, self.shape[1]), values, dtype=np.float64)

    def raised(self, gradient: Array, metric: Array | None = None) -> Array:
        metric = self.metric if metric is None else metric
        found = metric[:, 0] * gradient[0]
        for axis in range(1, self.dimension):
            found += metric[:, axis] * gradient[axis]
        return found

    def weighted(self, values: Any) -> Any:
        """Values at the points, as an integral over the cell's volume must take them."""
        return values if self._relative is None else values * self._relative

    def integral(self, values: Any) -> float:
        """This rank's part."""
        values = self.weighted(values)
        if values.ndim == 0:
            return float(values * self.graph.volumes.sum())
        return float((self.weights @ values if len(values) > 1 else values[0]) @ self.graph.volumes)

    def add_load(
        self,
        sums: Array,
        step: float,
        stored: Array = NO_NODES,
        source: Array = NO_ROWS,
        flux: Flux = NO_FLUX,
    ) -> None:
        """Add this rank's part of (stored + step source, phi_i) + step (flux, grad phi_i)."""
        if self._relative is not None:  # Then the cells have no common mass matrix.
            if len(stored):
                gain = self.values(stored) / step
                stored, source = NO_NODES, gain + source if len(source) else gain
            source = self.weighted(source) if len(source) else source
            flux = (flux[0], self.weighted(flux[1]), flux[2]) if len(flux[0]) else flux
        key, graph = (len(stored) > 0, len(source), len(flux[0]) > 0), self.graph
        if (tests := self._stacked.get(key)) is None:
            plain = self._tests[0]
            columns = [plain @ self._tables[0]] * key[0] + [self._flux_tests] * key[2]
            by_rows = plain.sum(axis=1, keepdims=True) if key[1] == 1 else plain[:, : key[1]]
            columns.insert(key[0], by_rows)
            tests = self._stacked[key] = np.hstack(columns)
        if tests.size:
            mesh = graph.by_cell, graph.volumes, graph.weighted_metric
            add_weak_form(tests, self._from_differences, *mesh, stored, source, *flux, step, sums)

    def add_flux(self, sums: Array, flux: Array) -> None:
        """Add this rank's part of (flux, grad phi_i), for a flux that is `raised` already."""
        graph, shape = self.graph, (self.dimension, *self.shape)
        rows = np.broadcast_to(self.weighted(flux) * graph.volumes, shape).reshape(
            len(self._slopes), shape[2]
        )
        sums += np.bincount(graph.by_cell.ravel(), (self._flux_tests @ rows).ravel(), graph.size)

    def matrices(self, terms: dict[tuple[int, int], Any]) -> Array:
        """By cell, row and column: the sum of (terms[a, b] D_b phi_j, D_a phi_i), where D_0 = 1."""
        volumes, nodes = self.graph.volumes, self._tables.shape[2]
        factors, products = [np.empty((0, len(volumes)))], [np.empty((0, nodes**2))]
        for key, term in terms.items():
            if key not in self._products:
                pairs = self._tests[key[0]].T[:, :, None] * self._tables[key[1]][:, None]
                self._products[key] = pairs.reshape(len(pairs), -1)
            factors.append(np.atleast_2d(self.weighted(term) * volumes))
            is_uniform = len(factors[-1]) < len(self.weights)
            products.append(self._products[key].sum(0)[None] if is_uniform else self._products[key])
        return (np.vstack(factors).T @ np.vstack(products)).reshape(len(volumes), nodes, nodes)


class Sample:
    """The fields of a state at the points, each worked out when it is first needed.

    An iterate may be negative where a coefficient has no meaning. So coefficients see `floored`
    fields as no less than zero.
    """

    def __init__(self, integrals: Integrals, fields: int) -> None:
        self._integrals, self._state = integrals, np.full((fields, integrals.graph.size), np.nan)
        self.slope_index, self.floored = fields, [False] * fields
        self._values: dict[int, Array] = {}
        self._gradients: dict[int, Array] = {}
        self._dips: dict[int, bool] = {}
        # The arrays of what was forgotten. New ones of this size would cost as much as their sums.
        self._spare: dict[tuple[int, bool], Array] = {}

    def move_to(self, state: Array) -> "Sample":
        """Sample another state. For the fields that differ, that overwrites earlier arrays."""
        for field, (kept, row) in enumerate(zip(self._state, state, strict=True)):
            if take_if_new(row, kept):
                for known in (self._values, self._gradients, self._dips):
                    known.pop(field, None)
        return self

    def values(self, field: int) -> Array:
        if field not in self._values:
            found = self._integrals.values(self._state[field], self._spare.get((field, False)))
            self._values[field] = self._spare[field, False] = found
        return self._values[field]

    def gradient(self, field: int) -> Array:
        if field not in self._gradients:
            found = self._integrals.gradient(self._state[field], self._spare.get((field, True)))
            self._gradients[field] = self._spare[field, True] = found
        return self._gradients[field]

    def slope(self, field: int) -> Array:
        gradient = self.gradient(field)
        return slope_from((gradient * self._integrals.raised(gradient)).sum(axis=0))

    def dips(self, field: int) -> bool:
        """Whether a floored field is negative at some point."""
        if not self.floored[field]:
            return False
        if field not in self._dips:
            self._dips[field] = has_negative(self.values(field).ravel())
        return self._dips[field]

    def unknowns(self, reads: list[int], followed: int | None = None) -> dict[int, Array]:
        """What a coefficient takes. The unknown after the last field is the slope of `followed`."""
        found = {}
        for n in reads:
            if n == self.slope_index:
                assert followed is not None
                found[n] = self.slope(followed)
            else:
                found[n] = np.maximum(self.values(n), 0.0) if self.dips(n) else self.values(n)
        return found
