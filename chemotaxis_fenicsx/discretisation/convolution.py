"""A nonlocal term at the nodes, for any discretisation. It stays out of every matrix."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..fem.dofs import CellGraph
from ..fem.elements import basis_at, element_of, pieces, quadrature
from ..fem.fourier_grid import FourierGrid
from ..fem.points import PointData, Points
from ..fem.splines import deposit
from ..fem.unknowns import Unknowns, load_kernels_on
from ..meshes.parts import bounds
from ..model.pointwise import varies_in_space
from ..model.terms import Equations, Terms
from ..notices import Notices
from ..parallel import largest, total
from ..settings import StepFailure

type Array = NDArray[np.float64]

# The grid has about as many knots as the mesh has nodes, and three within the kernel's reach.
_KNOTS_IN_REACH = 3
# It has up to this many for each node, and this many besides: the last only for that reach.
_KNOTS_A_NODE, _SPARE_KNOTS, _MOST_SPARE_KNOTS = 4, 2**14, 2**21
# The FFT leaves errors of up to this share of the greatest value, also where there is nothing.
_ROUND_OFF = 4e-15


class _Quadrature:
    """Of the integrand in some cells, each cut into pieces that are no wider than the grid's."""

    def __init__(
        self, model: Equations, terms: Terms, graph: CellGraph, cells: Any, cuts: int, grid: Any
    ) -> None:
        assert terms.integrand is not None
        dimension, self._integrand = graph.dimension, terms.integrand
        degree = 2 * element_of(graph.space).degree + graph.symmetry.power
        if grid:
            degree = 5 if dimension == 1 else 2
        hats, weights = quadrature(dimension, degree)
        hats = (hats @ pieces(dimension, cuts) / cuts).reshape(-1, dimension + 1)
        weights = np.tile(weights, cuts**dimension) / cuts**dimension
        points = Points(graph, hats[None], cells, np.zeros(len(cells), dtype=np.int8))
        self._data = PointData(points, [terms.integrand], model.time)
        self._basis, self._nodes = basis_at(graph.space, hats), graph.by_cell[:, cells].copy()
        is_plain = cuts == 1 and not any(map(varies_in_space, terms.integrand.data))
        if grid and is_plain and len(self._nodes) == dimension + 1 > 2:
            # Linear elements are lumped, as in their scheme. That takes far fewer points.
            shares = np.tile(graph.volumes[cells] / len(self._nodes), len(self._nodes))
            masses = np.bincount(self._nodes.ravel(), shares, graph.size)
            self._basis, self._nodes = np.ones((1, 1)), np.flatnonzero(masses)[None]
            self.weights, self.places = (
                masses[self._nodes],
                grid.places(graph.points[self._nodes[0]]),
            )
            return
        self.weights = weights[:, None] * graph.volumes[cells]
        if graph.symmetry:
            self.weights *= graph.symmetry.relative(graph.corners[cells], hats)
        if grid:
            self.places = grid.places((hats @ graph.corners[cells]).swapaxes(0, 1).reshape(-1, 3))

    def masses(self, rows: dict[int, Array], floored: list[int]) -> Array:
        """The integrand times the weights. It sees `floored` fields as no less than zero."""
        self._data.read(only_timed=False)
        fields = {n: self._basis @ row[self._nodes] for n, row in rows.items()}
        for n in floored:
            np.maximum(fields[n], 0.0, out=fields[n])
        return (self._data(self._integrand, fields) * self.weights).ravel()


class Convolution:
    """Every rank holds the whole grid, and adds to it the masses of its own cells."""

    def __init__(self, model: Equations, terms: Terms, graph: Unknowns, notices: Notices) -> None:
        assert terms.kernel is not None and terms.integrand is not None
        self._model, self._name, self._graph = model, terms.name, graph
        self._kernel, self._integrand, mesh = terms.kernel, terms.integrand, graph.space.mesh
        self._notices = notices
        load_kernels_on(graph.comm)
        if isinstance(graph, CellGraph):
            self._cells = graph
        else:
            axes = ["xyz"[axis] for axis in graph.periodic]
            self._cells = CellGraph(mesh, axes, 1, graph.mirrors, graph.space, graph.symmetry.name)
        self._grid: FourierGrid | None = None
        cuts = np.ones(len(self._cells.volumes), dtype=int)
        if not self._kernel.is_uniform:
            cuts = self._lay_grid()
        self._rules = [
            _Quadrature(model, terms, self._cells, np.flatnonzero(cuts == count), count, self._grid)
            for count in sorted({*np.concatenate(graph.comm.allgather(np.unique(cuts))).tolist()})
        ]
        self._stretch = np.zeros(3)  # For which the grid has the kernel.
        self._divisor: Any = 1.0
        if self._grid:
            self._nodes: Array = self._grid.places(graph.points[: graph.owned])
            self._follow_the_domain()

    def _lay_grid(self) -> NDArray[np.int64]:
        """Choose the grid, and return the cuts along each edge of each cell.

        On a box of equal cells its knots are in step with them, so a uniform field has no ripple.
        """
        graph, degree = self._cells, element_of(self._cells.space).degree
        if graph.symmetry:
            raise InputError(
                f'"{self._name}" has a kernel or a radius, which does not combine with a symmetry. '
                "Mesh the whole body."
            )
        low, high, near = bounds(graph.space.mesh)
        spans, extents = high - low > near, np.ptp(graph.corners, axis=1)
        sizes = np.maximum(
            extents, extents.max(axis=1, keepdims=True, initial=0) * (graph.dimension < spans.sum())
        )
        *logs, count = total(graph.comm, [*np.log(sizes[:, spans]).sum(axis=0), len(sizes)])
        usual, counts = np.exp(np.array(logs) / count), np.zeros(3)
        self._cell, self._spans = usual, spans
        self._reach = self._kernel.width(
            int(spans.sum()), math.hypot(*(high - low) * graph.stretch)
        )
        by_cells = np.ceil((high - low)[spans] / usual - 0.01)
        needed = _KNOTS_IN_REACH * (usual * graph.stretch[spans]).max() / self._reach

        def capped(factor: float, most: float) -> Array:
            return (
                by_cells * factor / max((by_cells * factor).prod() / most, 1) ** (1 / spans.sum())
            )

        nodes = _KNOTS_A_NODE * graph.global_size
        counts[spans] = np.maximum(
            capped(max(degree, np.ceil(needed - 0.01)), nodes + _SPARE_KNOTS),
            capped(needed, nodes + _MOST_SPARE_KNOTS),
        )
        counts = np.ceil(counts - 1e-6).astype(np.int64)
        self._spacing = (high - low)[spans] / counts[spans]
        self._grid = FourierGrid(low, high, counts, graph.periodic)
        knots = (extents[:, spans] * counts[spans] / (high - low)[spans]).max(axis=1, initial=0)
        cuts = np.maximum(np.ceil(knots - 0.3), 1)
        return np.where(cuts <= 8, cuts, 2 ** np.ceil(np.log2(cuts))).astype(np.int64)

    def _follow_the_domain(self) -> None:
        assert self._grid is not None
        if np.array_equal(self._stretch, stretch := self._graph.stretch):
            return
        self._check_resolution(stretch[self._spans])
        self._grid.set_kernel(self._kernel, stretch)
        self._stretch, self._divisor = stretch, 1 / self._graph.dilation
        if self._kernel.average:
            self._divisor = self._spread([rule.weights.ravel() for rule in self._rules])
            ends = [-self._divisor.min(initial=np.inf), abs(self._divisor).max(initial=0.0)]
            below, most = largest(self._graph.comm, ends)
            if -below <= 1e-9 * most:
                raise InputError(
                    f"{self._kernel.label} has an integral that is not positive, so it gives no "
                    "average. Set average to false."
                )

    def _check_resolution(self, stretch: Array) -> None:
        radius, width = self._kernel.radius, (self._cell * stretch).max()
        if radius is not None and radius < width * (1 - 1e-6):
            message = (
                f'The radius of "{self._name}" is {radius:g}, which is below the width of a cell, '
                f"{width:.3g}. So the mesh cannot show what is sensed. Refine it."
            )
        elif self._reach < (spacing := (self._spacing * stretch).max()) * (_KNOTS_IN_REACH - 1):
            message = (
                f'"{self._name}" acts within about {self._reach:.3g}, but the grid on which it is '
                f"found has the spacing {spacing:.3g}, so it may be far off. Use more cells, or a "
                "wider kernel."
            )
        else:
            return
        self._notices.add(f"radius of {self._name}", message)

    def _spread(self, masses: list[Array]) -> Array:
        assert self._grid is not None
        found = self._grid.empty()
        for rule, part in zip(self._rules, masses, strict=True):
            deposit(rule.places, part, self._grid.shape, found)
        return self._grid.convolve(total(self._graph.comm, found), self._nodes)

    def begin(self, last: Array) -> None:
        """A density that is non-negative in the `last` state counts as that throughout a step."""
        dips, fields = largest(self._graph.comm, -last.min(axis=1, initial=0.0)), self._model.terms
        self._floored = [n for n in self._integrand.reads if not (dips[n] or fields[n].signed)]

    def __call__(self, state: Array) -> Array:
        """The term at the owned nodes, at the current time. It is collective."""
        graph, cells, reads = self._graph, self._cells, self._integrand.reads
        rows = {n: state[n] if cells is graph else cells.extend(state[n]) for n in reads}
        masses = [rule.masses(rows, self._floored) for rule in self._rules]
        (whole,) = total(graph.comm, [sum(part.sum() for part in masses)])
        if not np.isfinite(whole):
            raise StepFailure(f"{self._integrand.name} is not finite")
        if self._grid is None:
            is_mean = self._kernel.average
            factor = 1 / graph.volume if is_mean else self._kernel.profile * graph.dilation
            return np.full(graph.owned, factor * whole)
        self._follow_the_domain()
        values = self._spread(masses)
        lowest = min(part.min(initial=0.0) for part in masses)
        below, most = largest(graph.comm, [-lowest, abs(values).max(initial=0.0)])
        values[abs(values) < _ROUND_OFF * most] = 0.0  # Or a population would grow from that noise.
        if self._grid.is_positive and not below:  # The integral cannot be negative then.
            np.maximum(values, 0.0, out=values)
        return values / self._divisor
