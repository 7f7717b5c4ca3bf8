"""Meshes that stand for a body of revolution, and domains that grow, against exact solutions."""

import math

import numpy as np
import pytest
import pyvista
import ufl
from dolfinx import mesh
from published import WORLD, finished, line
from scipy import integrate, special

import chemotaxis_fenicsx as cf

SCHEMES = pytest.mark.parametrize(
    ("cells", "settings"),
    [
        (32, {}),
        (32, {"scheme": "galerkin"}),
        (6, {"degree": 3, "stepping": "implicit"}),
        (6, {"degree": 3, "stepping": "imex"}),
    ],
    ids=["afc", "galerkin", "implicit", "imex"],
)


def one(**terms):
    return cf.Model({"u": cf.Field(**terms)})


def square(cells):
    return mesh.create_unit_square(WORLD, cells, cells)


@SCHEMES
def test_a_bessel_mode_decays_in_a_cylinder(cells, settings):
    k = special.jn_zeros(1, 1)[0]
    start = {"u": lambda x: 2 + special.j0(k * x[0]) * np.cos(np.pi * x[1])}
    sim = cf.Simulation(square(cells), one(diffusion=1), start, symmetry="axial", **settings)
    finished(sim, 0.04, rtol=1e-5)
    exact = special.j0(k / 2) * np.exp(-0.04 * (k**2 + np.pi**2))
    assert sim.values_at([0.5, 0])["u"] - 2 == pytest.approx(exact, rel=1e-2)
    assert sim.diagnostics()["mass"] == pytest.approx(2 * np.pi, rel=1e-3)


@SCHEMES
@pytest.mark.parametrize(
    ("symmetry", "area", "volume"),
    [("polar", 4 * np.pi, 3 * np.pi), ("spherical", 16 * np.pi, 28 * np.pi / 3)],
)
def test_masses_and_fluxes_are_those_of_the_whole_shell(symmetry, area, volume, cells, settings):
    model = one(diffusion=1, source=2, boundary={"right": cf.Flux(3)})
    sim = cf.Simulation(line(cells, 1, 2), model, {"u": 1}, symmetry=symmetry, **settings)
    row = finished(sim, 0.1, rtol=1e-3).diagnostics()
    assert row["u_flux_right"] == pytest.approx(3 * area)
    assert row["mass"] == pytest.approx(1.2 * volume + 0.3 * area)


@SCHEMES
def test_a_flow_without_divergence_in_the_body_leaves_a_uniform_density(cells, settings):
    sides = {"all": cf.Value(1)}
    model = one(diffusion=0.1, velocity=lambda x: [x[0], -2 * x[1]], boundary=sides)
    sim = cf.Simulation(square(cells // 2), model, {"u": 1}, symmetry="axial", **settings)
    sim.run(0.2, 0.05)
    assert sim.fields["u"].x.array == pytest.approx(1, abs=1e-8)


@pytest.mark.filterwarnings("ignore:.*moved over")
def test_restoring_the_sign_keeps_the_mass_of_a_ball():
    start = {"u": lambda x: 1.0 * (x[0] < 0.3)}
    sim = cf.Simulation(line(40), one(diffusion=0.01), start, symmetry="spherical", degree=3)
    first = sim.diagnostics()["mass"]
    assert finished(sim, 0.01, dt=1e-3).diagnostics()["mass"] == pytest.approx(first, rel=1e-13)
    assert sim.statistics.moved_mass > 0


@pytest.mark.parametrize(
    ("domain", "model", "keywords", "words"),
    [
        (lambda: line(4, -1, 1), one(), {"symmetry": "polar"}, "must not be negative"),
        (lambda: line(4), one(), {"symmetry": "polar", "periodic": ["x"]}, "cannot be periodic"),
        (lambda: line(4), one(), {"symmetry": "axial"}, "needs a flat mesh"),
        (lambda: square(2), one(), {"symmetry": "spherical"}, "needs an interval"),
        (lambda: line(4), one(), {"symmetry": "sperical"}, 'Did you mean "spherical"'),
        (
            lambda: line(4),
            one(diffusion=1, boundary={"left": cf.Value(1)}),
            {"symmetry": "polar"},
            "centre or the axis",
        ),
        (
            lambda: line(4),
            one(),
            {"growth": lambda t: t},
            "growth is 0 at t = 0. It must be positive",
        ),
        (lambda: line(4), one(), {"growth": lambda t: 1 - t}, "at t = 1. It must be positive"),
        (lambda: line(4), one(), {"growth": 2}, "must be a function of t"),
        (lambda: line(4), one(), {"growth": lambda t: [1, 1 + t]}, "has 2 factors"),
    ],
)
def test_a_domain_that_makes_no_sense_is_refused(domain, model, keywords, words):
    with pytest.raises(cf.InputError, match=words):
        cf.Simulation(domain(), model, {"u": 1}, **keywords).run(2)


@SCHEMES
def test_each_axis_grows_by_its_own_factor_with_taxis_and_a_matrix_of_diffusion(cells, settings):
    """c is carried along, and u is small, so its wave is that of the linearised equations."""
    fields = {
        "u": cf.Field(diffusion=0.05, taxis={"c": 0.1}),
        "c": cf.Field(diffusion=[[0.02, 0], [0, 0.04]]),
    }
    start = {"u": 1, "c": lambda x: 1 + 1e-3 * np.cos(np.pi * x[0]) * np.cos(np.pi * x[1])}
    growth = [lambda t: 1 + t, lambda t: math.exp(-0.3 * t)]
    sim = finished(
        cf.Simulation(square(cells), cf.Model(fields), start, growth=growth, **settings),
        1,
        rtol=1e-4,
    )

    def rates(t, amounts):
        (u, c), squares = amounts, np.pi**2 / np.array([f(t) for f in growth]) ** 2
        volume = growth[0](t) * growth[1](t)
        return squares.sum() * (0.1 * c / volume - 0.05 * u), -squares @ [0.02, 0.04] * c

    volume = 2 * np.exp(-0.3)
    exact = integrate.solve_ivp(rates, (0, 1), [0, 1e-3], rtol=1e-9, atol=1e-14).y[:, -1]
    found = sim.values_at([0.5, 0.25 * np.exp(-0.3)])
    assert [2 * (found[name] * volume - 1) for name in "uc"] == pytest.approx(exact, rel=1e-2)


@SCHEMES
def test_walls_sources_and_velocities_act_at_the_current_place(cells, settings):
    """A ball of radius 2 + t. Its mass gains the flux times the area, and the integral of r."""
    model = one(diffusion=1, source=lambda x: x[0], boundary={"all": cf.Flux(lambda x: x[0])})
    keywords = {"symmetry": "spherical", "growth": lambda t: 2 + t, **settings}
    sim = cf.Simulation(line(cells), model, {"u": lambda x: x[0]}, **keywords)
    row = finished(sim, 1, rtol=1e-5).diagnostics()
    exact = 16 * np.pi + np.pi * (3**4 - 2**4) + np.pi * (3**5 - 2**5) / 5
    assert (row["mass"], row["u_flux_all"]) == pytest.approx((exact, 4 * np.pi * 27), rel=5e-4)
    # A velocity that undoes that of the growth leaves the density where it is.
    model = one(
        diffusion=0.1, velocity=lambda x, t: [-x[0] / (1 + t)], boundary={"all": cf.Value(1)}
    )
    sim = cf.Simulation(line(cells), model, {"u": 1}, growth=lambda t: 1 + t, **settings)
    assert finished(sim, 1).fields["u"].x.array == pytest.approx(1, rel=1e-4)


def test_a_flux_enters_through_the_current_length_of_a_side():
    model = one(diffusion=1, boundary={"left": cf.Flux(1), "top": cf.Exchange(2, lambda u: u + 1)})
    for settings in ({}, {"degree": 2}):
        sim = cf.Simulation(square(4), model, {"u": 1}, growth=lambda t: (1 + t, 3), **settings)
        assert finished(sim, 1).diagnostics()["mass"] == pytest.approx(3 + 3 + 2 * 1.5, rel=1e-4)


def test_fixed_steps_keep_their_order_on_a_domain_that_grows():
    def error(step):
        model, start = one(reaction=lambda u: -u * u), {"u": 1}
        sim = cf.Simulation(line(2), model, start, growth=lambda t: 1 + t, degree=3, tol=1e-13)
        sim.run(1, step)
        return abs(sim.diagnostics()["mass"] - 1 / (1 + np.log(2)))

    assert error(1 / 64) < error(1 / 32) / 12


def test_frames_and_probes_have_the_true_size(tmp_path):
    keywords = {"growth": lambda t: ufl.exp(t), "probes": {"far": [2.0]}}
    sim = cf.Simulation(line(10), one(), {"u": lambda x: x[0]}, **keywords)
    assert np.isnan(sim.diagnostics()["u_at_far"])
    sim.run(1, observers=[cf.FieldSeries(tmp_path / "fields.pvd", every=1)])
    assert sim.diagnostics()["u_at_far"] == pytest.approx(2 / np.e**2)
    assert pyvista.read(tmp_path / "fields/frame_000001.vtu").points.max() == pytest.approx(np.e)
    assert cf.plot_fields(sim).axes[0].get_xlim() == pytest.approx((0, np.e))
