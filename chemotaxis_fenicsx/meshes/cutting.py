"""Cuts a mesh down to where a condition holds, and gives its parts their names again."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh, entities_to_geometry
from numpy.typing import NDArray

from ..errors import InputError, warn
from .groups import groups_of, remember
from .parts import SIDES, Parts, bounds
from .shapes import Arrays, distribute
from .stuffing import ROUND_OFF, Inside, Mask, Stuffing, fans
from .topology import Indices, Points, components, faces, is_among, labels

WALLS = "walls"
SAMPLES = 16  # On an edge, in the search for features that fall between nodes.
SAMPLES_IN_ALL = 1_000_000  # Far from the outline, the edges of a large mesh share this many.


@dataclass(frozen=True)
class _Whole:
    """All of a mesh on one rank, in an order that does not depend on the partition."""

    points: Points
    cells: Indices
    boundaries: dict[str, Indices]  # The nodes of each facet.
    regions: dict[str, Mask]


def cut_to(
    mesh: Mesh,
    inside: Callable[[NDArray[np.float64]], NDArray[Any]],
    periodic: Collection[int] = (),
) -> Mesh:
    """The part of a mesh where `inside` holds, with its new boundary named "walls". Collective.

    `inside` maps points of shape (3, n) to n truth values, and is called on rank 0 alone. Named
    parts survive, and "left", "right" and so on still mean the sides of the given mesh. The nodes
    on the sides across the axes in `periodic` still match.
    """
    if not mesh.ufl_domain().is_piecewise_linear_simplex_domain():
        raise InputError("Only a mesh of straight intervals, triangles or tetrahedra can be cut.")
    given, dimension = _gather(mesh), mesh.geometry.dim
    pair = partial(_images, box=bounds(mesh), axes=periodic)
    holds, notices = partial(_evaluate, inside), list[str]()
    boundaries: dict[str, Indices] = {}
    regions: dict[str, Indices] = {}

    def cut() -> Arrays:
        assert given is not None
        stuffing, used = _stuff(given, holds, pair(given.points))
        if not len(stuffing.cells):
            raise InputError(
                "The domain is empty: inside holds in no cell of the mesh. Check the formula, or "
                "use more cells if the domain is narrower than they are."
            )
        number = np.cumsum(used) - 1
        points, cells = stuffing.points[used], number[stuffing.cells]
        for name, rows in _boundaries(given, stuffing, holds).items():
            boundaries[name] = number[rows[used[rows].all(axis=1)]]
        for name, mask in given.regions.items():
            regions[name] = np.flatnonzero(mask[stuffing.parents])
        for axis in periodic:
            if not all(len(boundaries[side]) for side in SIDES[axis]):
                raise _not_periodic(axis, "does not reach both")
        images = pair(points, must_match=True)
        notices.extend(_pieces(points[:, :dimension], cells, images, stuffing.sign[used] == 0))
        notices.extend(_doubts(given, stuffing, holds, dimension))
        return points[:, :dimension], cells

    result = distribute(mesh.comm, cut)
    remember(result, boundaries, regions)
    for notice in mesh.comm.bcast(notices):
        warn(notice)
    return result


def _evaluate(inside: Callable[[Points], Any], points: Points) -> Mask:
    if not len(points):
        return np.zeros(0, dtype=bool)
    values = np.asarray(inside(points.T.copy()))
    if values.shape not in ((), (len(points),)) or not ((values == 0) | (values == 1)).all():
        raise InputError('inside must give true or false for each point, as "x < 1" does.')
    return np.broadcast_to(values, len(points)) != 0


def _gather(mesh: Mesh) -> _Whole | None:
    dimension, numbers = mesh.topology.dim, np.asarray(mesh.geometry.input_global_indices)
    owned = mesh.topology.index_map(dimension).size_local
    facets = {
        name: numbers[entities_to_geometry(mesh, dimension - 1, part).reshape(-1, dimension)]
        for name, part in Parts(mesh).known.items()
        if name != "all"
    }
    masks = {name: np.isin(np.arange(owned), c) for name, c in groups_of(mesh).regions.items()}
    cells = numbers[mesh.geometry.dofmaps[0][:owned]]
    shares = mesh.comm.gather((numbers, mesh.geometry.x, cells, facets, masks))
    if shares is None:
        return None
    all_numbers, all_points, all_cells, all_facets, all_masks = zip(*shares, strict=True)
    numbers, first = np.unique(np.concatenate(all_numbers), return_index=True)
    points = np.concatenate(all_points)[first].astype(np.float64)
    order = np.lexsort(points.T)
    renumbered = np.empty(numbers[-1] + 1, dtype=np.int64)
    renumbered[numbers[order]] = np.arange(len(order))
    cells = np.sort(renumbered[np.concatenate(all_cells)])
    rows = np.lexsort(cells.T)
    for name in facets:
        nodes = renumbered[np.concatenate([share[name] for share in all_facets])]
        facets[name] = np.unique(np.sort(nodes), axis=0)
    masks = {name: np.concatenate([share[name] for share in all_masks])[rows] for name in masks}
    return _Whole(points[order], cells[rows], facets, masks)


def _stuff(given: _Whole, inside: Inside, images: Indices) -> tuple[Stuffing, Mask]:
    """The stuffing, and which of its points belong to a cell."""
    features = list(given.regions.values()), list(given.boundaries.values())
    unsnapped = np.zeros(len(images), dtype=bool)
    while True:
        stuffing = Stuffing(given.points, given.cells, inside, *features, images, unsnapped)
        used = np.bincount(stuffing.cells.ravel(), minlength=len(stuffing.points)) > 0
        # Where the outline grazes a periodic side, a snapped node may have cells on one side only.
        lonely = (used[: len(images)] != used[images]) & (stuffing.sign[images] == 0)
        if not lonely.any():
            return stuffing, used
        unsnapped = unsnapped | np.isin(images, images[lonely])


def _images(
    points: Points,
    box: tuple[Points, Points, Points],
    axes: Collection[int],
    must_match: bool = False,
) -> Indices:
    """For each node, the first of its periodic images, which may be itself."""
    from scipy.spatial import KDTree

    (low, high, near), pairs = box, [np.empty((0, 2), dtype=np.int64)]
    for axis in axes:
        lower, upper = (
            np.flatnonzero(abs(points[:, axis] - end[axis]) <= near[axis]) for end in (low, high)
        )
        across = np.delete((points - low) / np.where(high > low, high - low, 1.0), axis, axis=1)
        distance, partner = KDTree(across[lower]).query(across[upper])
        matched = distance <= 1e-6
        if must_match and not len(lower) == len(upper) == matched.sum():
            raise _not_periodic(axis, "differs between")
        pairs.append(np.c_[upper[matched], lower[partner[matched]]])
    label = components(len(points), np.concatenate(pairs))
    return np.unique(label, return_index=True)[1][label]


def _not_periodic(axis: int, fault: str) -> InputError:
    return InputError(
        f"The domain cannot be periodic along {'xyz'[axis]}: the part where inside holds {fault} "
        f"the {' and '.join(SIDES[axis])} sides of the mesh."
    )


def _boundaries(given: _Whole, stuffing: Stuffing, inside: Inside) -> dict[str, Indices]:
    """The walls, and what is left of each given part. A part may list facets that are gone."""
    on_outline, size = stuffing.sign == 0, given.cells.shape[1] - 1

    def ends(cells: Indices, nodes: Mask) -> tuple[Indices, Indices]:
        """The facets at `nodes` that belong to one cell alone, and those cells."""
        cells = cells[nodes[cells].any(axis=1)]
        facets = faces(cells, size)
        label = labels(facets)
        rows = np.flatnonzero((np.bincount(label)[label] == 1) & nodes[facets].any(axis=1))
        return facets[rows], cells[rows // (size + 1)]

    touched = on_outline.copy()
    touched[stuffing.cut_edges] = True
    old = stuffing.split(ends(given.cells, touched)[0])[0]
    facets, cells = ends(stuffing.cells, on_outline)
    is_wall, is_old = on_outline[facets].all(axis=1), is_among(facets, old)
    # Where the outline runs just within the given boundary, that boundary is covered by a wall.
    corners = stuffing.points[facets]
    inwards = stuffing.points[cells].mean(axis=1, keepdims=True) - corners
    probes = (corners + corners.mean(axis=1, keepdims=True)) / 2 + ROUND_OFF * inwards
    is_open = inside(probes.reshape(-1, 3)).reshape(facets.shape).any(axis=1)
    walls, covered = facets[is_wall & ~(is_old & is_open)], facets[is_wall & is_old & ~is_open]
    parts = {name: stuffing.split(rows)[0] for name, rows in given.boundaries.items()}
    parts = {name: rows[~is_among(rows, covered)] for name, rows in parts.items()}
    return parts | {WALLS: np.r_[parts.get(WALLS, walls[:0]), walls]}


def _pieces(points: Points, cells: Indices, images: Indices, on_outline: Mask) -> Iterator[str]:
    """Parts of the domain that are not joined, or joined by a single node."""
    piece = np.unique(components(len(images), images[cells])[images], return_inverse=True)[1]
    if piece.max():
        yield (
            f"The domain is in {piece.max() + 1} separate pieces, so nothing passes between them. "
            f"The smallest has a node at {_at(points[piece == np.bincount(piece).argmin()][0])}. "
            "If they should be joined, check inside, or use more cells."
        )
    if cells.shape[1] > 2:
        on_outline = np.isin(images, images[on_outline])
        edges, fan = fans(cells[on_outline[cells].any(axis=1)], images, np.flatnonzero(on_outline))
        centres = edges[np.unique(fan, return_index=True)[1], 0]
        if len(pinched := np.flatnonzero(np.bincount(centres) > 1)):
            yield (
                f"Parts of the domain touch at a single node in {len(pinched)} place(s), such as "
                f"{_at(points[pinched[0]])}. What passes there depends on the cells. Part them, "
                "join them by a channel, or use more cells."
            )


def _doubts(given: _Whole, stuffing: Stuffing, inside: Inside, dimension: int) -> Iterator[str]:
    """Features that the cells cannot resolve, and a cut that did nothing."""
    narrow = np.r_[given.points[stuffing.necks], _missed_features(given, stuffing, inside)]
    if len(narrow):
        yield (
            "The domain has a wall or a channel that is narrower than the cells, such as at "
            f"{_at(narrow[0, :dimension])}. Such a wall may leak or be missing, and such a channel "
            "may be closed. Use more cells: two or more across the narrowest part."
        )
    elif stuffing.holds.all():
        yield "The condition inside holds on the whole mesh, so nothing was cut."


def _missed_features(given: _Whole, stuffing: Stuffing, inside: Inside) -> Points:
    """Points at islands that snapping removed, and on edges that span a wall or a channel.

    A bend of the outline may also cross an edge twice, but a short path leads around that.
    """
    from scipy.sparse import csr_array, eye_array

    points, holds, count = given.points, stuffing.holds, len(given.points)
    keys = np.sort(faces(given.cells, 2) @ (count, 1))
    edges = np.c_[np.divmod(keys[np.r_[True, keys[1:] != keys[:-1]]], count)]
    edges = edges[holds[edges[:, 0]] == holds[edges[:, 1]]]

    images, sign = stuffing.images, stuffing.sign[:count]
    island = components(count, images[edges])[images]
    moved = (stuffing.points[:count] != points).any(axis=1)
    removed = moved & ~np.isin(island, island[sign != 0])

    def is_crossed(edges: Indices, samples: int) -> Mask:
        start, along = points[edges[:, 0]], points[edges[:, 1]] - points[edges[:, 0]]
        # Each edge has its own offset, so that a long wall cannot pass between all samples.
        offsets = (np.arange(1, len(edges) + 1)[:, None] * (np.sqrt(5) - 1) / 2) % 1
        values = [inside(start + (n + offsets) / samples * along) for n in range(samples)]
        return (np.array(values) != holds[edges[:, 0]]).any(axis=0)

    is_near = np.isin(images[edges], images[stuffing.cut_edges]).any(axis=1)
    near, far = edges[is_near], edges[~is_near]
    missed = far[is_crossed(far, min(SAMPLES, 1 + SAMPLES_IN_ALL // (len(far) + 1)))]
    crossed = is_crossed(near, SAMPLES)
    # On an edge that runs along the outline, round-off decides what the samples give.
    suspects = near[crossed & (moved | (sign != 0))[near].any(axis=1)]
    if len(suspects):
        clear, (start, end) = images[np.r_[near[~crossed], far]], images[suspects].T
        step = csr_array((np.ones(len(clear), dtype=bool), clear.T), (count, count))
        step = step + step.T + eye_array(count, dtype=bool)
        reached = (step[start] @ step @ step).multiply(step[end]).sum(axis=1)
        missed = np.r_[missed, suspects[reached == 0]]
    return np.r_[points[removed], points[missed].mean(axis=1)]


def _at(point: Points) -> str:
    return f"({', '.join(f'{x:.6g}' for x in point)})"
