"""Samples a scalar expression with NumPy, at many points of each cell or boundary facet."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from ufl import classes

from ..meshes.inheritance import cell_facets
from ..meshes.lineage import cell_points
from ..meshes.parts import Facets
from ..meshes.simplices import measure
from ..model.lookup import lookups_in
from ..model.program import Program
from ..parallel import total
from .data import switches_in_space
from .elements import element_of
from .unknowns import Unknowns

type Array = NDArray[np.float64]

# Points in all and in one simplex. More would cost as much as the steps of a short run.
_BUDGET, _FEWEST, _MOST = 500_000, 16, 2000
_BLOCK = 50_000  # Points at a time, whose values fit in the cache.
# Fields get unlike values, so that a - b is not zero, and small ones, which fill no capacity.
_FIELD_VALUE = 0.013


def inset(points: Array, share: float) -> Array:
    """Barycentric points, moved this share of the way to the centre."""
    return points + share * (1 / points.shape[1] - points)


@cache
def _scattered(dimension: int, count: int) -> Array:
    """A Kronecker sequence in the simplex, and a point by each corner, where bumps are often put.

    Unlike a lattice, it has no two points in line, so a thin wall cannot pass between its rows.
    """
    ratio = np.roots([1, *[0] * (dimension - 1), -1, -1]).real.max()  # In 1D, the golden one.
    cube = (0.5 + np.arange(count)[:, None] / ratio ** np.arange(1, dimension + 1)) % 1
    points = np.diff(np.sort(cube), prepend=0, append=1)
    return np.vstack([points, inset(np.eye(dimension + 1), 0.01)])


class Simplices:
    """The owned cells, or these facets. Points are barycentric in each, and `points` fill it."""

    def __init__(self, graph: Unknowns, facets: Facets | None = None) -> None:
        mesh, self.comm = graph.space.mesh, graph.comm
        corners = cell_points(mesh)
        order = np.arange(corners.shape[1])
        self.cells, self.vertices = np.arange(len(corners)), np.tile(order, (len(corners), 1))
        if facets is not None:
            self.cells, opposite = np.nonzero(np.isin(cell_facets(mesh), facets))
            self.vertices = order[:-1] + (order[:-1] >= opposite[:, None])
        self.corners = corners[self.cells[:, None], self.vertices]
        self.dimension, self.sizes = self.vertices.shape[1] - 1, measure(self.corners)[1]
        (count,) = total(self.comm, [len(self.cells)])
        each = np.clip(_BUDGET // max(count, 1), _FEWEST, _MOST)
        self.points = _scattered(self.dimension, int(each))

    def blocks(self, points: int, chosen: Any = None) -> Iterator[NDArray[np.int64]]:
        """The numbers of all or of the chosen simplices, a few at a time."""
        numbers = np.arange(len(self.cells)) if chosen is None else np.flatnonzero(chosen)
        size = max(_BLOCK // points, 1)
        return (numbers[start : start + size] for start in range(0, len(numbers), size))


def _is_tabulated(leaf: Any) -> bool:
    is_scalar = isinstance(leaf, fem.Function) and not leaf.ufl_shape
    return is_scalar and leaf.ufl_element().family_name == "P"


class Sampler:
    """An expression of x, Constants and scalar Lagrange Functions. It may be `Unsupported`.

    A field, a gradient or a normal is held at one value, so it adds no features of its own.
    """

    def __init__(self, expression: classes.Expr, graph: Unknowns) -> None:
        self._program = Program(
            expression, lambda node: isinstance(node, classes.Terminal | classes.Indexed)
        )
        self._leaves = [
            (leaf.ufl_operands[0], tuple(map(int, leaf.ufl_operands[1])))
            if isinstance(leaf, classes.Indexed)
            else (graph.own("", leaf) if _is_tabulated(leaf) else leaf, ())
            for leaf in self._program.leaves
        ]
        self.switches = switches_in_space(expression)
        self.has_edges = self.switches or bool(lookups_in(expression))
        self.varies_in_cells = any(
            isinstance(leaf, classes.SpatialCoordinate)
            or (_is_tabulated(leaf) and element_of(leaf.function_space).degree > 0)
            for leaf, _ in self._leaves
        )

    def __call__(self, where: Simplices, block: NDArray[np.int64], points: Array) -> Array:
        """A row for each point and a column for each simplex. What is not finite counts as 0."""

        def value(number: int, leaf: Any, index: tuple[int, ...]) -> Any:
            if isinstance(leaf, classes.SpatialCoordinate):
                # From one corner, so that a coordinate that all corners share has no round-off.
                corners = where.corners[block, :, index[0]].T
                return corners[0] + points[:, 1:] @ (corners[1:] - corners[0])
            if isinstance(leaf, fem.Constant):
                return np.float64(leaf.value[index])
            if _is_tabulated(leaf):
                return _tabulate(leaf, where, block, points)
            is_field = type(leaf) is classes.Coefficient
            return np.float64(_FIELD_VALUE * (1 + 0.3 * number) if is_field else 1)

        values = self._program([value(n, *leaf) for n, leaf in enumerate(self._leaves)])
        values = np.broadcast_to(values, (len(points), len(block)))
        return values if (finite := np.isfinite(values)).all() else np.where(finite, values, 0.0)


def _tabulate(function: fem.Function, where: Simplices, block: Any, points: Array) -> Array:
    space, vertices = function.function_space, where.vertices[block]
    nodal = function.x.array[space.dofmap.list[where.cells[block]]].T
    values, reference = np.empty((len(points), len(block))), element_of(space)
    corners = np.eye(space.mesh.topology.dim + 1)[:, 1:]
    for kind in np.unique(vertices, axis=0):
        same = (vertices == kind).all(axis=1)
        values[:, same] = reference.tabulate(0, points @ corners[kind])[0, :, :, 0] @ nodal[:, same]
    # On a facet where it vanishes, its round-off would pass for a feature.
    return np.where(abs(values) < 1e-13 * abs(nodal).max(axis=0), 0.0, values)
