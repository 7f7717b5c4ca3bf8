"""The user's data at the nodes of linear elements, or at the corners of each cell."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl import classes
from ufl.algorithms import extract_type

from ..errors import InputError
from ..model.pointwise import Pointwise, explicit, uniform_value, varies_in_space
from ..model.program import Values
from ..model.terms import Equations
from .data import INSIDE, Data, Watch, centre_stands_in, is_continuous, switches_in_space
from .evaluation import evaluator, fill
from .graph import NodeGraph
from .nodal import refuse_where


class InCells:
    """Evaluates a scalar expression at the same reference points of each owned cell."""

    def __init__(self, expression: classes.Expr, points: Any, graph: NodeGraph) -> None:
        self._values = evaluator(expression, points, graph.space.mesh)
        self._count = len(graph.routes.dofs)

    def __call__(self) -> NDArray[np.float64]:
        return self._values(np.arange(self._count, dtype=np.int32))


class Datum:
    """A scalar expression that holds no unknown.

    Its values are one number if it is uniform, and a nodal array if it is continuous. Else they
    have a row for each cell, with the value that the cell has at each of its corners, so that a
    wall one cell thick stays a wall. With `switches=False`, a condition on x is read at the nodes.
    """

    def __init__(
        self, name: str, expression: classes.Expr, graph: NodeGraph, *, switches: bool = True
    ) -> None:
        expression = graph.own(name, expression)
        self.watch = Watch(expression, graph)
        self._expression, self._graph = expression, graph
        self._explicit = explicit(expression)
        self._in_cells = None
        self._interpolant: Any = None
        if not varies_in_space(expression):
            return
        if extract_type(expression, ufl.FacetNormal):
            raise InputError(f"{name} holds the normal, which only a flux or a rate may.")
        corners = graph.space.element.interpolation_points
        if switches and switches_in_space(expression):
            centre = corners.mean(axis=0)
            points = np.vstack([corners + INSIDE * (centre - corners), centre])
            self._in_cells = InCells(expression, points, graph)
        elif not is_continuous(expression):
            self._in_cells = InCells(expression, corners, graph)
        elif isinstance(expression, fem.Function):
            self._interpolant = expression
        elif self._explicit is None:
            self._interpolant = evaluator(expression, corners, graph.space.mesh)

    def values(self) -> Any:
        graph = self._graph
        if self._in_cells is not None:
            return self._at_corners(self._in_cells())
        if self._interpolant is not None:
            function = fem.Function(graph.space)
            if isinstance(self._interpolant, fem.Function):
                function.interpolate(self._interpolant)
            else:
                fill(function, self._interpolant)
            return graph.extend(graph.nodes.take(function.x.array))
        if self._explicit is not None:
            return self._explicit(graph.points.T) + 0.0  # A bare x would be a strided view.
        return np.float64(uniform_value(self._expression))

    def _at_corners(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        routes = self._graph.routes
        corners = np.take_along_axis(values, routes.corners, axis=1)
        if values.shape != corners.shape:
            centre = values[:, -1]
            unseen = centre_stands_in(centre, corners.min(axis=1), corners.max(axis=1))
            corners[unseen] = centre[unseen, None]
        return routes.share(corners)


class NodalData(Data):
    def __init__(self, model: Equations, graph: NodeGraph) -> None:
        self.graph, self.slope_index = graph, model.slope_index
        super().__init__(reversed([part for t in model.terms for part in t.parts]), model.time)

    def _source(self, name: str, datum: classes.Expr) -> tuple[Watch, Callable[[], Any]]:
        return (found := Datum(name, datum, self.graph)).watch, found.values

    def __call__(self, part: Pointwise, unknowns: Any = ()) -> Values:
        if self.by_corner(part):
            return self.graph.mean_at_nodes(self.at_corners(part, unknowns))
        return part(unknowns, self.values)

    def at_nodes(self, part: Pointwise, state: Any) -> Values:
        return self(part, state)

    def as_given(self, part: Pointwise, unknowns: Any = ()) -> Values:
        """The same, but by cell and corner where the cells at a node differ."""
        by_corner = self.by_corner(part)
        return self.at_corners(part, unknowns) if by_corner else part(unknowns, self.values)

    def by_corner(self, part: Pointwise) -> bool:
        if part.reads and part.reads[-1] == self.slope_index:
            return True
        return any(np.ndim(self.values[datum]) == 2 for datum in part.data)

    def at_corners(self, part: Pointwise, state: Any, slope: Values = 1.0) -> Values:
        """The values by cell and corner. `slope` has a row for each cell."""
        spread = self.graph.at_corners
        unknowns = {n: slope if n == self.slope_index else spread(state[n]) for n in part.reads}
        values = part(unknowns, {datum: spread(self.values[datum]) for datum in part.data})
        return np.broadcast_to(values, self.graph.cells.shape)

    def cell_means(self, part: Pointwise) -> Values:
        values = self.graph.at_corners(self.as_given(part))
        return values.mean(axis=1, keepdims=True) if np.ndim(values) else values

    def nodal(self) -> dict[Any, Values]:
        mean = self.graph.mean_at_nodes
        return {datum: mean(v) if np.ndim(v) == 2 else v for datum, v in self.values.items()}

    def refuse_where(self, name: str, values: Any, bad: Any, rule: str) -> None:
        refuse_where(self.graph, name, values, bad, rule)
