"""The nodes and edges of a P1 space, complete around every node that a rank owns."""

from functools import cached_property, reduce
from itertools import combinations
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from ..model.pointwise import slope_from
from ..parallel import total
from . import transport
from .cells import cells_around_owned_nodes, corner_pairs
from .elements import quadrature
from .matrix import Pattern
from .mirrors import Mirrors
from .nodes import CellRoutes
from .unknowns import Unknowns

# Right angles give s_ij = 0 only up to round-off. Below this share of the size of its cell
# matrices, a positive entry is that round-off and does not mark an obtuse edge.
_RIGHT_ANGLE = 1e-11


class NodeGraph(Unknowns):
    """Plain arrays for the kernels. Nodal arrays hold `owned` nodes, then the halo.

    The owned nodes are numbered as in `space`. The halo is wider than that of DOLFINx: it has
    every neighbour of an owned node. Sums over edges are complete at owned nodes only.
    """

    def __init__(
        self,
        mesh: Mesh,
        periodic: object = None,
        mirrors: Mirrors | None = None,
        space: Any = None,
        symmetry: str | None = None,
    ) -> None:
        super().__init__(mesh, periodic, 1, mirrors, space, symmetry)
        cells = cells_around_owned_nodes(self.nodes)
        self.cells, ghosts = self._number_locally(cells.nodes)
        self.cell_stiffness, self._cell_mass = cells.stiffness, cells.mass
        del cells
        if self.symmetry:
            means = self.symmetry.means(self.points[self.cells])
            self.cell_stiffness *= means[:, None]
            self._cell_mass = self._cell_mass * means
        self._given_stiffness = self.cell_stiffness  # That of a domain that has not grown.
        self.on_boundary = self._boundary_nodes()
        self._find_edges()
        self.pattern = Pattern(self.comm, self.edges, self.owned, ghosts)

        corners = self.cells.shape[1]
        self.mass = np.zeros(self.size)
        for a, nodes in enumerate(self.cells.T):
            shares = self._cell_mass * (corners + 1) * self._weight_against(a)
            self.mass += np.bincount(nodes, shares, self.size)
        self.halo.update(self.mass)
        self.volume = self.integral(np.ones(self.size))
        self.stiffness = self.edge_sums(self.cell_stiffness)
        self.counted_edges = self.edges[:, 0] < self.owned  # Each on exactly one rank.
        obtuse, edges = total(
            self.comm, [(self.stiffness[self.counted_edges] > 0).sum(), self.counted_edges.sum()]
        )
        self.obtuse_share = float(obtuse / edges)

    @cached_property
    def routes(self) -> CellRoutes:
        """Only data that is given by cell needs these, so they are not kept otherwise."""
        return CellRoutes(self.nodes)

    @property
    def cell_volumes(self) -> NDArray[np.float64]:
        corners = self.cells.shape[1]
        return self._cell_mass * corners * (corners + 1)

    def _weight_against(self, *corners: int) -> Any:
        """In each cell, by how much the symmetry changes the mean of a product of hat functions."""
        if not self.symmetry:
            return 1.0
        hats, weights = quadrature(self.dimension, 4)
        weights = weights * hats[:, corners].prod(axis=1)
        return weights / weights.sum() @ self.symmetry.relative(self.points[self.cells], hats)

    def _boundary_nodes(self) -> NDArray[np.bool_]:
        """The owned nodes on a facet that belongs to a single cell.

        Each facet gets a random label, and labels that a node meets twice cancel. Numbering the
        facets through DOLFINx would need a third as much memory again as the mesh.
        """
        labels = np.random.default_rng(0).integers(2**63, size=self.size, dtype=np.uint64) * 2 + 1
        unpaired = np.zeros(self.size, dtype=np.uint64)
        for facet in combinations(self.cells.T, self.cells.shape[1] - 1):
            label = reduce(np.multiply, (labels[nodes] for nodes in facet))
            for nodes in facet:
                np.bitwise_xor.at(unpaired, nodes, label)
        return unpaired[: self.owned] != 0

    def _find_edges(self) -> None:
        pairs = corner_pairs(self.cells.shape[1])
        keys = [self.cells[:, a].astype(np.int64) * self.size + self.cells[:, b] for a, b in pairs]
        ordered = np.concatenate(keys)
        ordered.sort()
        distinct = ordered[np.diff(ordered, prepend=-1) > 0]
        del ordered
        self.edges = np.empty((len(distinct), 2), dtype=np.uint32)
        self.edges[:, 0], self.edges[:, 1] = np.divmod(distinct, max(self.size, 1))
        self.cell_edges = np.empty((len(self.cells), len(pairs)), dtype=np.uint32)
        for p, key in enumerate(keys):
            self.cell_edges[:, p] = np.searchsorted(distinct, key)

    def _sum_over_cells(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        sums = np.zeros(len(self.edges))
        for edges in self.cell_edges.T:
            sums += np.bincount(edges, values, len(sums))
        return sums

    def edge_mass(self) -> NDArray[np.float64]:
        """The entries m_ij of the consistent mass matrix."""
        pairs = zip(self.cell_edges.T, corner_pairs(self.cells.shape[1]), strict=True)
        sums = np.zeros(len(self.edges))
        for edges, pair in pairs:
            sums += np.bincount(edges, self._cell_mass * self._weight_against(*pair), len(sums))
        return sums

    def edge_sums(self, cell_stiffness: NDArray[np.float64]) -> NDArray[np.float64]:
        """The entries s_ij of a stiffness matrix, from those of the cells."""
        sums = np.zeros(len(self.edges))
        for edges, entries in zip(self.cell_edges.T, cell_stiffness.T, strict=True):
            sums += np.bincount(edges, entries, len(sums))
        scale = self._sum_over_cells(abs(cell_stiffness).max(axis=1))
        sums[abs(sums) < _RIGHT_ANGLE * scale] = 0.0
        return sums

    def weighted_stiffness(self, diffusion: NDArray[np.float64]) -> NDArray[np.float64]:
        """The entries s_ij for a scalar diffusion, given at the nodes or by cell and corner."""
        if diffusion.ndim == 2:
            return self.edge_sums(diffusion.mean(axis=1, keepdims=True) * self.cell_stiffness)
        stiffness = np.empty(len(self.edges))
        transport.sum_stiffness(
            self.cells, self.cell_edges, self.cell_stiffness, diffusion, stiffness
        )
        return stiffness

    def tensor_stiffness(self, matrices: NDArray[np.float64]) -> NDArray[np.float64]:
        """The entries s_ij for one matrix of diffusion, or one for each cell."""
        return self.edge_sums(self._cell_matrices(matrices))

    def _set_metric(self) -> None:
        factors = self.stretch[: self.space.mesh.geometry.dim]
        if (factors == factors[0]).all():
            self.cell_stiffness = self._given_stiffness / factors[0] ** 2
        else:
            self.cell_stiffness = self._cell_matrices(np.diag(factors**-2))
        self.stiffness = self.edge_sums(self.cell_stiffness)

    def _cell_matrices(self, matrices: NDArray[np.float64]) -> NDArray[np.float64]:
        gradients = self.gradients()[:, :, : matrices.shape[-1]]
        flows = gradients @ matrices
        pairs = corner_pairs(self.cells.shape[1])
        entries = np.column_stack([(flows[:, a] * gradients[:, b]).sum(axis=1) for a, b in pairs])
        return self.cell_volumes[:, None] * entries

    def offsets(self, i: Any, j: Any) -> NDArray[np.float64]:
        """The vectors from the nodes i to their neighbours j, also across a periodic seam."""
        return self.wrapped(self.points[j] - self.points[i])

    def gradients(self) -> NDArray[np.float64]:
        """grad phi_a = sum_b S^K_ab (x_b - x_a) / |K|, by cell, corner and axis."""
        gradients = np.zeros((*self.cells.shape, 3))
        for p, (a, b) in enumerate(corner_pairs(self.cells.shape[1])):
            part = self._given_stiffness[:, p, None] * self.offsets(
                self.cells[:, a], self.cells[:, b]
            )
            gradients[:, a] += part
            gradients[:, b] -= part
        return gradients / self.cell_volumes[:, None, None]

    def slopes(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The `slope` of a P1 function in each cell, as a column."""
        corners, squares = values[self.cells], np.zeros(len(self.cells))
        for p, (a, b) in enumerate(corner_pairs(self.cells.shape[1])):
            squares -= self.cell_stiffness[:, p] * (corners[:, a] - corners[:, b]) ** 2
        return slope_from(squares / self.cell_volumes)[:, None]

    def smeared_share(self, stiffness: NDArray[np.float64], excess: float, by_axis: bool) -> float:
        """The share of the domain where edges with s_ij > 0 add `excess` times the diffusion: in
        the sum over all directions, or `by_axis` in the worst of them."""
        offsets = self.offsets(*self.edges.T)
        # The moments -s_ij x_ij x_ij^T of a node's edges add up to its true diffusion.
        weights = np.maximum(stiffness, 0.0) + excess * stiffness
        balance = np.zeros((self.size, 3, 3))
        for a, b in zip(*np.tril_indices(3), strict=True):
            if by_axis or a == b:
                moments = np.repeat(weights * offsets[:, a] * offsets[:, b], 2)
                balance[:, a, b] = np.bincount(self.edges.ravel(), moments, self.size)
        worst = np.linalg.eigvalsh(balance)[:, -1] if by_axis else balance.trace(axis1=1, axis2=2)
        smeared = worst > 1e-9 * abs(balance).max(axis=(1, 2))
        return self.integral(smeared.astype(float)) / self.volume

    def at_corners(self, values: Any) -> Any:
        """Nodal values by cell and corner. Other values stay as they are."""
        return values[self.cells] if np.ndim(values) == 1 else values

    def mean_at_nodes(self, by_corner: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each node, the mean over its cells, weighted by volume."""
        shares = self.cell_volumes[:, None] / self.cells.shape[1] * by_corner
        if self.symmetry:
            shares *= np.transpose([*map(self._weight_against, range(self.cells.shape[1]))])
        sums = np.zeros(self.size, dtype=shares.dtype)
        np.add.at(sums, self.cells, shares)
        return self.extend(sums / self.mass)

    def asymmetry(self) -> NDArray[np.float64]:
        """The factors gamma_i that let linear functions pass the limiter."""
        volumes = self.cell_volumes
        gamma = np.empty(self.owned)
        starts, neighbours = self.pattern.row_starts, self.pattern.neighbours
        transport.patch_asymmetry(
            self.cells,
            self._given_stiffness,
            volumes,
            self.points,
            self.periods,
            starts,
            neighbours,
            gamma,
        )
        return gamma

    def neighbour_mean(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        starts = self.pattern.row_starts.astype(np.intp)
        return np.add.reduceat(values[self.pattern.neighbours], starts[:-1]) / np.diff(starts)

    def patch_maximum(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The largest value over each owned node and its neighbours."""
        starts = self.pattern.row_starts.astype(np.intp)[:-1]
        return np.maximum(
            np.maximum.reduceat(values[self.pattern.neighbours], starts), values[: self.owned]
        )
