"""Decides when the mesh changes, and into what."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..meshes.lineage import Refined
from ..meshes.remeshing import Remesher, TooLarge
from ..parallel import largest, total
from ..settings import Settings
from .estimate import Estimate
from .limits import Limits

type Array = NDArray[np.float64]
type Levels = NDArray[np.int64]

# A new mesh aims at this share of the tolerance, so that it lasts.
_AIM = 0.7
# A mesh is built afresh if that spares this factor in cells.
_WASTE = 2.2
# An estimate on a mesh that is far too coarse is trusted for this many halvings of the cells.
_MOST_HALVINGS = 2


@dataclass(frozen=True)
class Change:
    """`parents` has the global old cell of each new one, if the meshes are nested.

    `overhead` is how many cells the last rebuild added for each that was asked for.
    """

    refined: Refined
    parents: Levels | None
    overhead: float


class Adapter:
    """Chooses a level for each cell by equidistribution of the estimated error."""

    def __init__(
        self, whole: Refined, settings: Settings, fields: int, periodic: list[int]
    ) -> None:
        self.tolerance, self._periodic, self._comm = (
            settings.mesh_tolerance,
            periodic,
            whole.given.comm,
        )
        self._limits = Limits(whole, settings, fields, bool(periodic))
        self._dimension = dimension = whole.given.topology.dim
        self._roots = whole.given.topology.index_map(dimension).size_global
        self._nodes_a_vertex = settings.degree**dimension
        self._rate = (settings.degree + 1) / dimension  # Cut in n, a cell has n^-rate of its error.

    def excess(self, shares: Array) -> float:
        """The error of the worst field, over the tolerance."""
        return float(total(self._comm, shares.sum(axis=1)).max()) / self.tolerance

    def _cuts(self, shares: Array) -> Levels:
        """The fewest cells meet the aim when each has the same share of the error."""
        pieces = shares ** (1 / (1 + self._rate))
        sums = total(self._comm, pieces.sum(axis=1))
        pieces *= (sums[:, None] / (_AIM * self.tolerance)) ** (1 / self._rate)
        cuts = np.ceil(np.log2(np.maximum(pieces.max(axis=0), 1e-300)))
        return np.minimum(cuts, _MOST_HALVINGS * self._dimension).astype(np.int64)

    def _wanted(self, old: Refined, estimate: Estimate, deepest: Levels) -> Levels:
        """A cell is cut for an error that lasts, but kept for any."""
        shares = estimate.lasting
        cuts = self._cuts(shares)
        if estimate.present is not shares:
            cuts = np.maximum(cuts, np.minimum(self._cuts(estimate.present), 0))
        wanted = np.clip(old.levels + cuts, 0, deepest)
        stuck = old.levels >= deepest
        if self.excess(shares) > 1 and self.excess(shares * stuck) > _AIM:
            raise self._limits.too_deep(old, stuck)
        return wanted

    def change(
        self, old: Refined, estimate: Estimate, overhead: float, coarsen: bool
    ) -> Change | None:
        """A better mesh, or None if this one will do. It may raise a `MeshLimit`."""
        wanted = self._wanted(old, estimate, self._limits.levels(old))
        is_poor, cuts = self.excess(estimate.lasting) > 1, wanted - old.levels
        pieces = [2.0**cuts, 2.0 ** np.maximum(is_poor * cuts, 0), np.ones(len(cuts))]
        afresh, in_place, cells = total(self._comm, [part.sum() for part in pieces])
        is_wasteful = coarsen and in_place > _WASTE * (
            self._roots + overhead * (afresh - self._roots)
        )
        if not (is_wasteful or in_place > cells):
            return None
        most, limit = self._limits.nodes()
        remesher = Remesher(self._periodic, most // self._nodes_a_vertex)
        try:
            if not is_wasteful:
                return Change(*remesher.refine(old, wanted), overhead)
        except TooLarge:
            if not (coarsen and largest(self._comm, [cuts.min(initial=0) < 0])[0]):
                raise limit from None
        try:
            new = remesher.rebuild(old, wanted)
        except TooLarge:
            if is_poor:
                raise limit from None
            return None
        (added,) = total(self._comm, [len(new.roots)]) - self._roots
        return Change(new, None, max(float(added) / max(afresh - self._roots, 1.0), 1.0))
