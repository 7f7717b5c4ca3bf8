"""Finds nodes that coincide, and joins the pieces of a mesh there."""

import numpy as np

from .topology import Indices, Points, components, faces, labels

# Nodes coincide within this share of the shortest edge at either, whatever the unit of length.
CLOSE = 1e-4


def places(points: Points, cells: Indices) -> Indices:
    """Number the nodes from 0 up, alike where they coincide."""
    from scipy.spatial import KDTree

    reach = np.full(len(points), np.inf)
    for start in range(0, len(cells), 100_000):  # In batches, to bound the memory.
        edges = faces(cells[start : start + 100_000], 2)
        lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
        np.minimum.at(reach, edges.ravel(), np.repeat(CLOSE * lengths, 2))
    tree = KDTree(points)
    reach[np.isinf(reach)] = 0
    near = np.flatnonzero(tree.query_ball_point(points, reach, return_length=True) > 1)
    links = [
        (node, other) for node in near for other in tree.query_ball_point(points[node], reach[node])
    ]
    return components(len(points), np.array(links, dtype=np.int64).reshape(-1, 2))


def joined(points: Points, cells: Indices, pieces: Indices) -> Indices:
    """For each node, the first node that it is one with.

    Coincident nodes of different pieces are one. Where a single piece has several nodes in a
    place it has a slit, and only facets that two pieces share can tell the two sides apart.
    """
    place, nodes = places(points, cells), np.arange(len(points))
    _, visit, count = np.unique(
        place * (pieces.max() + 1) + pieces, return_inverse=True, return_counts=True
    )
    on_slit = np.isin(place, place[count[visit] > 1])
    links = [np.column_stack([nodes, _first(place)])[~on_slit]]
    if on_slit.any():
        facets = faces(cells, cells.shape[1] - 1)
        facets = facets[on_slit[facets].any(axis=1)]
        label = labels(facets)
        facets = facets[np.bincount(label)[label] == 1]
        facets = np.take_along_axis(facets, np.argsort(place[facets]), axis=1)
        twins = facets[_first(labels(place[facets]))]
        across = pieces[facets[:, 0]] != pieces[twins[:, 0]]
        links.append(np.column_stack([facets[across].ravel(), twins[across].ravel()]))
    return _first(components(len(points), np.concatenate(links)))


def _first(label: Indices) -> Indices:
    return np.unique(label, return_index=True)[1][label]
