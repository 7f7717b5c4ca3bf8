"""An order of the nodes in which all ranks can pass over the triangles of one matrix at once.

Each rank works obliquely towards its seams. Last come its late nodes: a band along the lower
ranks, which waits for its neighbours there. So both sides of a seam work at the same time, and the
edges across it stay in the triangles. Only those between two bands are cut.
"""

from weakref import WeakKeyDictionary

import numpy as np

from ..compiled import Flags, Floats, Indices
from ..fem.graph import NodeGraph
from ..fem.halo import Halo
from ..parallel import total

# A seam is ragged. In a thinner band, many nodes would follow all their neighbours, and such
# a node has a pivot near zero.
_BAND = 3
# Breaks the ties of a mesh whose rows lie across the pass.
_SLANT = np.array([0.013, 0.007, 0.003])
_KNOWN: WeakKeyDictionary[NodeGraph, "SeamsLast"] = WeakKeyDictionary()


class SeamsLast:
    """The owned nodes are renumbered: `nodes` has the old number of each. Ghosts keep theirs.

    `rows` are the starts, diagonals and columns of the rows, and `slots` says where the values of
    their entries stand in those of the `Pattern`. The rows from `first_late` on are late. The cut
    entries have their rows and columns in `cut`, and their slots come after the others.
    """

    def __init__(self, graph: NodeGraph) -> None:
        pattern, owned, size = graph.pattern, graph.owned, graph.size
        starts, _, near = pattern.own_block
        far_rows, far = pattern.ghost_entries
        first = sum(graph.comm.allgather(owned)[: graph.comm.rank])
        late = np.zeros(size, dtype=bool)
        late[far_rows[pattern.ghosts[far - owned] < first]] = True
        inner = graph.edges[(graph.edges < owned).all(axis=1)]
        for _ in range(_BAND):
            late[inner[late[inner[:, 0]] | late[inner[:, 1]]]] = True
        late = graph.extend(late.astype(float)) > 0

        turns = _turns(graph, np.unique(far_rows), late[:owned])
        self.nodes = np.lexsort((turns, late[:owned])).astype(np.uint32)
        self.first_late = owned - int(late[:owned].sum())
        new = np.arange(size, dtype=np.int64)
        new[self.nodes] = np.arange(owned)
        numbers = graph.extend((first + new[:owned]).astype(float))
        self.halo = Halo(graph.comm, owned, numbers[owned:].astype(np.int64))

        rows = new[np.concatenate([np.repeat(np.arange(owned), np.diff(starts)), far_rows])]
        columns = new[np.concatenate([near, far])]
        is_cut = np.concatenate([np.zeros(len(near), bool), late[far_rows] & late[far]])
        # A ghost comes before all owned nodes, or after them if it is late.
        turn = np.where((np.arange(size) < owned) | late, np.arange(size) + 1, 0)
        slots = np.argsort((rows + owned * is_cut) * (size + 1) + turn[columns], kind="stable")
        self.slots, rows, columns = (
            a.astype(np.uint32) for a in (slots, rows[slots], columns[slots])
        )
        kept = len(slots) - int(is_cut.sum())
        self.cut = rows[kept:].copy(), columns[kept:].copy()
        self.rows = (
            np.searchsorted(rows[:kept], np.arange(owned + 1)).astype(np.uint32),
            np.flatnonzero(rows == columns).astype(np.uint32),
            columns[:kept],
        )


def seams_last(graph: NodeGraph) -> SeamsLast:
    """Collective at the first call. The fields of a graph share the result."""
    if graph not in _KNOWN:
        _KNOWN[graph] = SeamsLast(graph)
    return _KNOWN[graph]


def _turns(graph: NodeGraph, seam: Indices, late: Flags) -> Floats:
    """A number for each owned node, which grows along the pass.

    All ranks go the same way along the longest axis of the seams. Outside its band, each also goes
    towards its own seam, the less so the more that surrounds it.
    """
    points = graph.points[: graph.owned]
    moments = np.column_stack([points[seam], np.ones(len(seam))])
    sums = total(graph.comm, (moments.T @ moments).ravel()).reshape(4, 4)
    spread = sums[:3, :3] - np.outer(sums[3, :3], sums[3, :3]) / max(sums[3, 3], 1)
    along = graph.comm.bcast(np.linalg.eigh(spread)[1][:, -1]) + _SLANT
    turns = points @ along
    if len(seam):
        towards = points[seam].mean(axis=0) - points.mean(axis=0)
        if (reach := (points @ towards).std()) > 0:
            turns += ~late * (points @ towards) / reach * np.linalg.norm(towards)
    return turns
