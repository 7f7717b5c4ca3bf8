"""The problems of published.py, with each kind of scheme and of step, and on three ranks."""

import json

import numpy as np
import published
import pytest
import ufl
from launch import python
from published import adhering, line

import chemotaxis_fenicsx as cf


@pytest.fixture(scope="module")
def alone():
    return published.findings()


@pytest.mark.slow
def test_each_is_right_to_half_a_percent_and_each_blow_up_time_to_a_tenth_of_that(alone):
    for name, (found, right) in alone.items():
        assert found == pytest.approx(right, rel=5e-4 if name == "collapses" else 5e-3), name


@pytest.mark.slow
def test_three_ranks_agree_with_one(alone, tmp_path):
    python(published.__file__, tmp_path / "found.json", ranks=3)
    for name, (found, _) in json.loads((tmp_path / "found.json").read_text()).items():
        assert found == pytest.approx(alone[name][0], rel=1e-4), name


@pytest.mark.parametrize(
    "settings",
    [
        {"degree": 4, "stepping": "imex"},
        {"degree": 4, "stepping": "implicit"},
        {"degree": 4, "solver": "snes"},
        {"degree": 3, "adapt": 1e-5},
    ],
    ids=["imex", "implicit", "snes", "adapt"],
)
@pytest.mark.parametrize("name", ["adhesion", "oxygen", "growing_line", "vessel", "passaging"])
def test_each_feature_works_with_each_kind_of_step_and_with_adapt(name, settings):
    if name == "oxygen" and "adapt" in settings:
        settings = settings | {"cells": 16}
    found, right = getattr(published, name)(**settings)
    assert found == pytest.approx(right, rel=5e-3)


def test_afc_is_of_second_order_on_the_adhesion_case():
    def at_the_end(cells, **settings):
        (sim := adhering(cells, **settings)).run(3, rtol=1e-7)
        return sim.fields["u"]

    truth, counts = at_the_end(200, degree=4), [200, 400, 800]
    errors = [cf.error_norms(at_the_end(cells), truth).l2 for cells in counts]
    assert min(cf.observed_orders(errors, 1 / np.array(counts))) > 1.9


def test_afc_is_of_second_order_on_a_ball():
    """u = 1 + exp(-t) (1 - r^2)^2 follows the fixed signal c = r^2 - r^4 / 2."""

    def exact(r, t):
        return 1 + ufl.exp(-t) * (1 - r**2) ** 2

    def source(x, t):
        r, fading = x[0], ufl.exp(-t)
        laplacian, slope = fading * (20 * r**2 - 12), -4 * r * fading * (1 - r**2)
        pull = slope * 2 * (r - r**3) + exact(r, t) * (6 - 10 * r**2)
        return 1 - exact(r, t) - laplacian + pull

    model = cf.Model({"u": cf.Field(diffusion=1, taxis={"c": 1}, source=source), "c": cf.Field()})
    start = {"u": lambda x: 1 + (1 - x[0] ** 2) ** 2, "c": lambda x: x[0] ** 2 - x[0] ** 4 / 2}
    errors, counts, r = [], [20, 40, 80], np.linspace(0.005, 0.995, 67)
    for cells in counts:
        sim = cf.Simulation(line(cells), model, start, symmetry="spherical")
        sim.run(0.5, rtol=1e-8)
        found = np.array([sim.values_at(place)["u"] for place in r])
        errors.append(np.linalg.norm(r * (found - 1 - np.exp(-0.5) * (1 - r**2) ** 2)))
    assert min(cf.observed_orders(errors, 1 / np.array(counts))) > 1.9
