"""Pictures of peaks that are narrower than a pixel, and of meshes that change."""

import numpy as np
import pytest
from dolfinx import fem, mesh
from matplotlib.colors import LogNorm
from PIL import Image
from problems import WORLD

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.plots.diagnostics import diagnostics_figure
from chemotaxis_fenicsx.plots.zoom import zoom_figure
from chemotaxis_fenicsx.results.index import Index
from chemotaxis_fenicsx.results.vtk import write_frame

PLACE = 0.25


def spike(dimension, width, cells=32):
    """A steady core of Keller and Segel at x = PLACE, on a mesh that is graded towards it."""
    create = (mesh.create_unit_interval, mesh.create_unit_square, mesh.create_unit_cube)
    domain = create[dimension - 1](WORLD, *[cells] * dimension)
    x = domain.geometry.x[:, :dimension]
    x[:] = PLACE + width * np.sinh((2 * x - 1) * np.arcsinh(1 / width))
    u = fem.Function(fem.functionspace(domain, ("Lagrange", 1)))
    u.interpolate(lambda x: 8 * width**2 / (width**2 + ((x[:dimension] - PLACE) ** 2).sum(0)) ** 2)
    return u


def figure_of(u):
    space = u.function_space
    return zoom_figure(space.tabulate_dof_coordinates(), space.dofmap.list, {"u": u.x.array}, 0.0)


def test_the_views_close_in_on_the_peak_with_the_mesh_and_a_logarithmic_scale():
    panels = [axes for axes in figure_of(spike(2, 1e-6)).axes if axes.get_title()]
    assert [bool(axes.lines) for axes in panels] == [False, True, True, True]
    for axes in panels:
        (colours,) = axes.collections
        assert isinstance(colours.norm, LogNorm)
        assert colours.norm.vmax == pytest.approx(8e12)
    unit = float(panels[-1].get_xlabel().split()[-1])
    assert 1e-6 < unit * panels[-1].get_xlim()[1] < 3e-5


def test_a_peak_that_can_be_seen_is_not_magnified():
    assert figure_of(spike(2, 0.05)) is None


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_frames_on_different_meshes_are_drawn_and_the_peak_shows(tmp_path, dimension):
    fields = [spike(dimension, 0.3, 4), spike(dimension, 1e-5, 16)]
    frames = [(n, write_frame(tmp_path / f"frame{n}", {"u": u})) for n, u in enumerate(fields)]
    Index(tmp_path / "fields.pvd", frames)
    assert Image.open(cf.animate(tmp_path)).n_frames == 2
    if dimension == 2:
        red, green, blue = np.asarray(Image.open(cf.plot_fields(tmp_path))).astype(int).T
        yellow = (green - blue > 100) & (red > 150)
        assert yellow[-len(yellow) // 3 :, : yellow.shape[1] * 2 // 3].sum() > 100


@pytest.mark.parametrize(("peak", "scale"), [(20.0, "linear"), (1e9, "log")])
def test_diagnostics_show_the_nodes_and_a_soaring_peak_on_a_logarithmic_scale(peak, scale):
    columns = {"t": [0, 1], "dt": [0, 1], "mass": [1, 1], "mass_budget": [1, 1]}
    columns |= {"u_min": [0, 0], "u_max": [10, peak], "iterations": [0, 2], "nodes": [50, 70]}
    figure = diagnostics_figure({key: np.array(row, float) for key, row in columns.items()})
    panels = {axes.get_title(): axes for axes in figure.axes}
    assert panels["range of u"].get_yscale() == scale
    assert list(panels["mesh nodes"].lines[0].get_ydata()) == [50, 70]
