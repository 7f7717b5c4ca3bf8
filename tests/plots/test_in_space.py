"""PyVista's grids, and views in space. As a script, it saves the grid of a run on all its ranks."""

import json
import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import pyvista
from dolfinx import mesh
from launch import python
from matplotlib import colormaps
from PIL import Image
from published import line

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.meshes.shapes import distribute
from chemotaxis_fenicsx.plots.drawing import RenderingError
from chemotaxis_fenicsx.plots.solids import Renderer

WORLD = MPI.COMM_WORLD
STILL = cf.Model({"u": cf.Field()})


def cube(degree, **keywords):
    start = {"u": lambda x: 3 - ((x - 0.5) ** 2).sum(axis=0)}
    return cf.Simulation(
        mesh.create_unit_cube(WORLD, 4, 4, 4), STILL, start, degree=degree, **keywords
    )


@pytest.fixture
def opengl(tmp_path):
    program = "import pyvista; p = pyvista.Plotter(off_screen=True); p.screenshot(return_img=True)"
    if (
        not os.environ.get("CHEMOTAXIS_REQUIRE_OPENGL")
        and subprocess.run([sys.executable, "-c", program], capture_output=True).returncode
    ):
        pytest.skip("There is no OpenGL.")


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_a_grid_has_the_field_at_its_points(degree):
    grid = cf.to_pyvista(cube(degree))
    assert isinstance(grid, pyvista.UnstructuredGrid) and grid.n_points == (4 * degree + 1) ** 3
    assert grid["u"] == pytest.approx(3 - ((grid.points - 0.5) ** 2).sum(axis=1))
    assert grid.volume == pytest.approx(1)


def test_three_ranks_give_one_grid_from_a_simulation_and_from_its_results(tmp_path):
    python(__file__, tmp_path, ranks=3)
    assert json.loads((tmp_path / "counts.json").read_text()) == [9**3] * 3
    first, last = (cf.to_pyvista(tmp_path, t=t) for t in (0.1, None))
    assert first.n_points == 9**3 and (first.field_data["t"][0], last.field_data["t"][0]) == (0, 1)
    assert last.bounds[1] == pytest.approx(2) and last["u"].max() == pytest.approx(3 / 8)


def shares_seen(path, width=0.7):
    """The places on the colour map of the hues that the left part of a picture shows."""
    pixels = np.asarray(Image.open(path).convert("RGB"), dtype=float)
    pixels = pixels[:, : int(width * pixels.shape[1])].reshape(-1, 3)[::7]
    pixels = pixels[np.ptp(pixels, axis=1) > 50]
    colours = colormaps["viridis"](np.linspace(0, 1, 21))[:, :3]
    return (pixels @ (colours / np.linalg.norm(colours, axis=1, keepdims=True)).T).argmax(
        axis=1
    ) / 20


def test_a_volume_a_surface_and_a_network_are_drawn_without_a_display(
    opengl, tmp_path, monkeypatch
):
    monkeypatch.delenv("DISPLAY", raising=False)
    seen = shares_seen(cf.plot_3d(cube(2), tmp_path / "volume.png", dpi=80))
    assert len(seen) > 300 and 0.5 < np.median(seen) < 0.9  # The innermost isosurface is opaque.
    ball = pyvista.Icosphere(nsub=2)
    star = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)]), np.array([[0, n] for n in range(1, 7)])
    for arrays in ((np.array(ball.points, float), ball.regular_faces.astype(np.int64)), star):
        sim = cf.Simulation(distribute(WORLD, lambda a=arrays: a), STILL, {"u": lambda x: 2 + x[2]})
        seen = shares_seen(cf.plot_3d(sim, tmp_path / "other.png", dpi=80))
        assert seen.min() < 0.3 and seen.max() > 0.85
    with pytest.raises(cf.InputError, match="no view in space"):
        cf.plot_3d(cf.Simulation(line(4), STILL, {"u": 1}))


def test_a_view_keeps_nothing_of_the_one_before(opengl):
    frame = cf.to_pyvista(cube(2))
    mesh = np.array(frame.points), frame.cells_dict[10], np.array([[0, 0, 0], [1, 1, 1]])
    peak, ramp = (frame["u"] - 2.25) / 0.75, np.array(frame.points[:, 0])
    with closing(Renderer(120)) as render:
        first, other, again = render(mesh, peak), render(None, ramp), render(None, peak)
    with closing(Renderer(120)) as render:
        assert np.array_equal(render(mesh, ramp), other)
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.slow
def test_the_animation_and_the_report_get_the_view_or_say_what_to_install(
    opengl, chemotaxis, monkeypatch
):
    chemotaxis(
        "run",
        "ball",
        "--cells",
        6,
        "--set",
        "time.end=1e-4",
        "--set",
        "output.every=1e-4",
        "--out",
        "a",
    )
    assert "fields_3d.png" in chemotaxis("plot", "a", "--3d", "--dpi", 60).out
    chemotaxis("report", "a")
    heights = [Image.open("a/fields.gif").height, len(Path("a/report.html").read_text())]
    for path in [*Path("a").glob("*.png"), Path("a/fields.gif")]:
        path.unlink()
    # With neither a display nor a driver, VTK finds no OpenGL.
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.setenv("__EGL_VENDOR_LIBRARY_FILENAMES", "none")
    monkeypatch.setenv("LD_LIBRARY_PATH", str(Path.cwd()), prepend=":")
    for version in ("", ".6", ".8"):
        Path(f"libOSMesa.so{version}").touch()
    assert "apt-get install libegl1" in chemotaxis("plot", "a", "--3d", "--dpi", 60, status=1).err
    assert Path("a/fields.png").exists() and not Path("a/fields_3d.png").exists()
    assert "The view in space is left out" in chemotaxis("report", "a").err
    assert Image.open("a/fields.gif").height < heights[0] - 200
    assert len(Path("a/report.html").read_text()) < heights[1]
    with pytest.raises(RenderingError, match="needs OpenGL"):
        cf.plot_3d("a")


if __name__ == "__main__":
    folder, sim = Path(sys.argv[1]), cube(2, growth=lambda t: 1 + t)
    sim.run(1, 1, observers=[cf.FieldSeries(folder / "fields.pvd")])
    counts = WORLD.gather(cf.to_pyvista(sim).n_points)
    if counts:
        (folder / "counts.json").write_text(json.dumps(counts))
