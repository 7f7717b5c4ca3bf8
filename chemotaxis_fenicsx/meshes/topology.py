"""Questions about cells that are given as rows of node numbers."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

type Points = NDArray[np.float64]
type Indices = NDArray[np.int64]


def faces(cells: Indices, corners: int) -> Indices:
    """Each choice of `corners` nodes from each simplex, cell after cell."""
    return cells[:, list(combinations(range(cells.shape[1]), corners))].reshape(-1, corners)


def labels(rows: Indices) -> Indices:
    """Number the rows from 0 up, alike where they hold the same nodes in any order."""
    rows = np.sort(rows)
    order = np.lexsort(rows.T)
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    result = np.empty(len(rows), dtype=np.int64)
    result[order] = np.cumsum(is_new) - 1
    return result


def is_among(rows: Indices, others: Indices) -> NDArray[np.bool_]:
    """For each row, whether one of `others` holds the same nodes."""
    label = labels(np.concatenate([rows, others]))
    return np.isin(label[: len(rows)], label[len(rows) :])


def cells_at_facets(cells: Indices) -> Indices:
    """How many cells meet at each facet: 1 on the boundary, and 3 or more at a junction."""
    return np.bincount(labels(faces(cells, cells.shape[1] - 1)))


def components(nodes: int, links: Indices) -> Indices:
    """Number the nodes from 0 up, alike where a chain of rows of `links` joins them."""
    from scipy.sparse import coo_array, csgraph

    ends = links[:, :-1].ravel(), links[:, 1:].ravel()
    graph = coo_array((np.ones(len(ends[0]), dtype=bool), ends), shape=(nodes, nodes))
    return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)
