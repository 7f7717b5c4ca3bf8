"""Finds the cell that holds each of some points, on whichever rank it is."""

from typing import Any

import numpy as np
from dolfinx import geometry
from numpy.typing import NDArray

from ..parallel import largest
from ..routes import Routes
from .lineage import Refined, cell_points
from .simplices import barycentric

type Array = NDArray[np.float64]


class Search:
    """A point is sought within its root, which tells apart the two sides of a slit.

    On the rank that holds it, a point lies in one of `cells` with the barycentric coordinates
    `weights`. Each rank gets `found`, which says for its own points whether any rank does.
    """

    def __init__(
        self, where: Refined, points: Array, roots: NDArray[np.int64] | None, among: Any = None
    ) -> None:
        """`among` marks the only cells in which the points can be."""
        mesh, comm, corners = where.mesh, where.given.comm, cell_points(where.mesh)
        (size,) = largest(comm, [abs(mesh.geometry.x).max(initial=0.0)])
        low = np.array([axis.min(initial=np.inf) for axis in mesh.geometry.x.T]) - 1e-14 * size
        high = np.array([axis.max(initial=-np.inf) for axis in mesh.geometry.x.T]) + 1e-14 * size
        boxes = comm.allgather((low, high))
        inside = [((points >= low) & (points <= high)).all(axis=1) for low, high in boxes]
        ranks, self._asked = np.nonzero(inside)
        self._routes = routes = Routes(comm, ranks)
        queries = routes.send(points[self._asked])
        wanted = None if roots is None else routes.send(roots[self._asked])

        rows = cells = np.empty(0, dtype=np.int64)
        if len(queries) and (len(corners) if among is None else among.any()):
            may_hold = np.ones(len(corners)) if among is None else among
            owned = np.flatnonzero(may_hold).astype(np.int32)
            tree = geometry.bb_tree(mesh, mesh.topology.dim, padding=1e-14 * size, entities=owned)
            near = geometry.compute_collisions_points(tree, queries)
            rows, cells = np.repeat(np.arange(len(queries)), np.diff(near.offsets)), near.array
        if wanted is not None:
            rows, cells = (part[where.roots[cells] == wanted[rows]] for part in (rows, cells))
        weights = barycentric(corners[cells], queries[rows, None])[:, 0]
        best = _best(rows, weights.min(axis=1))
        depths = np.full(len(queries), -np.inf)
        depths[rows[best]] = weights[best].min(axis=1)

        depths = routes.answer(depths)
        self._chosen = np.zeros(len(depths), dtype=bool)
        self._chosen[_best(self._asked, depths)] = True
        self._chosen &= depths > -1e-3
        self.found = np.isin(np.arange(len(points)), self._asked[self._chosen])
        self._here = routes.send(self._chosen)
        best = best[self._here[rows[best]]]
        self.cells, self.weights = cells[best], np.maximum(weights[best], 0.0)
        self.weights /= self.weights.sum(axis=1, keepdims=True)

    def send(self, by_point: NDArray[Any]) -> NDArray[Any]:
        """From a row for each of this rank's points, one for each of `cells`."""
        return self._routes.send(by_point[self._asked])[self._here]

    def answer(self, by_cell: NDArray[Any]) -> NDArray[Any]:
        """The other way round. A point that was not found gets zeros."""
        answers = np.zeros((len(self._here), *by_cell.shape[1:]), dtype=by_cell.dtype)
        answers[self._here] = by_cell
        by_point = np.zeros((len(self.found), *by_cell.shape[1:]), dtype=by_cell.dtype)
        by_point[self._asked[self._chosen]] = self._routes.answer(answers)[self._chosen]
        return by_point


def _best(groups: NDArray[Any], scores: Array) -> NDArray[np.intp]:
    """The position of the greatest score in each group, in the order of the groups."""
    order = np.lexsort((-scores, groups))
    return order[np.diff(groups[order], prepend=-1) > 0]
