import json
from pathlib import Path

import meshio
import numpy as np
import pytest
from dolfinx import io, mesh
from launch import COMMAND, python
from problems import WORLD, integral

import chemotaxis_fenicsx as cf
from benchmarks.meshes import write_gmsh

SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [2, 0, 0], [7, 7, 7.0]])
TRIANGLES = [("triangle", [[0, 1, 2], [0, 2, 3]])]


def facts(path):
    """Dimension of the cells and of the space, vertices, and measure."""
    domain = cf.read_mesh(path)
    vertices = domain.topology.index_map(0).size_global
    return domain.topology.dim, domain.geometry.dim, vertices, round(integral(1, domain), 10)


def written(path, points, cells):
    meshio.write(path, meshio.Mesh(points, cells))
    return path


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_every_kind_of_gmsh_file_gives_the_cube(tmp_path, version, binary, grouped):
    write_gmsh(tmp_path / "a.msh", "cube", 2, grouped, MshFileVersion=version, Binary=binary)
    assert facts(tmp_path / "a.msh") == (3, 3, 14, 1)  # Eight corners and six face centres.


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4, 0), (4.1, 0), (4.1, 1)])
def test_parametric_nodes_give_the_same_mesh(tmp_path, version, binary):
    paths = [tmp_path / "plain.msh", tmp_path / "parametric.msh"]
    for flag, path in enumerate(paths):
        options = {"MshFileVersion": version, "Binary": binary, "SaveParametric": flag}
        write_gmsh(path, "cube", 0.3, True, **options)
    assert paths[0].stat().st_size < paths[1].stat().st_size
    plain, parametric = map(cf.read_mesh, paths)
    assert integral(1, parametric) == pytest.approx(1, rel=1e-12)
    np.testing.assert_array_equal(parametric.geometry.x, plain.geometry.x)
    assert cf.regions(parametric).keys() == cf.regions(plain).keys() != set()


def test_a_mixed_topology_may_count_its_nodes_from_1(tmp_path):
    (tmp_path / "a.xdmf").write_text("""<Xdmf Version="3.0"><Domain><Grid>
        <Topology TopologyType="Mixed" BaseOffset="1">
        <DataItem DataType="Int" Dimensions="8">4 1 2 3 4 1 3 4</DataItem></Topology>
        <Geometry GeometryType="XY"><DataItem Dimensions="4 2">0 0 1 0 1 1 0 1</DataItem></Geometry>
        </Grid></Domain></Xdmf>""")
    assert facts(tmp_path / "a.xdmf") == (2, 2, 4, 1)


@pytest.mark.parametrize("suffix", [".xdmf", ".vtu", ".vtk"])
def test_unused_nodes_and_lower_cells_are_dropped(tmp_path, suffix):
    cells = [("vertex", [[0]]), ("line", [[0, 1]]), *TRIANGLES]
    assert facts(written(tmp_path / f"a{suffix}", SQUARE, cells)) == (2, 2, 4, 1)


def test_a_gmsh_file_reads_the_same_after_a_text_editor_or_a_converter(tmp_path):
    write_gmsh(path := tmp_path / "a.msh", "cube", 2)
    meshio.write(tmp_path / "a.xdmf", meshio.read(path, "gmsh"))
    path.write_text(path.read_text(), encoding="utf-16", newline="\r\n")
    assert facts(path) == facts(tmp_path / "a.xdmf") == (3, 3, 14, 1)


def test_an_xdmf_file_of_dolfinx_is_read_with_tags_in_it(tmp_path):
    square = mesh.create_unit_square(WORLD, 2, 2)
    tags = mesh.meshtags(square, 2, np.arange(3, dtype=np.int32), 1)
    with io.XDMFFile(WORLD, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(square)
        file.write_meshtags(tags, square.geometry)
    assert facts(tmp_path / "a.xdmf") == (2, 2, 9, 1)


def test_a_tilted_surface_is_not_flattened(tmp_path):
    tilted = SQUARE + np.outer(SQUARE[:, 0], [0, 0, 0.75])
    assert facts(written(tmp_path / "a.vtu", tilted, TRIANGLES)) == (2, 3, 4, 1.25)


def test_quadrilaterals_are_split_with_a_notice(tmp_path):
    cells = [("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]])]
    with pytest.warns(cf.AccuracyWarning, match="quadrilateral is split"):
        assert facts(written(tmp_path / "a.vtu", SQUARE, cells)) == (2, 2, 5, 1.5)


def test_curved_cells_are_straightened_with_a_notice(tmp_path):
    write_gmsh(tmp_path / "straight.msh", "disk", 0.5)
    write_gmsh(tmp_path / "curved.msh", "disk", 0.5, ElementOrder=2)
    with pytest.warns(cf.AccuracyWarning, match="corner nodes"):
        assert facts(tmp_path / "curved.msh") == facts(tmp_path / "straight.msh")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([("pyramid", [[0, 1, 2, 3, 5]])], "pyramid cells"),
        ([("vertex", [[0]])], "no cells"),
        ([("triangle", [[0, 1, 1]])], "degenerate"),
    ],
)
def test_unusable_cells_are_refused(tmp_path, cells, message):
    with pytest.raises(cf.InputError, match=rf"a\.vtu: .*{message}"):
        cf.read_mesh(written(tmp_path / "a.vtu", SQUARE, cells))


@pytest.mark.parametrize("suffix", [".msh", ".vtk"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, suffix):
    write_gmsh(path := tmp_path / f"a{suffix}", "disk", 0.3)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(cf.InputError, match=path.name):
        cf.read_mesh(path)


@pytest.mark.slow
def test_a_case_finds_its_mesh_from_another_folder_under_mpirun(tmp_path):
    (folder := tmp_path / "my cases").mkdir()
    write_gmsh(folder / "dish.msh", "disk", 0.1)
    (folder / "dish.toml").write_text("""
        [mesh]
        file = "dish.msh"
        [model]
        cell_diffusion = 0.05
        [initial]
        u = "2 + 8*exp(-12*((x-0.3)^2 + y^2))"
        c = 0
        [time]
        end = 0.04
        step = 1e-3
        [output]
        checkpoint_every = 0.01
    """)
    python(*COMMAND, "run", Path("my cases/dish.toml"), ranks=2, cwd=tmp_path)
    summary = json.loads((tmp_path / "results/dish/summary.json").read_text())
    assert (summary["t"], summary["steps"], summary["reason"]) == (0.04, 40, "t_end")
    assert summary["mass"] == pytest.approx(2 * np.pi + 8 * np.pi / 12, rel=5e-3)
    assert summary["mass_drift"] <= 1e-12
    assert summary["u_min"] >= 0
