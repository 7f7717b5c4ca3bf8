"""Pictures of any number of fields, with any names."""

import numpy as np
import pytest
from dolfinx import fem, mesh
from PIL import Image
from problems import WORLD

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.plots.diagnostics import diagnostics_figure
from chemotaxis_fenicsx.results.index import Index
from chemotaxis_fenicsx.results.table import read_table
from chemotaxis_fenicsx.results.vtk import write_frame

DOMAINS = {
    1: lambda: mesh.create_unit_interval(WORLD, 16),
    2: lambda: mesh.create_unit_square(WORLD, 8, 8),
    3: lambda: mesh.create_unit_cube(WORLD, 8, 8, 8),
}


def picture(folder, dimension, peaks):
    """The pixels of fields that each have a narrow peak at (p, p, p)."""
    space = fem.functionspace(DOMAINS[dimension](), ("Lagrange", 1))
    fields = {name: fem.Function(space) for name in peaks}
    for name, p in peaks.items():
        fields[name].interpolate(lambda x, p=p: np.exp(-40 * ((x[:dimension] - p) ** 2).sum(0)))
    Index(folder / "fields.pvd", [(0.0, write_frame(folder / "frame", fields))])
    return np.asarray(Image.open(cf.plot_fields(folder)).convert("RGB")).astype(int)


@pytest.mark.parametrize(("dimension", "rows", "columns"), [(1, 1, 1), (1, 4, 5), (2, 4, 5)])
def test_each_field_has_a_panel_of_a_grid(tmp_path, dimension, rows, columns):
    pixels = picture(tmp_path, dimension, {f"β{n}": n / 20 for n in range(rows * columns)})
    assert pixels.shape[1] < 2 * pixels.shape[0]
    for row in np.array_split(np.ptp(pixels, axis=2) > 30, rows):
        for panel in np.array_split(row, columns, axis=1):
            assert panel.shape[1] >= 400
            assert panel.mean() > (0.002 if dimension == 1 else 0.5)


def test_a_volume_is_sliced_through_the_peak_of_the_first_field(tmp_path):
    pixels = picture(tmp_path, 3, {"prey": 0.75, "hunter": 0.25})
    above_the_bars = pixels[: len(pixels) * 5 // 6]
    yellow = above_the_bars[..., 1] - above_the_bars[..., 2] > 60
    first, second = np.array_split(yellow, 2, axis=1)
    assert first.sum() > 100
    assert second.sum() == 0


def test_diagnostics_show_masses_and_fluxes_and_pass_over_what_is_missing(tmp_path):
    (path := tmp_path / "diagnostics.csv").write_text(
        "t,dt,mass,mass_budget,a_min,a_max,free_energy,iterations,a_flux_x_min,a_flux_x_max\n"
        "0,0,2,2,1,3,nan,0,,\n"
        "1,1,4,4,2,5,nan,3,-6,8\n"
    )
    shown = {
        axes.get_title(): {curve.get_label(): list(curve.get_ydata()) for curve in axes.lines}
        for axes in diagnostics_figure(read_table(path)).axes
    }
    assert [title for title in shown if "range" in title or "energy" in title] == ["range of a"]
    assert shown["range of a"] == {"max": [3, 5], "min": [1, 2]}
    assert shown["mass"] == {"a": [2, 4]}
    fluxes = {"a, x_min": [np.nan, -6], "a, x_max": [np.nan, 8]}
    np.testing.assert_equal(shown["flux through the boundary"], fluxes)
