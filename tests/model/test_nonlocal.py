"""Nonlocal terms against integrals that are known."""

import numpy as np
import pytest
from dolfinx import mesh
from published import WORLD, competing, finished, line
from scipy import integrate, special

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.meshes.shapes import create_shape, distribute


def sensed(domain, term, u=1.0, **keywords):
    model = cf.Model({"u": cf.Field(diffusion=1), "w": term})
    return cf.Simulation(domain, model, {"u": u}, **keywords)


@pytest.mark.parametrize(
    ("shape", "cells", "place", "volume"),
    [
        ("interval", [50], [0.5], 0.6),
        ("interval", [50], [0.1], 0.4),
        ("rectangle", [30, 20], [0.0, 0.0], np.pi * 0.09 / 4),
        ("box", [16, 16, 16], [0.5, 0.5, 0.0], 2 * np.pi * 0.027 / 3),
    ],
)
def test_a_ball_is_cut_by_the_walls(shape, cells, place, volume):
    box = create_shape(WORLD, shape, cells, [0.0] * len(cells), [1.0] * len(cells))
    found = sensed(box, cf.Nonlocal("u", radius=0.3)).values_at(place)["w"]
    assert found == pytest.approx(volume, rel=2e-3)


def test_on_a_round_mesh_it_is_the_integral_over_that():
    term = cf.Nonlocal("u", kernel=lambda r: np.exp(-r))
    sim = sensed(create_shape(WORLD, "disk", 40), term, lambda x: x[0] ** 2 + x[1] ** 2, degree=2)
    exact = 2 * np.pi * integrate.quad(lambda r: r**3 * np.exp(-r), 0, 1)[0]
    assert sim.values_at([0, 0])["w"] == pytest.approx(exact, rel=2e-3)


def test_an_average_of_a_uniform_field_is_that_field_at_the_walls_too():
    term = cf.Nonlocal("u", radius=0.3, average=True)
    assert sensed(create_shape(WORLD, "disk", 16), term, 3.0).fields["w"].x.array == pytest.approx(
        3
    )


def test_a_kernel_that_jumps_converges_at_fourth_order_on_a_wave():
    def error(cells):
        sim = sensed(
            line(cells),
            cf.Nonlocal("u", radius=0.37),
            lambda x: 1 + np.cos(2 * np.pi * x[0]),
            periodic=["x"],
            degree=4,
        )
        return abs(sim.values_at(0)["w"] - 0.74 - np.sin(0.74 * np.pi) / np.pi)

    assert error(8) < 1e-5 and error(16) < error(8) / 14


def test_with_no_radius_the_distance_is_the_shortest_across_periodic_sides():
    sim = sensed(line(32), cf.Nonlocal("u", kernel=lambda r: r), periodic=["x"])
    assert sim.fields["w"].x.array == pytest.approx(0.25)


@pytest.mark.parametrize("settings", [{}, {"degree": 3}, {"degree": 3, "stepping": "imex"}])
def test_an_integral_over_the_domain_limits_a_growth(settings):
    """The mass follows M' = M (1 - M)."""
    field = cf.Field(diffusion=0.1, reaction=lambda u, all_: u * (1 - all_))
    model = cf.Model({"u": field, "all_": cf.Nonlocal("u")})
    sim = cf.Simulation(line(8), model, {"u": lambda x: 0.2 * x[0]}, **settings)
    row = finished(sim, 2).diagnostics()
    assert row["u_mass"] == pytest.approx(1 / (1 + 9 * np.exp(-2)), rel=3e-4)
    assert row["all__max"] == pytest.approx(row["u_mass"], rel=1e-6)


def test_a_mean_takes_the_place_the_symmetry_and_the_growth():
    term = cf.Nonlocal(lambda u, x: u * x[0], average=True)
    sim = sensed(line(8), term, symmetry="spherical", growth=lambda t: 1 + t)
    assert sim.values_at(0)["w"] == pytest.approx(0.75)
    sim.run(1)
    assert sim.values_at(0)["w"] == pytest.approx(2 * 0.75 / 8)


def test_the_radius_stays_as_it_is_while_the_domain_grows():
    sim = sensed(line(40), cf.Nonlocal("u", radius=0.2), growth=lambda t: 1 + t)
    sim.run(1)
    assert sim.values_at(1)["w"] == pytest.approx(0.4 / 2, rel=1e-6)


@pytest.mark.parametrize("settings", [{}, {"degree": 2}])
@pytest.mark.filterwarnings("ignore:.*moved over")
def test_births_at_a_distance_keep_the_sign_where_there_is_nothing(settings):
    field = cf.Field(diffusion=1e-3, reaction=lambda u, w: w**0.5 * w - u)
    model = cf.Model({"u": field, "w": cf.Nonlocal("u", radius=0.1, average=True)})
    start = {"u": lambda x: np.maximum(1 - 100 * x[0] ** 2, 0) ** 2}
    finished(cf.Simulation(line(100), model, start, **settings), 0.5, rtol=1e-3)


def test_growth_rates_know_the_kernel():
    k = np.array([0.5, 8.1563, 20.0])
    for dimension, gain in ((1, np.sin(k / 2) / (k / 2)), (2, 4 * special.j1(k / 2) / k)):
        found = cf.growth_rates(competing(0.00296912), k, u=1, dimension=dimension)
        assert found == pytest.approx(-0.00296912 * k**2 - gain, abs=1e-9)
    gaussian = cf.Nonlocal("u", kernel=lambda r: np.exp(-(r**2)))
    model = cf.Model({"u": cf.Field(diffusion=1, taxis={"w": 2}), "w": gaussian})
    exact = k**2 * (6 * np.pi**1.5 * np.exp(-(k**2) / 4) - 1)
    assert cf.growth_rates(model, k, u=3, dimension=3) == pytest.approx(exact, rel=1e-6)


def test_a_radius_below_a_cell_gets_a_notice():
    with pytest.warns(cf.AccuracyWarning, match='radius of "w" is 0.05.*below the width of a cell'):
        sensed(line(10), cf.Nonlocal("u", radius=0.05))


@pytest.mark.parametrize(
    ("term", "keywords", "words"),
    [
        (cf.Nonlocal("v"), {}, "no other field"),
        (cf.Nonlocal(lambda w: w), {}, 'asks for "w"'),
        (cf.Nonlocal("u", radius=0), {}, "radius .* must be positive"),
        (cf.Nonlocal("u", lambda r: np.sqrt(0.1 - r), 0.3), {}, "kernel .* must be finite"),
        (cf.Nonlocal("u", lambda r: 1 if r < 1 else 0, 0.3), {}, "must use NumPy"),
        (cf.Nonlocal("u", lambda r: 1 / r, 0.3), {}, "has no integral"),
        (cf.Nonlocal("u", -1, 0.3, True), {}, "gives no average"),
        (cf.Nonlocal("u", radius=0.3), {"symmetry": "polar"}, "does not combine with a symmetry"),
    ],
)
def test_a_term_that_makes_no_sense_is_refused(term, keywords, words):
    with pytest.raises(cf.InputError, match=words):
        sensed(mesh.create_unit_interval(WORLD, 10), term, **keywords)


def test_round_off_seeds_no_population_ahead_of_a_front():
    field = cf.Field(diffusion=0.01, reaction=lambda u, w: w * (1 - u))
    model = cf.Model({"u": field, "w": cf.Nonlocal("u", radius=1, average=True)})
    sim = cf.Simulation(line(600, 0, 150), model, {"u": lambda x: 1.0 * (x[0] < 1)})
    sim.run(45, rtol=1e-3)
    assert sim.values_at(30)["u"] > 0.99 and sim.values_at(100)["u"] < 1e-30


def test_a_short_kernel_is_right_on_a_long_ring():
    angles = 2 * np.pi * np.arange(1000) / 1000
    cells = np.column_stack([np.arange(1000), (np.arange(1000) + 1) % 1000])
    ring = distribute(WORLD, lambda: (np.column_stack([np.cos(angles), np.sin(angles)]), cells))
    found = sensed(ring, cf.Nonlocal("u", radius=0.02)).fields["w"].x.array
    assert found == pytest.approx(0.04, rel=0.01)


def test_a_domain_that_outgrows_the_radius_gets_the_notice():
    sim = sensed(line(20), cf.Nonlocal("u", radius=0.2), growth=lambda t: 1 + t)
    with pytest.warns(cf.AccuracyWarning, match="may be far off"):
        sim.run(9, 1)
