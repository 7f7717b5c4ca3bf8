"""One condition on one part of the boundary, lumped to the nodes of that part."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ...fem.flow import Flow
from ...fem.graph import NodeGraph
from ...fem.loads import Load, lumped_facets
from ...fem.nodal import refuse_where
from ...fem.nodal_data import Datum
from ...meshes.parts import Facets
from ...model.boundary import Exchange, Flux, Outflow, Value
from ...model.pointwise import Pointwise, explicit, uniform_value, varies_in_space
from ...model.terms import BoundaryTerm, Equations
from ...parallel import on_any
from ..interface import Array
from ..reacting_wall import ReactingWall


class LumpedPart:
    """A `BoundaryPart` whose points are its `owned` nodes, which come first among `nodes`."""

    def __init__(
        self,
        term: BoundaryTerm,
        facets: Facets,
        model: Equations,
        own: int,
        graph: NodeGraph,
        flow: Flow | None,
    ) -> None:
        self.kind, self._data, self._graph = term.kind, term.data, graph
        time = model.time
        ds, self.nodes, self._areas = lumped_facets(facets, time, graph)
        self.owned = self.nodes[: len(self._areas)]
        self.places = graph.points[self.owned]
        self.supply, self.rate = np.zeros((2, len(self.owned)))
        self.level = np.zeros(len(self.nodes))
        self._load, self._level = None, None
        self.wall = ReactingWall(term.flux, own, model.terms) if term.flux else None
        if self.wall:
            data = (datum for part in self.wall.parts for datum in part.data)
            self._readers = {d: self._mean(term.data[0].like(d), time, ds) for d in data}
            self._values: dict[Any, Any] = {}
            return
        if self.kind is Outflow:
            assert flow is not None
            speed = ufl.max_value(ufl.dot(flow.vector, ufl.FacetNormal(graph.space.mesh)), 0)
            ds = ds(degree=max(flow.degree, 4))
            self._load = Load(Pointwise("The outflow", speed, ()), time, graph, ds, self.owned)
        elif self.kind is not Value:
            self._load = Load(term.data[0], time, graph, ds, self.owned)
        if self.kind in (Value, Exchange):
            self._level = self._reader(term.data[-1])

    def _mean(self, part: Pointwise, time: fem.Constant, ds: Any) -> Callable[[], Any]:
        """A datum of a wall. Its mean around each node lets it jump, or hold the normal."""
        if not varies_in_space(part.expression):
            return partial(uniform_value, part.expression)
        load = Load(part, time, self._graph, ds, self.owned)
        return lambda: load.values() / self._areas

    def react(self, state: Array, rule: int) -> None:
        assert self.wall is not None
        fields = {n: state[n, self.owned] for n in self.wall.reads}
        self.supply, self.rate = self.wall.linearised(fields, self._values, rule) * self._areas

    def _reader(self, part: Pointwise) -> Callable[[], Any]:
        """A formula is evaluated at these nodes alone."""
        graph, nodes = self._graph, self.nodes
        if formula := explicit(part.expression):
            points = graph.points[nodes].T
            return lambda: formula(points)
        datum, known = Datum(part.name, part.expression, graph, switches=False), list[Any]()

        def read() -> Any:
            if datum.watch.changed():
                values = datum.values()
                values = graph.mean_at_nodes(values) if np.ndim(values) == 2 else values
                known[:] = [values[nodes] if np.ndim(values) else values]
            return known[0]

        return read

    def values(self, w: Array) -> Array:
        return w[self.owned]

    def read(self) -> bool:
        if self.wall:
            self._values = {datum: np.float64(read()) for datum, read in self._readers.items()}
        if self._level is not None:
            self.level[:] = self._level()
            self._require(self._data[-1].name, self.level[: len(self.owned)], False)
        if self._load is not None:
            (self.supply if self.kind is Flux else self.rate)[:] = loads = self._load.values()
            self._require(self._load.name, loads / self._areas, self.kind is Exchange)
        if self.kind is Exchange:
            self.supply[:] = self.rate * self.level[: len(self.owned)]
        return True

    def _require(self, name: str, found: Array, non_negative: bool) -> None:
        if on_any(self._graph.comm, (~np.isfinite(found) | (non_negative & (found < 0))).any()):
            values = np.zeros(self._graph.size)
            values[self.owned] = found
            refuse_where(self._graph, name, values, ~np.isfinite(values), "It must be finite.")
            refuse_where(self._graph, name, values, values < 0, "It must be non-negative.")
