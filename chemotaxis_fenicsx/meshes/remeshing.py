"""Makes the mesh in which each cell of an old one has the level that it should have."""

import sys
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..parallel import on_any
from ..routes import fetch
from .bisection import bisect
from .lineage import Refined, cell_points
from .search import Search
from .shapes import check_size

type Levels = NDArray[np.int64]

# A mesh is shared out again when a rank has this many times its share of the cells.
_UNEVEN = 1.25
# So is a mesh in the making, once a rank has this many cells.
_MANY = 50_000


class TooLarge(Exception):
    """The mesh would have more vertices than are allowed. It is raised on every rank."""


@dataclass(frozen=True)
class Remesher:
    periodic: list[int]
    most_vertices: int

    def refine(self, old: Refined, wanted: Levels) -> tuple[Refined, Levels]:
        """Cut cells until each has its wanted level. Also returns the global old cell of each."""
        first = old.given.comm.exscan(len(wanted)) or 0
        carried = np.column_stack([wanted, first + np.arange(len(wanted))])
        new = old
        while on_any(old.given.comm, (marked := carried[:, 0] > new.levels).any()):
            new, carried = self._cut(new, marked, carried)
        new, carried = _shared_out(new, carried)
        return new, carried[:, 1]

    def rebuild(self, old: Refined, wanted: Levels) -> Refined:
        """Start again from the given mesh, since DOLFINx cannot join cells.

        The centre of each old cell has the cell around it cut, until that is as small as wanted.
        From the size of the old cell on, the wish holds for all its parts.
        """
        new, comm = Refined.whole(old.given), old.given.comm
        wishes = np.column_stack([np.minimum(wanted, old.levels), wanted, old.roots])[wanted > 0]
        centres = cell_points(old.mesh).mean(axis=1)[wanted > 0]
        # By cell: the level that it must reach, and whether a centre that waits can be in it.
        carried = np.tile([0, 1], (len(new.roots), 1))
        while True:
            least = carried[:, 0]
            search = Search(new, centres, wishes[:, 2], carried[:, 1])
            cells, (own, final, _) = search.cells, search.send(wishes).T
            met = new.levels[cells] >= own
            np.maximum.at(least, cells[met], final[met])
            carried[:, 1] = np.bincount(cells[~met], minlength=len(least)) > 0
            marked = (least > new.levels) | (carried[:, 1] > 0)
            if not on_any(comm, marked.any()):
                return _shared_out(new, least)[0]
            waiting = search.answer(~met)
            wishes, centres = wishes[waiting], centres[waiting]
            new, carried = self._cut(new, marked, carried)

    def _cut(
        self, old: Refined, marked: NDArray[np.bool_], carried: Levels
    ) -> tuple[Refined, Levels]:
        new, parents = bisect(old, marked, self.periodic)
        carried = carried[parents]
        if new.is_torn():
            new, carried = _balanced(new, carried)
        if new.mesh.geometry.index_map().size_global > self.most_vertices:
            raise TooLarge
        if on_any(new.given.comm, len(carried) > _MANY):
            return _shared_out(new, carried)
        return new, carried


def refined_evenly(whole: Refined, times: int, periodic: list[int]) -> Refined:
    """The given mesh, with each of its edges halved so many `times`."""
    topology = whole.given.topology
    levels = topology.dim * min(times, 64)
    check_size(topology.index_map(topology.dim).size_global * 2**levels, whole.given.comm)
    return Remesher(periodic, sys.maxsize).refine(whole, np.full(len(whole.roots), levels))[0]


def _shared_out(mesh: Refined, carried: Levels) -> tuple[Refined, Levels]:
    if mesh.mesh is mesh.given or mesh.imbalance() <= _UNEVEN:
        return mesh, carried
    return _balanced(mesh, carried)


def _balanced(mesh: Refined, carried: Levels) -> tuple[Refined, Levels]:
    new, rows = mesh.balanced()
    return new, fetch(new.given.comm, carried, rows)
