"""Pieces are joined, slits are kept, and a mesh that looks like a mistake gets a notice."""

from pathlib import Path

import gmsh
import meshio
import numpy as np
import pytest
from problems import integral

import chemotaxis_fenicsx as cf
from benchmarks.meshes import write_gmsh

SAMPLES = Path(__file__).parent / "samples"
SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]])
HALVES = np.array([[0, 1, 2], [0, 2, 3]])
units = pytest.mark.parametrize("unit", [1e-9, 1, 1e9])


def nodes(path):
    return cf.read_mesh(path).topology.index_map(0).size_global


def written(path, points, triangles, **others):
    meshio.write(path, meshio.Mesh(points, {"triangle": triangles} | others))
    return path


def listed(folder, *pieces):
    for index, piece in enumerate(pieces):
        written(folder / f"{index}.vtu", *piece)
    sources = "".join(f'<Piece Source="{index}.vtu"/>' for index in range(len(pieces)))
    grid = f"<PUnstructuredGrid>{sources}</PUnstructuredGrid>"
    (folder / "a.pvtu").write_text(f'<VTKFile type="PUnstructuredGrid">{grid}</VTKFile>')
    return folder / "a.pvtu"


def test_a_mere_boundary_curve_gets_a_notice():
    with pytest.warns(cf.AccuracyWarning, match="only a closed curve.*surface needs a physical"):
        ring = cf.read_mesh(SAMPLES / "boundary_only_disk.msh")
    assert integral(1, ring) == pytest.approx(16 * np.sin(np.pi / 8))


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_closed_surface_gets_a_notice_if_its_volume_lacks_a_group(tmp_path, version):
    write_gmsh(tmp_path / "a.msh", "sphere", 0.5, grouped=True, MshFileVersion=version)
    with pytest.warns(cf.AccuracyWarning, match="only a closed surface.*volume needs a physical"):
        cf.read_mesh(tmp_path / "a.msh")


def test_a_closed_surface_that_is_meant_gets_none(tmp_path):
    for name in ("a.msh", "a.stl"):
        write_gmsh(tmp_path / name, "sphere", 0.5)
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.model.occ.remove([(3, gmsh.model.occ.addSphere(0, 0, 0, 1))])
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [1])
        gmsh.model.mesh.generate(2)
        gmsh.write(str(tmp_path / "shell.msh"))
    finally:
        gmsh.finalize()
    for name in ("a.msh", "a.stl", "shell.msh"):
        topology = cf.read_mesh(tmp_path / name).topology
        assert topology.index_map(0).size_global == 2 + topology.index_map(2).size_global / 2


def test_a_seam_is_reported_and_left_open():
    with pytest.warns(cf.AccuracyWarning, match="coincide in 2 place.*2 parts.*BooleanFragments"):
        assert nodes(SAMPLES / "unjoined_seam.msh") == 10


@units
@pytest.mark.parametrize(("gap", "message"), [(1e-12, "coincide"), (0.01, "2 parts that are not")])
def test_a_gap_is_judged_alike_in_any_unit(tmp_path, unit, gap, message):
    points = unit * np.concatenate([SQUARE, SQUARE + np.array([1 + gap, 0, 0])])
    with pytest.warns(cf.AccuracyWarning, match=message):
        assert nodes(written(tmp_path / "a.vtu", points, np.r_[HALVES, HALVES + 4])) == 8


@units
def test_pieces_are_joined_in_any_unit(tmp_path, unit):
    right = SQUARE + np.array([1 + 1e-12, 0, 0])
    assert nodes(listed(tmp_path, (unit * SQUARE, HALVES), (unit * right, HALVES))) == 6


def test_a_slit_across_two_pieces_stays_open(tmp_path):
    """Four squares around (1, 1), slit along y = 1 from x = 0 to x = 2, where they meet."""
    stack = np.concatenate([SQUARE, SQUARE + np.array([0, 1, 0])])
    left = stack, np.r_[HALVES, HALVES + 4]
    right = stack + np.array([1, 0, 0]), np.where(left[1] == 5, 2, left[1])
    with pytest.warns(cf.AccuracyWarning, match="coincide in 2 place"):
        assert nodes(listed(tmp_path, left, right)) == 9 + 2


def test_a_missing_or_cut_piece_is_refused(tmp_path):
    path = listed(tmp_path, (SQUARE, HALVES), (SQUARE + 1, HALVES))
    (piece := tmp_path / "1.vtu").write_bytes(piece.read_bytes()[:400])
    with pytest.raises(cf.InputError, match=r"1\.vtu.*cut short"):
        cf.read_mesh(path)
    piece.unlink()
    with pytest.raises(cf.InputError, match=r"1\.vtu is missing"):
        cf.read_mesh(path)


@pytest.mark.parametrize("line", [[2, 4], [1, 3]])
def test_a_line_that_is_no_edge_is_left_out_with_a_notice(tmp_path, line):
    path = written(tmp_path / "a.vtu", np.r_[SQUARE, [[2, 2, 0]]], HALVES, line=[[0, 1], line])
    with pytest.warns(cf.AccuracyWarning, match=r"1 line\(s\) are no part"):
        assert nodes(path) == 4
