"""Estimates how far the fields are, in each cell, from the smooth functions that they stand for.

A polynomial of degree p has one p-th derivative in each cell. How much that differs from its mean
around the corners measures the next derivative, and so the error of interpolation.
"""

import math
from functools import cache, cached_property
from itertools import product
from typing import Any, NamedTuple

import basix
import numpy as np
from dolfinx import fem, la
from numpy.typing import NDArray

from ..compiled import FloatBlocks, FloatRows, Floats, IndexRows, kernel
from ..fem.cells import corner_pairs
from ..fem.elements import basis_means, element_of
from ..fem.unknowns import Unknowns
from ..meshes.lineage import cell_points, cell_vertices
from ..meshes.simplices import measure
from ..parallel import on_any, total

type Array = NDArray[np.float64]

# A pattern is resolved down to this share of its field, and a field to its square of what it was.
FAINTEST = 1e-3


class Layer(NamedTuple):
    """A departure of a field from its mean: its height, and the volume that it fills."""

    height: float
    volume: float


NO_LAYER = Layer(0.0, 0.0)


class Indicator:
    def __init__(self, graph: Unknowns) -> None:
        self._graph, space = graph, graph.space
        mesh, element = space.mesh, element_of(space)
        gradients, volumes = measure(corners := cell_points(mesh))
        self.widths, self.volumes = volumes ** (1 / graph.dimension), graph.owned_volumes()
        corners, gradients = (rows[:, :, : mesh.geometry.dim] for rows in (corners, gradients))
        self._dofs = space.dofmap.list[: len(corners)].astype(np.uint32)
        self._vertices = cell_vertices(mesh).astype(np.uint32)
        self._means, self._function = basis_means(space), fem.Function(space)
        self._leading, self._on_edges = _leading_terms(element, corners, gradients)
        self._sums = la.vector(mesh.geometry.index_map(), self._leading.shape[1])
        counts = np.bincount(self._vertices.ravel(), minlength=len(mesh.geometry.x))
        self._sums.array[:] = np.repeat(counts, self._sums.block_size)
        self._counts = np.maximum(self._summed(), 1.0)

    def _summed(self) -> Array:
        self._sums.scatter_reverse(la.InsertMode.add)
        self._sums.scatter_forward()
        return self._sums.array.reshape(-1, self._sums.block_size)

    def errors(self, row: Array) -> tuple[Array, Array]:
        """For each owned cell, the mean error of a field and its mean value."""
        self._graph.nodes.put(row, self._function)
        leading, (means, errors) = np.empty(self._leading.shape[:2]), np.empty((2, len(self._dofs)))
        sums = self._sums.array.reshape(-1, self._sums.block_size)
        cells = (self._dofs, self._vertices, self._leading, self._means)
        _sum_at_corners(self._function.x.array, *cells, leading, means, sums)
        _differences(self._summed() / self._counts, self._vertices, leading, self._on_edges, errors)
        return errors, means

    def greatest_by_cell(self, values: Any) -> Array:
        """For each owned cell, the greatest of its nodal values. One number stands for all."""
        if not np.ndim(values):
            return np.full(len(self._dofs), float(values))
        self._graph.nodes.put(values, self._function)
        return self._function.x.array[self._dofs.T].max(axis=0)

    def shares(
        self, row: Array, greatest: float, level: float, errors: Any = 0.0, least: Layer = NO_LAYER
    ) -> Array:
        """What each cell adds to the relative error of a field, which is at least `errors` there.

        That is the mean of two L1 errors: one against the departure of the field from its mean,
        and one that is weighted by that departure. The second follows a peak with little mass.
        `greatest` is the greatest mass so far, and `level` a value at the boundary. The departure
        counts as no less than `least`.
        """
        graph, volumes, (found, means) = self._graph, self.volumes, self.errors(row)
        errors = np.maximum(found, errors)
        mass, size, most = total(graph.comm, [volumes @ v for v in (means, abs(means), errors)])
        unit = max(size, most, FAINTEST * greatest) / graph.volume + level
        if not unit > 1e-280:
            return np.zeros(len(errors))
        departure, errors = abs(means - mass / graph.volume) / unit, errors / unit
        weight = departure + errors
        first, second = total(graph.comm, [volumes @ weight, volumes @ weight**2])
        height, extent = least.height / unit, least.volume
        first = max(first, FAINTEST * graph.volume, height * extent)
        faintest = FAINTEST * max(FAINTEST, (level / unit) ** 2) * graph.volume
        second = max(second, faintest, height**2 * extent)
        return volumes * errors * (0.5 / first + 0.5 / second * weight)

    def tail_shares(self, wavenumbers: Array) -> Array:
        """What each cell adds to the mean error in the speed of tails like exp(-wavenumber x)."""
        graph, degree = self._graph, element_of(self._graph.space).degree
        if not on_any(graph.comm, wavenumbers.any()):
            return np.zeros(len(self.volumes))
        steepest = self.greatest_by_cell(wavenumbers)
        (extent,) = total(graph.comm, [self.volumes @ (steepest > 0)])
        errors = _error_constant(degree) / 4 * (steepest * self._sizes) ** (degree + 1)
        return errors * self.volumes / (extent or 1.0)

    @cached_property
    def _sizes(self) -> Array:
        """The greatest extent of each cell along an axis."""
        corners = cell_points(self._graph.space.mesh)
        return np.ptp(corners, axis=1).max(axis=1, initial=0.0)


@cache
def _exponents(variables: int, degree: int) -> NDArray[np.int64]:
    return np.array([k for k in product(range(degree + 1), repeat=variables) if sum(k) == degree])


def _monomials(vectors: Array, degree: int) -> Array:
    """The monomials of exactly this degree in the entries of the last axis."""
    exponents = _exponents(vectors.shape[-1], degree)
    if degree == 1:
        return vectors[..., ::-1]
    return np.prod(vectors[..., None, :] ** exponents, axis=-1)


def _leading_terms(element: Any, corners: Array, gradients: Array) -> tuple[Array, Array]:
    """Two matrices for each cell. The first takes its nodal values to the part of degree p, along
    a few fixed directions. The second takes those to an error of interpolation along each edge.
    """
    degree, dimension = element.degree, gradients.shape[1]
    table = element.tabulate(degree, np.zeros((1, dimension)))[:, 0, :, 0]
    reference = np.array(
        [
            table[basix.index(*k)] / math.prod(map(math.factorial, k))
            for k in _exponents(dimension, degree).tolist()
        ]
    )
    directions = _exponents(corners.shape[2], degree) / degree
    leading = _monomials(directions @ gradients.swapaxes(1, 2), degree) @ reference
    a, b = np.transpose(corner_pairs(dimension + 1))
    on_edges = _monomials(corners[:, a] - corners[:, b], degree)
    on_edges = on_edges @ np.linalg.inv(_monomials(directions, degree))
    return np.ascontiguousarray(leading), _error_constant(degree) * on_edges


@cache
def _error_constant(degree: int) -> float:
    """On an interval: the mean error of interpolation, over the difference that is measured."""
    nodes = basix.create_lattice(basix.CellType.interval, degree, basix.LatticeType.gll, True)
    return 2 / (degree + 1) * float(abs(np.prod(np.linspace(0, 1, 999) - nodes, axis=0)).mean())


@kernel
def _sum_at_corners(
    values: Floats,
    dofs: IndexRows,
    vertices: IndexRows,
    to_leading: FloatBlocks,
    to_mean: Floats,
    leading: FloatRows,
    means: Floats,
    sums: FloatRows,
) -> None:
    """Each cell's mean and its part of highest degree, and the sum of those parts by vertex."""
    sums[:] = 0.0
    for cell in range(len(dofs)):
        means[cell] = 0.0
        for a in range(dofs.shape[1]):
            means[cell] += to_mean[a] * values[dofs[cell, a]]
        for k in range(leading.shape[1]):
            part = 0.0
            for a in range(dofs.shape[1]):
                part += to_leading[cell, k, a] * (values[dofs[cell, a]] - means[cell])
            leading[cell, k] = part
            for a in range(vertices.shape[1]):
                sums[vertices[cell, a], k] += part


@kernel
def _differences(
    around: FloatRows,
    vertices: IndexRows,
    leading: FloatRows,
    on_edges: FloatBlocks,
    errors: Floats,
) -> None:
    """The mean over the corners of |around - leading|, along the edge where that is greatest."""
    for cell in range(len(vertices)):
        errors[cell] = 0.0
        for a in range(vertices.shape[1]):
            greatest = 0.0
            for edge in range(on_edges.shape[1]):
                along = 0.0
                for k in range(leading.shape[1]):
                    difference = around[vertices[cell, a], k] - leading[cell, k]
                    along += on_edges[cell, edge, k] * difference
                greatest = max(greatest, abs(along))
            errors[cell] += greatest / vertices.shape[1]
