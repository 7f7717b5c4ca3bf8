"""One condition on one part of the boundary, lumped to the nodes of that part."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import meshtags
from numpy.typing import NDArray

from ...fem.data import Datum
from ...fem.flow import Flow
from ...fem.graph import NodeGraph
from ...fem.loads import Load
from ...fem.nodal import refuse_where
from ...model.boundary import Exchange, Flux, Outflow, Value
from ...model.pointwise import Pointwise, explicit
from ...model.terms import Opening

type Array = NDArray[np.float64]


class Patch:
    """The inward flux at `nodes` is supply - rate * field, unless the field is `level` there.

    `nodes` ascend, so the `owned` ones come first. Only `level` has entries for the others.
    """

    def __init__(
        self,
        opening: Opening,
        facets: NDArray[np.int32],
        time: fem.Constant,
        graph: NodeGraph,
        flow: Flow | None,
    ) -> None:
        mesh, self._graph = graph.space.mesh, graph
        self.kind, self.data = opening.kind, opening.data
        tags = meshtags(mesh, mesh.topology.dim - 1, facets.astype(np.int32), 1)
        ds = ufl.ds(1, domain=mesh, subdomain_data=tags, degree=4)
        unit = Pointwise("", ufl.as_ufl(1.0), ())
        areas = graph.extend(Load(unit, time, graph, ds).values())
        self.nodes = np.flatnonzero(areas > 1e-9 * graph.extend(graph.patch_maximum(areas)))
        self.owned = self.nodes[self.nodes < graph.owned]
        self.areas = areas[self.owned]
        self.supply, self.rate = np.zeros((2, len(self.owned)))
        self.level = np.zeros(len(self.nodes))
        self._load, self._level = None, None
        if self.kind is Outflow:
            assert flow is not None
            speed = ufl.max_value(ufl.dot(flow.vector, ufl.FacetNormal(mesh)), 0)
            ds = ds(degree=max(flow.degree, 4))
            self._load = Load(Pointwise("The outflow", speed, ()), time, graph, ds, self.owned)
        elif self.kind is not Value:
            self._load = Load(self.data[0], time, graph, ds, self.owned)
        if self.kind in (Value, Exchange):
            self._level = self._reader(self.data[-1])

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

    def read(self) -> bool:
        """Take up the time and the user's data. Returns whether a value makes no sense."""
        if self._level is not None:
            self.level[:] = self._level()
        if self._load is not None:
            (self.supply if self.kind is Flux else self.rate)[:] = self._load.values()
        if self.kind is Exchange:
            self.supply[:] = self.rate * self.level[: len(self.owned)]
        finite = all(np.isfinite(values).all() for values in (self.level, self.supply, self.rate))
        return not finite or bool((self.rate < 0).any())

    def refuse(self) -> None:
        """Name the datum that `read` has found at fault, if it is on this part."""
        checks: list[tuple[Any, Array]] = (
            [(self.data[-1], self.level[: len(self.owned)])] if self._level else []
        )
        if self._load is not None:
            checks += [(self._load, (self.supply if self.kind is Flux else self.rate) / self.areas)]
        for source, found in checks:
            values = np.zeros(self._graph.size)
            values[self.owned] = found
            refuse_where(
                self._graph, source.name, values, ~np.isfinite(values), "It must be finite."
            )
            if self.kind is Exchange and isinstance(source, Load):
                refuse_where(
                    self._graph, source.name, values, values < 0, "It must be non-negative."
                )
