"""Meshes that are cut to an outline. As a script, it compares all ranks with one."""

import math
import warnings
from itertools import combinations
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh
from launch import python

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.meshes.cutting import cut_to
from chemotaxis_fenicsx.meshes.groups import groups_of, remember
from chemotaxis_fenicsx.meshes.parts import Parts
from chemotaxis_fenicsx.meshes.periodic import pair_nodes
from chemotaxis_fenicsx.meshes.shapes import create_shape, distribute
from chemotaxis_fenicsx.meshes.topology import cells_at_facets, faces, labels

pytestmark = pytest.mark.filterwarnings("error::chemotaxis_fenicsx.AccuracyWarning")
SELF = MPI.COMM_SELF


def box(dimension, n, comm=SELF):
    return create_shape(
        comm,
        ("interval", "rectangle", "box")[dimension - 1],
        [n] * dimension,
        [0.0] * dimension,
        [1.0] * dimension,
    )


def ball(centre, radius, hole=False):
    return lambda x: (((x[: len(centre)].T - centre) ** 2).sum(axis=1) < radius**2) != hole


def corners(domain, part=None):
    if part is None:
        return domain.geometry.x[domain.geometry.dofmaps[0]]
    facets = Parts(domain).facets(part)
    return domain.geometry.x[mesh.entities_to_geometry(domain, domain.topology.dim - 1, facets)]


def size(simplices):
    sides = simplices[:, 1:] - simplices[:, :1]
    return np.sqrt(np.linalg.det(sides @ sides.mT)).sum() / math.factorial(sides.shape[1])


def angles(domain):
    """Between the facets of each cell, in degrees."""
    sides = corners(domain)[:, 1:] - corners(domain)[:, :1]
    normals = np.linalg.solve(sides @ sides.mT, sides)
    normals = np.concatenate([-normals.sum(axis=1, keepdims=True), normals], axis=1)
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    pairs = combinations(normals.swapaxes(0, 1), 2)
    return np.degrees(np.arccos([-(a * b).sum(axis=1) for a, b in pairs]))


def with_notices(*arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return cut_to(*arguments), " ".join(str(warning.message) for warning in caught)


def two_halves(comm=SELF):
    """A square with the region x < 0.5, and with walls on that region's bottom."""
    square = box(2, 20)
    points, cells = square.geometry.x[:, :2], square.geometry.dofmaps[0].astype(np.int64)
    domain, edges = distribute(comm, lambda: (points, cells)), faces(cells, 2)
    x, y = points.T
    walls = edges[((y < 1e-9) & (x < 0.501))[edges].all(axis=1)]
    remember(domain, {"walls": walls}, {"gel": np.flatnonzero(x[cells].mean(axis=1) < 0.5)})
    return domain


@pytest.mark.parametrize("hole", [False, True])
def test_disks_have_their_area_and_perimeter_and_no_slivers(hole):
    square, random = box(2, 50), np.random.default_rng(0)
    through_nodes = [((0.5, 0.5), radius) for radius in (0.1, 0.2, 0.26, 0.3, 0.34, 0.4)]
    anywhere = [(random.uniform(0.46, 0.54, 2), random.uniform(0.1, 0.44)) for _ in range(20)]
    for centre, radius in through_nodes + anywhere:
        cut = cut_to(square, ball(centre, radius, hole))
        assert abs(hole - size(corners(cut))) == pytest.approx(np.pi * radius**2, rel=0.01)
        assert size(corners(cut, "walls")) == pytest.approx(2 * np.pi * radius, rel=0.01)
        assert 14 < angles(cut).min() < angles(cut).max() < 136


def test_inner_edges_are_delaunay():
    cut = cut_to(box(2, 30), ball((0.51, 0.48), 0.4))
    edge = labels(faces(cut.geometry.dofmaps[0], 2))
    opposite = np.bincount(edge, angles(cut).T.ravel())
    assert opposite.max() < 180 + 1e-4


@pytest.mark.parametrize("centre", [(0.5, 0.5, 0.5), (0.52, 0.47, 0.513)])
def test_ball_has_its_volume_and_area_and_conforms(centre):
    cut = cut_to(box(3, 20), ball(centre, 0.4))
    assert size(corners(cut)) == pytest.approx(4 / 3 * np.pi * 0.4**3, rel=0.01)
    assert size(corners(cut, "all")) == pytest.approx(4 * np.pi * 0.4**2, rel=0.01)
    assert len(corners(cut, "all")) == len(corners(cut, "walls"))
    assert cells_at_facets(cut.geometry.dofmaps[0]).max() == 2
    assert 9 < angles(cut).min() < angles(cut).max() < 162


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("compare", [np.less, np.less_equal])
def test_outline_along_mesh_lines_is_exact(dimension, compare):
    cut = cut_to(box(dimension, 8), lambda x: compare(abs(x[:dimension] - 0.5).max(axis=0), 0.25))
    assert size(corners(cut)) == pytest.approx(0.5**dimension)
    assert size(corners(cut, "walls")) == pytest.approx(2 * dimension * 0.5 ** (dimension - 1))


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("end", [0.51, 0.56, 0.62])
def test_sides_stay_flat_and_keep_their_meaning(dimension, end):
    cut = cut_to(box(dimension, 8), lambda x: x[0] < end)
    assert size(corners(cut)) == pytest.approx(end)
    assert corners(cut, "walls")[..., 0] == pytest.approx(end)
    assert size(corners(cut, "left")) == pytest.approx(1)
    if dimension > 1:
        assert size(corners(cut, "top")) == pytest.approx(end)
    with pytest.raises(cf.InputError, match='"right" has no facets'):
        Parts(cut).facets("right")


def test_thin_wall_along_a_side_covers_it():
    cut = cut_to(box(2, 10), lambda x: (x[0] > 0.001) & (x[1] > 0))
    assert size(corners(cut, "walls")) == pytest.approx(1)
    assert size(corners(cut, "bottom")) == pytest.approx(1)
    assert "left" not in cf.boundaries(cut)


@pytest.mark.parametrize("height", [0.6, 0.61, 0.63, 0.64])
def test_regions_keep_their_interface_and_walls_are_joined(height):
    cut = cut_to(two_halves(), lambda x: x[1] < height + 0.4 * (x[0] - 0.5))
    gel = corners(cut)[groups_of(cut).regions["gel"]]
    assert gel[..., 0].max() == pytest.approx(0.5)
    assert size(gel) == pytest.approx(0.5 * (height - 0.1))
    assert size(corners(cut, "walls")) == pytest.approx(0.5 + math.hypot(1, 0.4))


def test_cap_of_a_sphere():
    solid = create_shape(SELF, "ball", 20)
    used, cells = np.unique(
        mesh.entities_to_geometry(solid, 2, Parts(solid).facets("all")), return_inverse=True
    )
    sphere = distribute(SELF, lambda: (solid.geometry.x[used], cells.astype(np.int64)))
    cap = cut_to(sphere, lambda x: x[2] > 0.3)
    assert size(corners(cap)) == pytest.approx(2 * np.pi * 0.7, rel=0.01)
    assert size(corners(cap, "walls")) == pytest.approx(2 * np.pi * math.sqrt(0.91), rel=0.01)
    assert angles(cap).min() > 14


@pytest.mark.parametrize("cells", [(55, 45), (70, 52), (100, 77)])
def test_maze_has_its_area_and_no_shortcut(cells):
    given = create_shape(SELF, "rectangle", cells, [0, 0], [11, 9])
    maze = cf.read_picture(Path(cf.__file__).parent / "cases/bundled/maze.png", given)
    cut = cut_to(given, lambda x: maze(x[0], x[1]) > 0.5)
    assert size(corners(cut)) == pytest.approx(41, rel=0.01)  # It has 41 white unit squares.
    assert size(corners(cut, "left")) == pytest.approx(1)
    triangles = cut.geometry.dofmaps[0]
    euler = len(cut.geometry.x) - len(cells_at_facets(triangles)) + len(triangles)
    assert euler == 1  # One piece with no loop.


@pytest.mark.parametrize(("dimension", "n", "tries"), [(2, 20, 12), (3, 6, 5)])
@pytest.mark.parametrize("width", [0.1, 0.6, 1.0, 1.5, 2.0])
def test_wall_is_tight_or_gets_a_notice(dimension, n, tries, width):
    given, random = box(dimension, n), np.random.default_rng(0)
    for normal in random.normal(size=(tries, dimension)):
        normal *= 2 * n / width / np.linalg.norm(normal)
        _, said = with_notices(given, lambda x, v=normal: abs(v @ (x[:dimension] - 0.51)) > 1)
        assert "2 separate pieces" in said or (width**2 < dimension and "narrower" in said)


@pytest.mark.parametrize(
    "inside",
    [
        ball((0.51, 0.5), 0.03, hole=True),
        lambda x: (abs(x[0] - 0.5) > 0.22) | (abs(x[1] - 0.53) < 0.01),
        lambda x: (x[0] - 0.5) * (x[1] - 0.5) > 0,
    ],
    ids=["small hole", "channel between nodes", "corners that touch"],
)
def test_unresolved_features_get_a_notice(inside):
    said = with_notices(box(2, 10), inside)[1]
    assert "narrower than the cells" in said or "touch at a single node" in said


@pytest.mark.parametrize(("dimension", "n", "tries"), [(2, 30, 12), (3, 9, 3)])
def test_periodic_sides_still_match(dimension, n, tries):
    given, axes = box(dimension, n), list(range(dimension))
    tangent_to_a_side = [2 / 3, 0, 0][:dimension]
    for centre in [tangent_to_a_side, *np.random.default_rng(0).random((tries, dimension))]:
        hole, shift = ball([0.5] * dimension, 1 / 3, hole=True), 0.5 - np.c_[centre]
        cut = cut_to(given, lambda x, f=hole, s=shift: f((x[:dimension] + s) % 1), axes)
        assert len(pair_nodes(cut, axes, cut.geometry.x, 0)[0])


def test_pieces_are_counted_across_periodic_sides():
    assert "2 separate pieces" in with_notices(box(2, 10), lambda x: abs(x[0] - 0.5) > 0.15)[1]
    cut_to(box(2, 10), lambda x: abs(x[0] - 0.5) > 0.15, [0])


def test_condition_that_always_holds_gets_a_notice():
    cut, said = with_notices(box(2, 4), lambda x: True)
    assert "nothing was cut" in said
    assert size(corners(cut)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("inside", "periodic", "message"),
    [
        (lambda x: x[0] > 2, [], "empty"),
        (lambda x: x[0] - 0.5, [], "true or false"),
        (lambda x: abs(x[1] - 0.5) < 0.25, [0, 1], "along y: .* does not reach"),
        (lambda x: x[1] < 0.3 + 0.4 * x[0], [0], "along x: .* differs"),
    ],
)
def test_refusals(inside, periodic, message):
    with pytest.raises(cf.InputError, match=message):
        cut_to(box(2, 10), inside, periodic)


def test_three_ranks_match_one():
    python("-m", "mpi4py", __file__, ranks=3)


def summary(domain):
    """The centres of all cells, and of the members of each part."""
    parts = {name: corners(domain, name) for name in cf.boundaries(domain)}
    parts |= {name: corners(domain)[c] for name, c in groups_of(domain).regions.items()}
    return {
        name: sorted(np.concatenate(domain.comm.allgather(np.sort(x, axis=1).sum(axis=1))).tolist())
        for name, x in (parts | {"cells": corners(domain)}).items()
    }


if __name__ == "__main__":
    for make in (two_halves, lambda comm: box(1, 20, comm), lambda comm: box(3, 6, comm)):
        results = [
            with_notices(make(comm), ball((0.5, 0.25, 0), 0.45, hole=True))
            for comm in (MPI.COMM_WORLD, SELF)
        ]
        assert summary(results[0][0]) == summary(results[1][0])
        assert results[0][1] == results[1][1]
    with pytest.raises(cf.InputError, match="empty"):
        cut_to(box(2, 6, MPI.COMM_WORLD), lambda x: x[0] > 2)
