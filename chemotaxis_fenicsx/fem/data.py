"""The values of the user's Functions, Constants and formulas, at nodes or at cell corners."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl import classes
from ufl.algorithms import extract_coefficients, extract_type

from ..errors import InputError
from ..model.pointwise import constants_of, explicit, uniform_value, varies_in_space
from ..parallel import on_any
from .evaluation import evaluator, fill
from .graph import NodeGraph
from .unknowns import Unknowns

# A formula that jumps on a facet is read this share of the way from a corner to the centre.
INSIDE = 1e-6


def is_continuous(expression: classes.Expr) -> bool:
    """Whether an expression has one value at a node, whichever cell it is seen from."""
    geometry = extract_type(expression, classes.GeometricQuantity)
    return (
        all(f.ufl_element().sobolev_space == ufl.H1 for f in extract_coefficients(expression))
        and all(isinstance(part, ufl.SpatialCoordinate) for part in geometry)
        and not extract_type(expression, classes.Derivative)
    )


def switches_in_space(expression: classes.Expr) -> bool:
    return any(map(varies_in_space, extract_type(expression, classes.Condition)))


def centre_stands_in(centre: Any, low: Any, high: Any) -> Any:
    """Whether the centre of a cell has a value that its corners, `low` to `high`, miss."""
    return np.maximum(low - centre, centre - high) > high - low + 0.2 * abs(centre)


class Watch:
    """Tells when the Functions or Constants in an expression have changed."""

    def __init__(self, expression: classes.Expr, graph: Unknowns) -> None:
        self._comm = graph.comm
        self._functions = extract_coefficients(expression)
        self._constants = constants_of(expression)
        self._seen: list[NDArray[np.float64]] | None = None

    def changed(self) -> bool:
        """Whether anything differs from the last call. The first call says yes."""
        for function in self._functions:
            function.x.scatter_forward()
        now = [f.x.array for f in self._functions] + [c.value for c in self._constants]
        same = self._seen is not None and all(map(np.array_equal, now, self._seen))
        if not (on_any(self._comm, not same) if self._functions else not same):
            return False
        self._seen = [values.copy() for values in now]
        return True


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
