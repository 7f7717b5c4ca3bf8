"""The bundled cases against exact solutions, and finite-volume solves with SciPy's BDF."""

import json
from pathlib import Path

import numpy as np
import pytest
import pyvista
from launch import COMMAND, python

NO_PICTURE = ("--set", "output.picture=false")


def results(folder):
    """The summary, and a function that gives a field at some x in the last frame."""
    series = pyvista.PVDReader(folder / "fields.pvd")
    series.set_active_time_value(series.time_values[-1])
    grid = series.read()[0]
    order = np.argsort(grid.points[:, 0])

    def at(name, *x):
        return list(np.interp(x, grid.points[order, 0], grid[name][order]))

    return json.loads((folder / "summary.json").read_text()), at


@pytest.fixture
def run(chemotaxis):
    def run(name, *more):
        assert chemotaxis("run", name, "--out", name, *NO_PICTURE, *more).err == ""
        return results(Path(name))

    return run


@pytest.mark.slow
def test_invasion_is_right_when_resumed_on_other_ranks(tmp_path):
    case = (*COMMAND, "run", "invasion", "--out", tmp_path, *NO_PICTURE)
    assert python(*case, "--set", "time.end=0.4", ranks=2).stderr == ""
    resumed = python(*case, "--resume")
    assert ("from t = 0.4" in resumed.stdout, resumed.stderr) == (True, "")
    summary, at = results(tmp_path)
    found = at("cells", 0, 0.2, 0.4, 0.5) + at("matrix", 0.5)
    found += [summary[f"{name}_mass"] for name in ("cells", "matrix", "enzyme")]
    expected = [0.3568, 0.1674, 0.06036, 0.07879, 0.5506, 0.088623, 0.50962, 0.13293]
    np.testing.assert_allclose(found, expected, rtol=5e-3)


def test_the_band_travels_at_its_exact_speed_and_shape(run):
    _, at = run("travelling_band")
    s = 1 / (1 + np.exp(3 - (x := np.linspace(0, 6, 13))))
    np.testing.assert_allclose(at("substrate", *x), s, rtol=5e-3)
    np.testing.assert_allclose(at("bacteria", *x), s * (1 - s), rtol=5e-3)


def test_pursuit_is_right(run):
    _, at = run("pursuit")
    np.testing.assert_allclose(at("predators", 0, 1, 2), [1.1390, 1.9758, 2.4171], rtol=5e-3)
    np.testing.assert_allclose(at("prey", 0, 1, 2), [0.3922, 0.5087, 0.4896], rtol=5e-3)


def test_the_pattern_has_the_values_of_a_spectral_solution(chemotaxis):
    chemotaxis("run", "pattern", "--out", "out", *NO_PICTURE, "--set", "output.every=6")
    series = pyvista.PVDReader("out/fields.pvd")
    series.set_active_time_value(6)
    grid = series.read()[0]
    places = [(0, 0, 0), (4, 4, 0), (2, 6, 0), (8, 0, 0)]
    found = grid["u"][[grid.find_closest_point(place) for place in places]]
    np.testing.assert_allclose(found, [1.254, 1.364, 1.115, 0.2751], rtol=1e-2)


def test_competitors_coexist_in_a_pattern(run):
    summary, _ = run("competition", "--cells", 32)
    assert summary["keen_max"] > 3 * summary["keen_min"]
    assert min(summary["keen_mass"], summary["idle_mass"]) > 0.2 * 6**2


@pytest.mark.slow
def test_angiogenesis_is_right(run):
    summary, at = run("angiogenesis")
    found = [*at("vessels", 0.4, 0.5, 0.7, 0.9), summary["vessels_mass"], summary["factor_mass"]]
    np.testing.assert_allclose(found, [0.599, 0.5279, 0.1378, 0.4776, 0.271, 0.4324], rtol=1e-2)


def test_cells_cross_the_chamber_and_none_leave(run):
    summary, at = run("gradient_chamber")
    assert summary["cells_mass"] == pytest.approx(np.sqrt(np.pi / 20), rel=2e-3)
    assert at("cells", 1.5) > 10 * np.array(at("cells", 0.5))
    assert summary["attractant_flux_well"] > -summary["attractant_flux_left"] > 0


def test_the_channel_takes_in_what_its_current_carries(run):
    summary, _ = run(
        "channel", "--set", "mesh.cells=[36, 12]", "--set", "fields.bacteria.taxis.food=0"
    )
    assert summary["bacteria_flux_left"] == pytest.approx(2 / 3, rel=1e-2)
    assert summary["food_flux_pores"] > -summary["food_flux_right"] > 0
