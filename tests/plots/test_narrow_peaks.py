"""Logarithmic scales, and closer views of peaks that are narrower than a pixel."""

import numpy as np
import pytest
from drawn import box, figure_of, mesh_lines, on, panels, pixels, record
from matplotlib.colors import LogNorm
from PIL import Image

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.plots.pictures import space_time_figure

PLACE = 0.25


def core(width, squared_distance):
    return 8 * width**2 / (width**2 + squared_distance) ** 2


def spike(dimension, width, cells=32):
    """A steady core of Keller and Segel at x = PLACE, on a mesh that is graded towards it."""
    domain = box(*[cells] * dimension)
    x = domain.geometry.x[:, :dimension]
    x[:] = PLACE + width * np.sinh((2 * x - 1) * np.arcsinh(1 / width))
    return on(domain, u=lambda x: core(width, ((x[:dimension] - PLACE) ** 2).sum(0)))


def test_the_views_close_in_on_the_peak_with_the_mesh_and_a_logarithmic_scale(tmp_path):
    views = panels(figure_of(tmp_path, spike(2, 1e-6, 64)))
    assert [bool(axes.lines) for axes in views] == [False, True, True, True]
    for axes in views:
        assert isinstance(axes.images[0].norm, LogNorm)
        assert axes.images[0].norm.vmax == pytest.approx(8e12)
    x, y, values = pixels(views[-1])
    assert 1e-6 < x.max() < 1e-5
    assert views[-1].get_xlabel() == "x from the peak / 10⁻⁶"
    assert abs(np.log2(values / core(1e-6, x**2 + y**2))).max() < 1


@pytest.mark.parametrize(
    ("width", "log", "is_log"),
    [(0.5, None, False), (0.05, None, True), (0.5, True, True), (0.05, False, False)],
)
def test_a_peak_that_can_be_seen_gets_the_scale_it_needs_or_that_asked_for(
    tmp_path, width, log, is_log
):
    (axes,) = panels(figure_of(tmp_path, spike(2, width), log))
    assert isinstance(axes.images[0].norm, LogNorm) == is_log
    assert ("log scale" in axes.images[0].colorbar.ax.get_ylabel()) == is_log


def test_a_logarithmic_scale_leaves_no_holes_and_spares_fields_that_cannot_have_one(tmp_path):
    formulas = {"front": lambda x: 1.0 * (x[0] < 0.5), "signed": lambda x: x[0] - 0.5}
    formulas |= {"zero": lambda x: 0 * x[0], "constant": lambda x: 3 + 1e-14 * x[0]}
    images = [
        axes.images[0] for axes in panels(figure_of(tmp_path, on(box(4, 4), **formulas), True))
    ]
    assert [isinstance(image.norm, LogNorm) for image in images] == [True, False, False, False]
    assert images[0].to_rgba(images[0].get_array())[..., 3].all()
    assert images[0].colorbar.extend == "min"
    assert images[3].get_clim() == pytest.approx((2.97, 3.03))


def test_the_mesh_does_not_paint_over_a_peak(tmp_path):
    lines = mesh_lines(panels(figure_of(tmp_path, spike(2, 1e-6), mesh=True))[0])
    assert 1e-3 < np.linalg.norm(lines - PLACE, axis=2).max(axis=1).min() < 0.1


def test_a_logarithmic_scale_holds_the_early_frames_of_a_growing_mass(tmp_path):
    record(tmp_path, {0.0: spike(1, 0.3), 1.0: spike(1, 1e-4)})
    norm = panels(space_time_figure(tmp_path))[0].images[0].norm
    assert isinstance(norm, LogNorm)
    assert norm.vmin < core(0.3, 1)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_frames_on_different_meshes_are_drawn(tmp_path, dimension):
    record(tmp_path, {0.0: spike(dimension, 0.3, 4), 1.0: spike(dimension, 1e-5, 8)})
    assert Image.open(cf.animate(tmp_path, mesh=True)).n_frames == 2
    if dimension == 1:
        assert pixels(panels(space_time_figure(tmp_path))[0])[2].max() == pytest.approx(8e10, 0.01)
