"""Each format gives the whole mesh or a refusal, however its text was saved."""

import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista
from problems import integral

import chemotaxis_fenicsx as cf
from benchmarks.meshes import write_gmsh

SAMPLES = Path(__file__).parent / "samples"
SQUARES = """polydata.vtk point_normals.vtk string_array.vtk lz4.vtu pixel.vtu dolfinx_vtkfile.vtu
    version2_xy.xdmf byte_order_mark.vtk square.stl square.obj square.ply medit.mesh abaqus.inp
    freefem.msh square.off square.bdf"""
RIGHT = dict.fromkeys(SQUARES.split(), (4, 1))
RIGHT |= dict.fromkeys(["two_pieces.vtu", "spatial_collection.xdmf"], (6, 2))
RIGHT |= dict.fromkeys(["tetgen.node", "tetgen.ele", "netgen.vol"], (5, 0.5))
RIGHT |= {"y_junction.msh": (4, 3)}
SAVED = {
    "as is": lambda text: text.encode(),
    "CRLF and BOM": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "no last newline": lambda text: text.rstrip().encode(),
}
SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]])
HALVES = np.array([[0, 1, 2], [0, 2, 3]], dtype=np.int32)
quads_are_split = pytest.mark.filterwarnings("ignore:.*quadrilateral is split")


def facts(path):
    domain = cf.read_mesh(path)
    return domain.topology.index_map(0).size_global, round(integral(1, domain), 10)


def edited(folder, name, *changes):
    data = (SAMPLES / name).read_bytes()
    for old, new in changes:
        assert old in data
        data = data.replace(old, new, 1)
    (folder / name).write_bytes(data)
    return folder / name


@quads_are_split
@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", RIGHT)
def test_a_sample_is_read_whole_however_it_is_saved(tmp_path, capfd, name, saved):
    for sample in SAMPLES.glob(f"{Path(name).stem}.*"):
        data = SAVED[saved](sample.read_text(encoding="utf-8-sig"))
        (tmp_path / sample.name.upper()).write_bytes(data)
    assert facts(tmp_path / name.upper()) == RIGHT[name]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "before", "title"),
    [
        ("byte_order_mark.vtk", b"Unit square", b"5 \xb5m "),
        ("abaqus.inp", b"Unit square", b"5 \xb5m "),
        ("square.stl", b"\n", b" 5 \xb5m"),
        ("square.obj", b"v ", b"# 5 \xb5m\n"),
        ("square.ply", b"element", b"comment 5 \xb5m\n"),
        ("medit.mesh", b"Vertices", b"# 5 \xb5m\n"),
        ("two_pieces.vtu", b"<Piece", b"<!-- 5 \xb5m -->"),
        ("version2_xy.xdmf", b"square", b"5 \xb5m "),
    ],
)
def test_a_title_may_be_in_any_code_page(tmp_path, name, before, title):
    assert facts(edited(tmp_path, name, (before, title + before))) == RIGHT[name]


@quads_are_split
@pytest.mark.parametrize("name", sorted(set(RIGHT) - {"square.obj", "abaqus.inp"}))
def test_no_cut_gives_a_part_of_the_mesh(tmp_path, capfd, name):
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    data = (SAMPLES / name).read_bytes()
    assert_whole_or_refused(tmp_path / name, data, RIGHT[name])
    assert capfd.readouterr() == ("", "")


def assert_whole_or_refused(path, data, right):
    for size in range(0, len(data), 1 + len(data) // 200):
        path.write_bytes(data[:size])
        try:
            found = facts(path)
        except cf.InputError:
            continue
        assert found == right, data[:size]


@pytest.mark.parametrize("suffix", [".stl", ".ply", ".vtk", ".vtp"])
def test_a_binary_surface_is_read_whole_or_not_at_all(tmp_path, suffix):
    pyvista.PolyData.from_regular_faces(SQUARE, HALVES).save(path := tmp_path / f"a{suffix}")
    assert facts(path) == (4, 1)
    assert_whole_or_refused(path, path.read_bytes(), (4, 1))


@pytest.mark.parametrize("suffix", [".inp", ".bdf", ".mesh", ".vtk"])
def test_the_exports_of_gmsh_give_the_cube(tmp_path, suffix):
    write_gmsh(tmp_path / f"a{suffix}", "cube", 2)
    assert facts(tmp_path / f"a{suffix}") == (14, 1)


@pytest.mark.parametrize("suffix", [".stl", ".obj", ".ply", ".off", ".mesh"])
def test_coordinates_keep_their_digits(tmp_path, suffix):
    meshio.write(tmp_path / f"a{suffix}", meshio.Mesh(SQUARE + 1e3 / 3, [("triangle", HALVES)]))
    assert cf.read_mesh(tmp_path / f"a{suffix}").geometry.x.min() == 1e3 / 3


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_polygon_with_a_dent_keeps_its_area(tmp_path, unit):
    ell = np.array([[2, 1, 0], [1, 1, 0], [1, 2, 0], [0, 2, 0], [0, 0, 0], [1, 0, 0], [2, 0, 0.0]])
    pyvista.PolyData(unit * ell, faces=[7, *range(7)]).save(tmp_path / "a.vtp")
    with pytest.warns(cf.AccuracyWarning, match="polygon is split"):
        domain = cf.read_mesh(tmp_path / "a.vtp")
    assert integral(1, domain) / unit**2 == pytest.approx(3, rel=1e-12)
    assert domain.topology.index_map(0).size_global == 7


def test_strips_and_polylines_are_read(tmp_path):
    pyvista.PolyData(SQUARE, strips=[5, 0, 1, 3, 2, 2]).save(tmp_path / "strip.vtk")
    pyvista.PolyData(SQUARE, lines=[4, 0, 1, 2, 3]).save(tmp_path / "line.vtp")
    assert (facts(tmp_path / "strip.vtk"), facts(tmp_path / "line.vtp")) == ((4, 1), (4, 3))


@quads_are_split
def test_an_image_and_an_off_file_of_quadrilaterals_are_read(tmp_path):
    pyvista.ImageData(dimensions=(3, 4, 1), spacing=(0.1, 1, 1)).save(tmp_path / "a.vtk")
    (tmp_path / "a.off").write_text("OFF\n4 1 0\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n4 0 1 2 3\n")
    assert (facts(tmp_path / "a.vtk"), facts(tmp_path / "a.off")) == ((12, 0.6), (4, 1))


def test_textures_and_normals_do_not_cut_an_obj_file(tmp_path):
    (tmp_path / "a.obj").write_text(
        "v 0 0 0 1 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nvt 0 0\nvt 1 1\nvn 0 0 1\n"
        "g a\nf 1/1/1 2/1/1 3/1/1\ng b\nusemtl red\nf -4/2/1 -2/2/1 -1/2/1\n"
    )
    assert facts(tmp_path / "a.obj") == (4, 1)


def test_triangle_files_are_read(tmp_path):
    (tmp_path / "a.node").write_text("4 2 0 1\n0 0 0 1\n1 1 0 1\n2 1 1 1\n3 0 1 1\n# a\n")
    with pytest.raises(cf.InputError, match=r"needs a\.ele"):
        cf.read_mesh(tmp_path / "a.node")
    (tmp_path / "a.ele").write_text("2 3 0\n0 0 1 2\n1 0 2 3\n")
    assert facts(tmp_path / "a.node") == (4, 1)


def test_all_node_sections_of_abaqus_are_read(tmp_path):
    changes = (b"3, 1.0", b"** more\n*Node\n3, 1.0"), (b"CPS3", b"DC2D3")
    assert facts(edited(tmp_path, "abaqus.inp", *changes)) == (4, 1)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("abaqus.inp", b"*NODE", b"*INCLUDE, INPUT=b.inp\n*NODE", "INCLUDE"),
        ("abaqus.inp", b"*NODE", b"*Instance, name=a\n1, 0, 0\n*NODE", "INSTANCE"),
        ("abaqus.inp", b"2, 1, 3, 4", b"2, 1, 3", "cannot be read as Abaqus"),
        ("square.obj", b"f 1 3 4", b"f 1 3", "cannot be read as OBJ"),
        ("square.bdf", b"CTRIA3,2", b"CTRIA3*,2", r"CTRIA3\*"),
        ("square.bdf", b"GRID,2,", b"GRID,2,7", "local coordinates"),
        ("two_pieces.vtu", b"0 2 3<", b"0 2 5<", "damaged"),
        ("polydata.vtk", b"0 2 3", b"0 2 9", "damaged"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, name, old, new, message):
    with pytest.raises(cf.InputError, match=message):
        cf.read_mesh(edited(tmp_path, name, (old, new)))


def test_two_meshes_in_one_xdmf_file_are_both_read_with_a_notice(tmp_path):
    collection = b'<Grid Name="both" GridType="Collection" CollectionType="Spatial">'
    changes = (collection, b""), (b"</Grid>\n  </Domain>", b"</Domain>")
    with pytest.warns(cf.AccuracyWarning, match="several meshes"):
        assert facts(edited(tmp_path, "spatial_collection.xdmf", *changes)) == (6, 2)


def test_a_mesh_that_moves_gives_its_first_state_with_a_notice(tmp_path):
    with pytest.warns(cf.AccuracyWarning, match="changes in time"):
        path = edited(tmp_path, "spatial_collection.xdmf", (b"Spatial", b"Temporal"))
        assert facts(path) == (4, 1)
