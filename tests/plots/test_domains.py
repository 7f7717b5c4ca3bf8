"""What is drawn for each kind of domain is the field, in its place."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import mesh
from drawn import box, figure_of, mesh_lines, on, panels, pixels, record, texts
from problems import MESHES, WORLD

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.plots.pictures import plot_space_time, space_time_figure


def plane(x):
    return 5 + x[0] + 2 * x[1] - x[2]


def lines(points, cells):
    element = basix.ufl.element("Lagrange", "interval", 1, shape=(len(points[0]),))
    return mesh.create_mesh(WORLD, np.array(cells), ufl.Mesh(element), np.array(points, float))


def test_a_flat_domain_has_its_values_its_outline_its_lengths_and_a_labelled_bar(tmp_path):
    domain = box(6, 6)
    domain.geometry.x[:, 1] *= 1 + domain.geometry.x[:, 0]
    (axes,) = panels(figure_of(tmp_path, on(domain, food=plane)))
    x, y, values = pixels(axes)
    assert (axes.get_xlim(), axes.get_ylim()) == ((0, 1), (0, 2))
    assert axes.bbox.height == pytest.approx(2 * axes.bbox.width)
    assert np.isnan(values[y > 1.000001 + x]).all()
    np.testing.assert_allclose(values[y < 1 + x], plane([x, y, 0])[y < 1 + x])
    labels = axes.get_xlabel(), axes.get_ylabel(), axes.images[0].colorbar.ax.get_ylabel()
    assert labels == ("x", "y", "food")


def test_thin_channels_lie_one_above_the_other_and_say_how_they_are_stretched(tmp_path):
    figure = figure_of(tmp_path, on(box(20, 2, upper=[100, 1]), a=plane, b=plane))
    first, second = panels(figure)
    assert first.bbox.y0 > second.bbox.y1
    assert first.bbox.width > 0.7 * figure.bbox.width
    assert first.bbox.height > 0.8 * figure.dpi
    stretch = float(first.get_ylabel().removeprefix("y, stretched ")[:-1])
    assert stretch == pytest.approx(100 * first.bbox.height / first.bbox.width, rel=0.05)


@pytest.mark.parametrize("peak", [(0.75, 0.5, 0.25), (0, 1, 0)])
def test_a_volume_is_sliced_through_the_peak_of_the_first_field(tmp_path, peak):
    fields = on(box(4, 4, 4), a=lambda x: np.exp(-((x.T - peak) ** 2).sum(1)), b=plane)
    for axes, axis in zip(panels(figure_of(tmp_path, fields))[3:], (2, 1, 0), strict=True):
        *place, values = pixels(axes)
        place.insert(axis, peak[axis])
        assert axes.get_title() == f"b, {'xyz'[axis]} = {peak[axis]}"
        assert axes.get_xlabel() + axes.get_ylabel() == "xyz".replace("xyz"[axis], "")
        np.testing.assert_allclose(values, plane(place))


def test_a_slice_that_would_graze_the_domain_moves_inwards(tmp_path):
    domain = box(4, 4, 4)
    domain.geometry.x[:, 0] += domain.geometry.x[:, 1:].sum(axis=1)
    for axes in panels(figure_of(tmp_path, on(domain, a=lambda x: x[0]))):
        assert np.isfinite(pixels(axes)[2]).mean() > 0.1


def test_a_sphere_is_seen_from_both_sides(tmp_path):
    front, back = panels(figure_of(tmp_path, on(MESHES["surface"](), z=lambda x: x[2])))
    assert front.get_title() == "z, seen from +z"
    assert back.xaxis_inverted() and not front.xaxis_inverted()
    for axes, sign in ((front, 1), (back, -1)):
        x, y, z = pixels(axes)
        inner = x**2 + y**2 < 0.6
        np.testing.assert_allclose(sign * z[inner], np.sqrt(1 - (x**2 + y**2)[inner]), atol=0.15)


def test_a_network_is_drawn_along_its_lines(tmp_path):
    fork = lines([[0, 0], [1, 0], [2, 1], [2, -1]], [[0, 1], [1, 2], [1, 3]])
    (axes,) = panels(figure_of(tmp_path, on(fork, a=plane)))
    x, y, values = pixels(axes)
    distance = abs(abs(y) - np.maximum(x - 1, 0))
    on_a_line = (distance < 0.01) & (x > 0) & (x < 2)
    np.testing.assert_allclose(values[on_a_line], plane([x, y, 0])[on_a_line], atol=0.06)
    assert np.isnan(values[distance > 0.05]).all()


def test_a_curve_does_not_bridge_a_gap(tmp_path):
    apart = lines([[3], [2], [0], [1]], [[0, 1], [2, 3]])
    (axes,) = figure_of(tmp_path, on(apart, a=plane)).axes
    np.testing.assert_equal(axes.lines[0].get_ydata(), [5, 6, np.nan, 7, 8])


@pytest.mark.parametrize("degree", [1, 2, 4])
@pytest.mark.parametrize("cells", [(8,), (4, 4), (2, 2, 2)])
def test_the_mesh_is_that_of_the_solver_at_any_degree(tmp_path, cells, degree):
    axes = figure_of(tmp_path, on(box(*cells), degree, a=plane), mesh=True).axes[0]
    ends = axes.lines[1].get_xdata() if len(cells) == 1 else mesh_lines(axes)
    np.testing.assert_allclose(np.unique(ends.round(9)), np.linspace(0, 1, cells[0] + 1))
    if len(cells) == 2:
        assert len(ends) == 2 * 4 * 5 + 4 * 4


def test_each_of_many_fields_has_a_panel_and_no_labels_collide(tmp_path):
    formulas = {f"β{n}": lambda x, n=n: 10.0 ** (n - 3) * (plane(x) - 6) for n in range(7)}
    figure = figure_of(tmp_path, on(box(2, 2), **formulas))
    assert [axes.get_title() for axes in panels(figure)] == list(formulas)
    boxes = [axes.get_tightbbox() for axes in figure.axes]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 14
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)


def test_space_and_time_are_true_for_uneven_frames_on_changing_meshes(tmp_path):
    meshes = {0.0: 3, 0.1: 7, 2.0: 4}
    frames = {t: on(box(n), a=lambda x, t=t: x[0] + 3 * t) for t, n in meshes.items()}
    (axes,) = panels(figure := space_time_figure(record(tmp_path, frames)))
    x, t, values = pixels(axes)
    np.testing.assert_allclose(values, x + 3 * t, atol=1e-3)
    assert axes.get_ylim() == (0, 2)
    assert {"x", "t", "a"} <= {*texts(figure)}


@pytest.mark.parametrize(("cells", "cause"), [((2, 2), "not on an interval"), ((2,), "one time")])
def test_other_runs_have_no_space_time_picture(tmp_path, cells, cause):
    record(tmp_path, {0.0: on(box(*cells), a=plane)})
    assert space_time_figure(tmp_path) is None
    with pytest.raises(cf.InputError, match=cause):
        plot_space_time(tmp_path)
