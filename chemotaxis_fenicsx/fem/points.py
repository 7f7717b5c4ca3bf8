"""Sets of points in cells or on facets, and the user's data at them."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.algorithms import extract_type

from ..errors import InputError
from ..meshes.inheritance import cell_facets
from ..model.pointwise import Pointwise, explicit, uniform_value, varies_in_space
from ..parallel import collectively
from .cells import place
from .data import Data, Watch
from .dofs import CellGraph
from .evaluation import evaluator

type Array = NDArray[np.float64]


class Points:
    """Cell `cells[n]` has the points `patterns[kinds[n]]`, in barycentric coordinates.

    Values have a row for each point of a pattern and a column for each cell.
    """

    def __init__(
        self, graph: CellGraph, patterns: Array, cells: Any, kinds: Any, weights: Any = None
    ) -> None:
        self.graph, self.patterns, self.cells, self.kinds = graph, patterns, cells, kinds
        self.weights = weights  # Those of a quadrature in the cells.

    @classmethod
    def in_cells(cls, graph: CellGraph, pattern: Array, weights: Any = None) -> "Points":
        count = len(graph.volumes)
        return cls(graph, pattern[None], np.arange(count), np.zeros(count, dtype=np.int8), weights)

    @classmethod
    def on_facets(cls, graph: CellGraph, patterns: Array, facets: NDArray[np.int32]) -> "Points":
        """Pattern k lies on the facet opposite corner k."""
        cells, kinds = np.nonzero(np.isin(cell_facets(graph.space.mesh), facets))
        return cls(graph, patterns, cells, kinds)

    @cached_property
    def x(self) -> Array:
        return np.ascontiguousarray((self.patterns[self.kinds] @ self.graph.corners[self.cells]).T)

    def reader(self, expression: Any) -> Callable[[], Any]:
        """A function that gives the current values of a scalar on this mesh."""
        if not varies_in_space(expression):
            return explicit(expression) or (lambda: np.float64(uniform_value(expression)))
        if formula := explicit(expression):
            return lambda: formula(self.x)
        mesh = self.graph.space.mesh
        parts = [
            evaluator(with_normal(expression, mesh, kind), pattern[:, 1:], mesh)
            for kind, pattern in enumerate(self.patterns)
        ]

        def read() -> Array:
            values = np.empty((self.patterns.shape[1], len(self.cells)))
            for kind, part in enumerate(parts):
                cells = self.cells[self.kinds == kind].astype(np.int32)
                values[:, self.kinds == kind] = part(cells).T
            return values

        return read


def with_normal(expression: Any, mesh: Any, facet: int) -> Any:
    """The normal of a facet is against the gradient of the opposite barycentric coordinate."""
    if not (normals := extract_type(expression, ufl.FacetNormal)):
        return expression
    dimension = mesh.topology.dim
    reference = np.vstack([np.ones(dimension), -np.eye(dimension)])[facet]
    outward = ufl.dot(ufl.as_vector(reference.tolist()), ufl.JacobianInverse(mesh))
    return ufl.replace(expression, dict.fromkeys(normals, outward / ufl.sqrt(outward**2)))


class PointData(Data):
    def __init__(self, points: Points, parts: Iterable[Pointwise], time: Any) -> None:
        self.points, self.graph = points, points.graph
        self._nodal: dict[Any, tuple[Any, Any]] = {}  # Values, and their means at the nodes.
        super().__init__(parts, time)

    def _source(self, name: str, datum: Any) -> tuple[Watch, Callable[[], Any]]:
        own = self.graph.own(name, datum)
        return Watch(own, self.graph), self.points.reader(own)

    def cell_means(self, part: Pointwise) -> Any:
        return self.points.weights[None] @ values if np.ndim(values := self(part)) else values

    def _at_nodes(self, datum: Any) -> Any:
        if not np.ndim(values := self.values[datum]):
            return values
        if self._nodal.get(datum, [None])[0] is not values:
            self._nodal[datum] = values, self.graph.mean_at_nodes(self.points.weights @ values)
        return self._nodal[datum][1]

    def nodal(self) -> dict[Any, Any]:
        return {datum: self._at_nodes(datum) for datum in self.values}

    def at_nodes(self, part: Pointwise, state: Any) -> Any:
        return part([*state, np.float64(1)], {datum: self._at_nodes(datum) for datum in part.data})

    def refuse_where(self, name: str, values: Any, bad: Any, rule: str) -> None:
        """Raise on every rank if `bad` holds anywhere, and say where."""
        with collectively(self.graph.comm):
            if np.ndim(bad) == 0 and bad:
                raise InputError(f"{name} is {values:.6g}. {rule}")
            if np.any(bad):
                at = np.unravel_index(bad.argmax(), bad.shape)
                where = place(self.points.x[:, *at], self.graph.space.mesh.geometry.dim)
                raise InputError(f"{name} is {values[at]:.6g} at {where}. {rule}")
