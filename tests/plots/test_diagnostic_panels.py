"""The panels of the diagnostics, for any fields, probes and names."""

import re
from io import StringIO

import numpy as np
import pytest

from chemotaxis_fenicsx.plots.diagnostics import diagnostics_figure
from chemotaxis_fenicsx.results.table import read_table

TABLE = {"t": [0, 1], "dt": [0, 1], "mass": [1, 1], "mass_budget": [1, 1]}
TABLE |= {"u_min": [0, 0], "u_max": [10, 20]}


def panels(**columns):
    table = TABLE | columns
    table.setdefault("iterations", [0, 2])
    figure = diagnostics_figure({key: np.array(row, float) for key, row in table.items()})
    return {axes.get_title(): axes for axes in figure.axes}


def curves(axes):
    return {curve.get_label(): list(curve.get_ydata()) for curve in axes.lines}


def test_diagnostics_show_masses_and_fluxes_and_pass_over_what_is_missing(tmp_path):
    (path := tmp_path / "diagnostics.csv").write_text(
        "t,dt,mass,mass_budget,a_min,a_max,free_energy,iterations,a_flux_x_min,a_flux_x_max\n"
        "0,0,2,2,1,3,nan,0,,\n"
        "1,1,4,4,2,5,nan,3,-6,8\n"
    )
    shown = {axes.get_title(): curves(axes) for axes in diagnostics_figure(read_table(path)).axes}
    assert [title for title in shown if "range" in title or "energy" in title] == ["range of a"]
    assert shown["range of a"] == {"max": [3, 5], "min": [1, 2]}
    assert shown["mass"] == {"a": [2, 4]}
    fluxes = {"x_min": [np.nan, -6], "x_max": [np.nan, 8]}
    np.testing.assert_equal(shown["flux of a"], fluxes)


def test_probes_have_panels_and_are_not_taken_for_other_columns():
    probes = {"x_min": [1, 2], "x_max": [3, 4], "x_mass": [5, 6], "flux_in": [7, 8]}
    second = {"u_at_home_min": [0, 0], "u_at_home_max": [1, 1], "iterations": [0, 1]}
    second |= {"u_at_home_mass": [2, 2], "u_at_home_at_gate": [8, 9]}
    shown = panels(**second, **{f"u_at_{name}": values for name, values in probes.items()})
    titles = ["range of u", "range of u_at_home", "u at probes", "u_at_home at probes", "mass"]
    assert list(shown)[:6] == [*titles, "mass error of u"]
    assert curves(shown["u at probes"]) == probes
    assert curves(shown["u_at_home at probes"]) == {"gate": [8, 9]}
    assert set(curves(shown["mass"])) == {"u", "u_at_home"}


def test_a_long_legend_covers_no_curve():
    axes = panels(**{f"u_flux_part_{n}": [n, 3 - n] for n in range(4)})["flux of u"]
    axes.figure.draw_without_rendering()
    assert axes.get_legend().get_window_extent().y0 > axes.transData.transform((0, 3))[1]


def test_names_stay_text():
    names = ["_inlet", "$5 to $6", r"$\nonsense{$"]
    figure = panels(**{f"u_at_{name}": [1, 2] for name in names})["mass"].figure
    figure.savefig(picture := StringIO(), format="svg")
    assert {*names} <= {*re.findall(r">([^<]*)</text>", picture.getvalue())}


@pytest.mark.parametrize("change", [0, 2e-15, 3e-6, 0.02])
def test_the_ticks_of_a_nearly_constant_mass_are_short_and_true(change):
    axes = panels(mass=[8.0123, 8.0123 + change])["mass"]
    label = axes.get_ylabel().translate(str.maketrans("\N{MINUS SIGN}⁻⁶", "--6"))
    offset, exponent = re.fullmatch(r"\(?mass(?: - ([\d.]+))?\)?(?: / 10(.+))?", label).groups("0")
    ticks = [tick.get_text().replace("\N{MINUS SIGN}", "-") for tick in axes.get_yticklabels()]
    assert len({*ticks}) == len(ticks) >= 3
    assert max(map(len, ticks)) <= 5
    read = float(offset) + np.array(ticks, float) * 10.0 ** int(exponent)
    np.testing.assert_allclose(read, axes.get_yticks(), rtol=1e-14)
    assert np.ptp(axes.get_ylim()) > 1e-6


@pytest.mark.parametrize(("peak", "scale"), [(20.0, "linear"), (1e9, "log")])
def test_diagnostics_show_the_nodes_and_a_soaring_peak_on_a_logarithmic_scale(peak, scale):
    shown = panels(u_max=[10, peak], nodes=[50, 70])
    assert shown["range of u"].get_yscale() == scale
    assert list(shown["mesh nodes"].lines[0].get_ydata()) == [50, 70]
