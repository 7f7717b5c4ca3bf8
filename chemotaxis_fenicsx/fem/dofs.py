"""The nodes of a Lagrange space of any degree, on the cells that a rank owns."""

from functools import cached_property
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from ..meshes.lineage import cell_points
from ..meshes.simplices import measure
from ..routes import Routes
from .elements import multi_indices
from .mirrors import Mirrors
from .unknowns import Unknowns

type Array = NDArray[np.float64]


class CellGraph(Unknowns):
    """The halo has the other nodes of the owned cells. Arrays by cell have the cell last."""

    def __init__(
        self,
        mesh: Mesh,
        periodic: object,
        degree: int,
        mirrors: Mirrors | None,
        space: Any = None,
        symmetry: str | None = None,
    ) -> None:
        super().__init__(mesh, periodic, degree, mirrors, space, symmetry)
        self.corners = cell_points(mesh)
        self.gradients, self.volumes = measure(self.corners)
        if self.symmetry:
            self.volumes *= self.symmetry.means(self.corners)
        numbers = self.nodes.numbers[self.space.dofmap.list[: len(self.corners)]]
        self.cells, ghosts = self._number_locally(numbers)
        self.numbers = np.concatenate([self.nodes.first + np.arange(self.owned), ghosts])
        self.by_cell = np.ascontiguousarray(self.cells.T, dtype=np.intp)
        self.mass = self.extend(self.summed(self.basis_means() * self.volumes))
        self.volume = self.integral(np.ones(self.size))
        self.patch_volumes = self.extend(self.summed(self.volumes))
        self._set_metric()

    def _set_metric(self) -> None:
        """`metric` has the products of the gradients of the barycentric coordinates."""
        gradients = self.gradients / self.stretch
        self.metric = np.einsum("kag,kbg->abk", gradients, gradients)[:, :, None].copy()
        self.weighted_metric = self.metric[:, :, 0] * self.volumes

    def summed(self, values: Any, nodes: Any = None) -> Array:
        """For each owned node, the sum of its entries in all cells, or in all of `nodes`."""
        nodes = self.by_cell if nodes is None else nodes
        values = values if np.shape(values) == nodes.shape else np.broadcast_to(values, nodes.shape)
        sums = np.bincount(nodes.ravel(), values.ravel(), self.size).astype(np.float64, copy=False)
        self.halo.collect(sums)
        return sums[: self.owned]

    def mean_at_nodes(self, values: Any) -> Array:
        """For each node, the mean of its entries in the cells, weighted by volume."""
        return self.extend(self.summed(values * self.volumes)) / self.patch_volumes

    def placed(self, values: Array) -> Array:
        """A nodal array from entries by cell, which agree wherever cells share a node."""
        nodal = np.zeros(self.size)
        nodal[self.by_cell] = values
        self.halo.update(nodal)
        return nodal

    @cached_property
    def norm_weights(self) -> Array:
        return self.patch_volumes[: self.owned] / (len(self.by_cell) * self.volume)

    def neighbour_mean(self, values: Array) -> Array:
        nodes, neighbours, weights = self._links
        return self.summed(weights * values[neighbours], nodes) / self.summed(weights, nodes)

    @cached_property
    def _links(self) -> tuple[Any, Any, Array]:
        """The pairs of adjacent nodes in the cells, and one over the count of each."""
        indices = multi_indices(self.space)
        a, b = np.nonzero(abs(indices[:, None] - indices).sum(axis=2) == 2)
        nodes, neighbours = self.by_cell[a].ravel(), self.by_cell[b].ravel()
        routes = Routes(
            self.comm, np.searchsorted(self.nodes.ends, self.numbers[nodes], side="right")
        )
        keys = routes.send(self.numbers[nodes] * self.global_size + self.numbers[neighbours])
        _, places, counts = np.unique(keys, return_inverse=True, return_counts=True)
        return nodes, neighbours, routes.answer(1 / counts[places])
