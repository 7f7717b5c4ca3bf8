"""Fluxes and exchanges that depend on the fields."""

import pytest
import ufl
from dolfinx import mesh
from published import WORLD, finished, line
from scipy import optimize

import chemotaxis_fenicsx as cf

SCHEMES = pytest.mark.parametrize("settings", [{}, {"scheme": "low"}, {"degree": 2}])


@SCHEMES
def test_an_elliptic_field_meets_a_saturating_wall(settings):
    """c is linear, and its slope is the uptake at the wall."""
    sides = {"left": cf.Value(1), "right": cf.Flux(lambda c: -3 * c / (0.1 + c))}
    model = cf.Model({"c": cf.Field(time_scale=0, diffusion=1, boundary=sides)})
    sim = cf.Simulation(mesh.create_unit_square(WORLD, 4, 4), model, {}, **settings)
    wall = optimize.brentq(lambda c: 1 - c - 3 * c / (0.1 + c), 0, 1)
    assert sim.values_at([1, 0.3])["c"] == pytest.approx(wall, rel=1e-6)
    assert sim.diagnostics()["c_flux_right"] == pytest.approx(wall - 1, rel=1e-6)


@SCHEMES
@pytest.mark.parametrize(
    "flux", [lambda u: -50 * u / (1e-3 + u), lambda u: -50 * u**0.5, lambda u: -1e6 * u]
)
@pytest.mark.filterwarnings("ignore:.*moved over")
def test_a_flux_that_vanishes_with_its_field_keeps_its_sign_in_long_steps(flux, settings):
    model = cf.Model({"u": cf.Field(diffusion=0.1, boundary={"all": cf.Flux(flux)})})
    sim = finished(cf.Simulation(line(20), model, {"u": 1}, **settings), 5, dt=0.5)
    assert 0 < sim.diagnostics()["mass"] < 0.05


@SCHEMES
def test_a_flux_that_does_not_vanish_gets_the_warning_of_a_reaction(settings):
    eaten = cf.Field(diffusion=1, boundary={"left": cf.Flux(lambda v: -v)})
    model = cf.Model({"u": eaten, "v": cf.Field()})
    with pytest.warns(
        cf.AccuracyWarning, match='flux of "u" on "left" is negative where "u" is zero'
    ):
        sim = cf.Simulation(line(8), model, {"u": 0.5, "v": 1}, **settings)
    sim.run(1, 0.1)
    assert sim.diagnostics()["mass"] == pytest.approx(-0.5)  # Nothing is clipped.


@pytest.mark.parametrize("settings", [{}, {"degree": 2}, {"degree": 2, "stepping": "imex"}])
def test_a_wall_that_turns_one_field_into_another_keeps_their_sum(settings):
    domain = mesh.create_unit_square(WORLD, 6, 6)

    def turned(a, x):
        return a**2 * (1 + x[1]) * -ufl.FacetNormal(domain)[0]

    first = cf.Field(diffusion=1, boundary={"left": cf.Flux(lambda a, x: -turned(a, x))})
    model = cf.Model({"a": first, "b": cf.Field(diffusion=2, boundary={"left": cf.Flux(turned)})})
    sim = cf.Simulation(domain, model, {"a": 1, "b": 1}, **settings)
    assert sim.diagnostics()["b_flux_left"] == pytest.approx(1.5)
    row = finished(sim, 0.3, dt=0.01).diagnostics()
    assert row["a_mass"] < 0.8 and row["a_mass"] + row["b_mass"] == pytest.approx(2, abs=1e-8)


def test_a_value_still_cannot_depend_on_a_field():
    model = cf.Model({"u": cf.Field(diffusion=1, boundary={"all": cf.Value(lambda u: u)})})
    with pytest.raises(cf.InputError, match="can only be a function of x and t"):
        cf.Simulation(line(4), model, {"u": 1})


def test_a_flux_with_no_value_is_named():
    model = cf.Model({"u": cf.Field(diffusion=1, boundary={"all": cf.Flux(lambda u: 1 / u)})})
    with pytest.raises(cf.SolverError, match='flux of "u" on "all" is not finite'):
        cf.Simulation(line(4), model, {"u": 0}).run(1)


def test_a_wall_that_stops_at_the_capacity_keeps_it():
    wall = {"left": cf.Flux(lambda u: 5 * (1 - u))}
    cells = cf.Field(diffusion=0.05, taxis={"c": lambda u: 3 * (1 - u)}, boundary=wall)
    model = cf.Model({"u": cells, "c": cf.Field()})
    sim = cf.Simulation(line(30), model, {"u": 0.3, "c": lambda x: x[0]})
    assert 0.99 < finished(sim, 3, dt=0.1).diagnostics()["u_max"] <= 1
