"""Isosurface stuffing (Labelle and Shewchuk, 2007) on any mesh of simplices, as arrays.

Nodes that lie near a cut point of one of their edges are snapped onto it, and the edges that still
cross the outline are split there. Triangles are then made Delaunay by edge flips.
"""

from collections.abc import Callable, Iterator
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from .topology import Indices, Points, components, faces, is_among, labels

type Mask = NDArray[np.bool_]
type Inside = Callable[[Points], Mask]  # Takes one point in each row.

# Shares of the length of an edge.
ROUND_OFF = 1e-7
SNAP = 0.35  # A longer move spoils more cells than the split that it saves.
CLEARANCE = 0.2  # Between a cut point and a node that cannot be snapped, or a sliver would form.

BISECTIONS = 44
LEAST_VOLUME = 0.3  # The share of its volume that a cell must keep when its nodes are snapped.
FEATURE_ANGLE = np.radians(20)  # A sharper bend is a corner, and a milder one samples a curve.


class Stuffing:
    """The `points`, and the `cells` that fill the outline, each cut from the given row `parents`.

    The sets of cells in `regions` and of facets in `boundaries` keep their shape. `images` has the
    first periodic image of each node, and images move alike. Nodes in `unsnapped` stay off the
    outline.

    `points` begins with the given nodes, used or not. `sign` is 1 for a point inside, 0 on the
    outline and -1 outside. `holds` is the condition at the given nodes, `cut_edges` join those
    where it differs, and `necks` marks the nodes that have the outline close by on two sides.
    """

    def __init__(
        self,
        points: Points,
        cells: Indices,
        inside: Inside,
        regions: list[Mask],
        boundaries: list[Indices],
        images: Indices,
        unsnapped: Mask,
    ) -> None:
        self.points, self._given, self.images = points.copy(), points, images
        self.holds, self._unsnapped = inside(points), unsnapped
        self.holds[unsnapped] = self.holds[images[unsnapped]]
        self.sign = np.where(self.holds, 1, -1)
        band = cells[self.holds[cells].any(axis=1) & ~self.holds[cells].all(axis=1)]
        edges = np.unique(np.sort(faces(band, 2)), axis=0)
        edges = edges[self.holds[edges[:, 0]] != self.holds[edges[:, 1]]]
        edges = np.where(self.holds[edges[:, :1]], edges, edges[:, ::-1])
        shares = _bisect(points[edges[:, 0]], points[edges[:, 1]], inside)
        self.cut_edges = edges

        features = [cells, *(cells[region] for region in regions), *boundaries]
        self._snap(cells, np.r_[edges, edges[:, ::-1]], np.r_[shares, 1 - shares], features)
        self._mark_corners(cells, inside)

        crossing = self.sign[edges].all(axis=1)
        shares = shares[crossing].clip(CLEARANCE, 1 - CLEARANCE)
        # Splitting far from the inner node first gives the better diagonals.
        order = np.argsort(-shares.round(6), kind="stable")
        self._splits = edges[crossing][order]
        inner, outer = points[self._splits.T]
        self.points = np.r_[self.points, inner + shares[order, None] * (outer - inner)]
        self.sign = np.r_[self.sign, np.zeros(len(order), dtype=int)]

        self.cells, self.parents = self.split(cells)
        kept = self.sign[self.cells].max(axis=1) > 0
        undecided = ~self.sign[self.cells].any(axis=1)
        kept[undecided] = inside(self.points[self.cells[undecided]].mean(axis=1))
        self.cells, self.parents = self.cells[kept], self.parents[kept]
        if cells.shape[1] == 3:
            fixed = np.concatenate([self.split(rows)[0] for rows in boundaries])
            self._flip(fixed, [region[self.parents] for region in regions])

    def split(self, simplices: Indices) -> tuple[Indices, Indices]:
        """The parts of given cells or facets that are not outside, and the row of each one's whole.

        All simplices split their edges in one order, so their parts conform.
        """
        count, splits = len(self.points), len(self._splits)
        keys = self._splits @ (count, 1)
        order, corners = np.argsort(keys), simplices.shape[1]
        pairs = np.array(list(product(range(corners), repeat=2)))
        rows, parents = np.arange(len(simplices)), []
        parts = []
        while True:
            outside = self.sign[simplices].min(axis=1) < 0
            parts.append(simplices[~outside])
            parents.append(rows[~outside])
            crossed = outside & (self.sign[simplices].max(axis=1) > 0)
            if not crossed.any():
                return np.concatenate(parts), np.concatenate(parents)
            simplices, rows = simplices[crossed], rows[crossed]
            wanted = simplices[:, pairs] @ (count, 1)
            found = order[np.searchsorted(keys, wanted, sorter=order).clip(max=splits - 1)]
            turns = np.where(keys[found] == wanted, found, splits)
            ends = pairs[turns.argmin(axis=1)].T.ravel()
            simplices, rows = np.tile(simplices, (2, 1)), np.tile(rows, 2)
            simplices[np.arange(len(ends)), ends] = np.tile(count - splits + turns.min(axis=1), 2)

    def _snap(self, cells: Indices, rays: Indices, shares: Points, features: list[Indices]) -> None:
        """Move nodes onto near cut points, which lie at `shares` of the edges `rays` from them."""
        images, (node, far) = self.images, rays.T
        steps = shares[:, None] * (self._given[far] - self._given[node])
        free = _may_slide(self._given, rays, features)
        steps[~free | (shares < ROUND_OFF)] = 0
        # A node that may not move counts as on the outline if that errs less than the clearance.
        on_seam = np.bincount(images)[images] > 1
        usable = free | ((shares < CLEARANCE / 2) & (on_seam[far] | ~on_seam[node]))
        distances = shares * np.linalg.norm(self._given[far] - self._given[node], axis=1)
        order = np.lexsort((distances.astype(np.float32), ~free))
        near = cells[np.isin(images, images[node])[cells].any(axis=1)]
        links, fan = fans(near, images, node, self.holds)
        # Round-off can put the images of a node on the outline on different sides of it.
        is_mixed = np.isin(images, images[self.holds != self.holds[images]])

        def has_two_sides(counted: Mask) -> Mask:
            centres = links[counted][np.unique(fan[counted], return_index=True)[1], 0]
            return (np.bincount(centres, minlength=len(images)) > 1)[images] & ~is_mixed

        key = len(images), 1
        self.necks = has_two_sides(np.isin(links @ key, images[rays[shares < SNAP]] @ key))
        # A move removes the cut points of all edges at its node, so the short ones go first.
        for reach, side in product((ROUND_OFF, SNAP / 3, 2 * SNAP / 3, SNAP), (-1, 1)):
            # Snapping the only node across a wall to one of its faces would remove the wall.
            barred = has_two_sides(self.sign[links[:, 1]] != 0) | self._unsnapped
            ready = usable & (shares < reach + ROUND_OFF) & ~barred[node]
            ready &= (self.sign[node] == side) & (self.sign[far] == -side)
            chosen = order[ready[order]]
            chosen = chosen[np.unique(images[node[chosen]], return_index=True)[1]]
            self._move(near, images[node[chosen]], steps[chosen])

    def _move(self, cells: Indices, images: Indices, steps: Points) -> None:
        """Put these nodes on the outline, but none whose step would flatten a cell."""
        cells = cells[np.isin(self.images[cells], images).any(axis=1)]
        before = _sides(self._given, cells)
        volumes = np.linalg.det(before @ before.mT)
        while len(images):
            nodes = np.flatnonzero(np.isin(self.images, images))
            moved = self.points.copy()
            moved[nodes] += steps[np.searchsorted(images, self.images[nodes])]
            flat = np.linalg.det(_sides(moved, cells) @ before.mT) < LEAST_VOLUME * volumes
            harmful = np.isin(images, self.images[cells[flat]]) & steps.any(axis=1)
            if not harmful.any():
                self.points, self.sign[nodes] = moved, 0
                return
            images, steps = images[~harmful], steps[~harmful]

    def _mark_corners(self, cells: Indices, inside: Inside) -> None:
        """Find the nodes at corners of the outline, from which no edge may lead to its far side."""
        near = cells[(self.sign[cells] == 0).any(axis=1)]
        corners = self.points[near]
        nudged = corners + ROUND_OFF * (corners.mean(axis=1, keepdims=True) - corners)
        touches = np.zeros(len(self.sign), dtype=bool)
        touches[near[inside(nudged.reshape(-1, 3)).reshape(near.shape) != self.holds[near]]] = True
        touches[self.cut_edges[self.sign[self.cut_edges].all(axis=1)]] = False
        self.sign[~np.isin(self.images, self.images[~touches | self._unsnapped])] = 0

    def _flip(self, fixed: Indices, regions: list[Mask]) -> None:
        """Lawson's flips at the outline, of edges whose opposite angles add up to more than π."""
        rows = np.flatnonzero((self.sign[self.cells] == 0).any(axis=1))
        rows = np.flatnonzero(np.isin(self.cells, self.cells[rows]).any(axis=1))
        while True:
            turned = self.cells[rows][:, [[0, 1, 2], [1, 2, 0], [2, 0, 1]]].reshape(-1, 3)
            edge = labels(turned[:, :2])
            shared = np.flatnonzero(
                (np.bincount(edge)[edge] == 2) & ~is_among(turned[:, :2], fixed)
            )
            pairs = shared[np.argsort(edge[shared], kind="stable")].reshape(-1, 2)
            owners = rows[pairs // 3]
            quads = np.c_[turned[pairs[:, 0]], turned[pairs[:, 1], 2]]
            a, b, c, d = self.points[quads.T]
            normals = np.cross(a - c, b - c), np.cross(b - d, a - d)
            wanted = _angle(a - c, b - c) + _angle(a - d, b - d) > np.pi + ROUND_OFF
            wanted &= _angle(*normals) < ROUND_OFF  # Or the flip would reshape a surface.
            for region in regions:
                wanted &= region[owners[:, 0]] == region[owners[:, 1]]
            if not wanted.any():
                return
            owners, quads = owners[wanted], quads[wanted]
            first = np.zeros(owners.size, dtype=bool)
            first[np.unique(owners, return_index=True)[1]] = True
            alone = first.reshape(-1, 2).all(axis=1)
            self.cells[owners[alone]] = quads[alone][:, [[0, 3, 2], [1, 2, 3]]]


def fans(
    cells: Indices, images: Indices, centres: Indices, holds: Mask | None = None
) -> tuple[Indices, Indices]:
    """The edges from `centres`, and a number for each connected part of a centre's link.

    With `holds`, only the edges along which it changes count. Periodic images are one node.
    """
    size, corners = len(images), range(cells.shape[1])
    stars = cells[:, [[[a, b] for b in corners if b != a] for a in corners]]
    stars = stars[np.isin(images[cells], images[centres])]
    counted = np.ones(stars.shape[:2], dtype=bool)
    if holds is not None:
        counted = holds[stars[..., 0]] != holds[stars[..., 1]]
    keys, numbers = np.unique(images[stars[counted]] @ (size, 1), return_inverse=True)
    edge = np.full(counted.shape, -1)
    edge[counted] = numbers
    pairs = np.array(list(combinations(range(edge.shape[1]), 2)), dtype=int).reshape(-1, 2)
    joins = edge[:, pairs].reshape(-1, 2)
    return np.c_[keys // size, keys % size], components(len(keys), joins[joins.min(axis=1) >= 0])


def _bisect(inner: Points, outer: Points, inside: Inside) -> Points:
    """The share of the way from each inner point to its outer one at which the outline lies."""
    shares = np.full(len(inner), 0.5)
    for level in range(2, BISECTIONS + 2):
        shares += np.where(inside(inner + shares[:, None] * (outer - inner)), 1, -1) * 0.5**level
    return shares


def _may_slide(points: Points, rays: Indices, features: list[Indices]) -> Mask:
    """Whether the first node of each edge can move along it and leave all features their shape."""
    from scipy.sparse import csr_array

    free = np.ones(len(rays), dtype=bool)
    directions = points[rays[:, 1]] - points[rays[:, 0]]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    moving = np.isin(np.arange(len(points)), rays[:, 0])
    for simplices in (rim for feature in features for rim in _with_rims(feature, moving)):
        entries = simplices.ravel(), np.arange(simplices.size) // simplices.shape[1]
        incidence = csr_array((np.ones(simplices.size), entries), (len(points), len(simplices)))
        ray, row = incidence[rays[:, 0]].nonzero()
        free[np.setdiff1d(ray, ray[(simplices[row] == rays[ray, 1:]).any(axis=1)])] = False
        if 1 < simplices.shape[1] < 4:
            tangents = np.linalg.qr(_sides(points, simplices).mT)[0]
            cosines = np.linalg.norm(directions[ray, None] @ tangents[row], axis=(1, 2))
            free[ray[cosines < np.cos(FEATURE_ANGLE)]] = False
    return free


def _with_rims(simplices: Indices, nodes: Mask) -> Iterator[Indices]:
    """The simplices at `nodes`, the facets where they end or branch, and so on to points."""
    while len(simplices := simplices[nodes[simplices].any(axis=1)]):
        yield simplices
        if simplices.shape[1] == 1:
            return
        facets = faces(simplices, simplices.shape[1] - 1)
        label = labels(facets)
        simplices = facets[np.unique(label, return_index=True)[1][np.bincount(label) != 2]]


def _sides(points: Points, simplices: Indices) -> Points:
    return points[simplices[:, 1:]] - points[simplices[:, :1]]


def _angle(a: Points, b: Points) -> Points:
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), (a * b).sum(axis=1))
