"""Sets of points in cells or on facets, and the user's data at them."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import basix
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.algorithms import extract_type

from ..errors import InputError
from ..meshes.inheritance import cell_facets
from ..model.pointwise import Pointwise, explicit, holds, uniform_value, varies_in_space
from ..parallel import collectively
from .cells import place
from .data import Watch
from .dofs import CellGraph
from .elements import as_weights
from .evaluation import evaluator

type Array = NDArray[np.float64]


def quadrature(dimension: int, degree: int) -> tuple[Array, Array]:
    """Barycentric coordinates, and positive weights whose sum is 1."""
    if dimension == 0:
        return np.ones((1, 1)), np.ones(1)
    cell = getattr(basix.CellType, ("interval", "triangle", "tetrahedron")[dimension - 1])
    kind = basix.QuadratureType.xiao_gimbutas if dimension > 1 else basix.QuadratureType.default
    points, weights = basix.make_quadrature(cell, degree, rule=kind)
    return as_weights(points), weights / weights.sum()


class Points:
    """Cell `cells[n]` has the points `patterns[kinds[n]]`, in barycentric coordinates.

    Values have a row for each point of a pattern and a column for each cell.
    """

    def __init__(self, graph: CellGraph, patterns: Array, cells: Any, kinds: Any) -> None:
        self.graph, self.patterns, self.cells, self.kinds = graph, patterns, cells, kinds

    @classmethod
    def in_cells(cls, graph: CellGraph, pattern: Array) -> "Points":
        count = len(graph.volumes)
        return cls(graph, pattern[None], np.arange(count), np.zeros(count, dtype=np.int8))

    @classmethod
    def on_facets(cls, graph: CellGraph, patterns: Array, facets: NDArray[np.int32]) -> "Points":
        """Pattern k lies on the facet opposite corner k."""
        return cls(graph, patterns, *np.nonzero(np.isin(cell_facets(graph.space.mesh), facets)))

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

    def refuse_where(self, name: str, values: Any, bad: Any, rule: str) -> None:
        """Raise on every rank if `bad` holds anywhere, and say where."""
        with collectively(self.graph.comm):
            if np.ndim(bad) == 0 and bad:
                raise InputError(f"{name} is {values:.6g}. {rule}")
            if np.any(bad):
                at = np.unravel_index(bad.argmax(), bad.shape)
                where = place(self.x[:, *at], self.graph.space.mesh.geometry.dim)
                raise InputError(f"{name} is {values[at]:.6g} at {where}. {rule}")


def with_normal(expression: Any, mesh: Any, facet: int) -> Any:
    """The normal of a facet is against the gradient of the opposite barycentric coordinate."""
    if not (normals := extract_type(expression, ufl.FacetNormal)):
        return expression
    dimension = mesh.topology.dim
    reference = np.vstack([np.ones(dimension), -np.eye(dimension)])[facet]
    outward = ufl.dot(ufl.as_vector(reference.tolist()), ufl.JacobianInverse(mesh))
    return ufl.replace(expression, dict.fromkeys(normals, outward / ufl.sqrt(outward**2)))


class PointData:
    """The values at `points` of what holds no field in some parts of a model."""

    def __init__(self, points: Points, parts: Iterable[Pointwise], time: Any) -> None:
        graph, self.points = points.graph, points
        names = {datum: part.name for part in parts for datum in part.data}
        owned = {datum: graph.own(name, datum) for datum, name in names.items()}
        self._sources = {d: (Watch(own, graph), points.reader(own)) for d, own in owned.items()}
        self._timed = [datum for datum in names if holds(datum, time)]
        self.values: dict[Any, Any] = {}

    def read(self, only_timed: bool = False) -> set[Any]:
        """Take up changes. Returns the data that have changed."""
        data = self._timed if only_timed else self._sources
        changed = {datum for datum in data if self._sources[datum][0].changed()}
        self.values |= {datum: self._sources[datum][1]() for datum in data if datum in changed}
        return changed

    def __call__(self, part: Pointwise, unknowns: Any = ()) -> Any:
        return part(unknowns, self.values)

    def require(self, part: Pointwise, non_negative: bool = False) -> None:
        """Refuse a part that holds no field, if it makes no sense."""
        values = self(part)
        self.points.refuse_where(part.name, values, ~np.isfinite(values), "It must be finite.")
        if non_negative:
            self.points.refuse_where(part.name, values, values < 0, "It must be non-negative.")
