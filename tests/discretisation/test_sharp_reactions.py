"""Reactions that are far faster than the step, or far sharper than the mesh."""

import numpy as np
import pytest
import ufl
from dolfinx import mesh
from launch import python
from problems import WORLD

import chemotaxis_fenicsx as cf


def oxygen(half, supply, degree, **settings):
    field = cf.Field(
        time_scale=0,
        diffusion=1,
        reaction=lambda a: -50 * a / (half + a),
        boundary={"left": cf.Value(supply)},
    )
    line = mesh.create_unit_interval(WORLD, 100)
    return cf.Simulation(line, cf.Model({"a": field}), degree=degree, **settings)


def first_integral(half):
    """The flux into a tissue that is deep enough to use up all the oxygen."""
    return np.sqrt(100 * (1 - half * np.log1p(1 / half)))


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("half", [1e-4, 1e-8])
def test_an_elliptic_field_with_sharp_uptake_is_found(half, degree):
    flux = oxygen(half, 1, degree).diagnostics()["a_flux_left"]
    assert flux == pytest.approx(first_integral(half), rel=2e-4)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("control", [{"dt": 0.5}, {}], ids=["fixed", "adaptive"])
def test_it_is_found_again_when_its_supply_is_switched_on(control, degree):
    sim = oxygen(1e-4, lambda t: ufl.conditional(t > 0.45, 1, 0), degree, max_halvings=4)
    sim.run(1, **control)
    assert sim.diagnostics()["a_flux_left"] == pytest.approx(first_integral(1e-4), rel=3e-3)


UPTAKES = {  # With the integral from 0 to 1, which gives the flux as in `first_integral`.
    "hill": (lambda a: a**2 / (1e-4 + a**2), 1 - 1e-2 * np.arctan(100)),
    "root": (ufl.sqrt, 2 / 3),
    "saturating": (lambda a: a / (1e-4 + a), 1 - 1e-4 * np.log1p(1e4)),
}


@pytest.mark.filterwarnings("ignore:.*keeping the sign has moved")
@pytest.mark.parametrize("name", UPTAKES)
def test_on_any_ranks_uptake_on_which_newtons_method_cycles_is_solved(name):
    uptake, integral = UPTAKES[name]
    inlet = {"left": cf.Value(1)}
    a = cf.Field(diffusion=1, time_scale=0, reaction=lambda a: -20 * uptake(a), boundary=inlet)
    square = mesh.create_unit_square(WORLD, 12, 12)
    sim = cf.Simulation(square, cf.Model({"a": a}), initial={}, degree=2)
    sim.run(1)
    assert sim.diagnostics()["a_flux_left"] == pytest.approx(np.sqrt(40 * integral), rel=2e-2)


def buffered(rate, inlet):
    def binding(a, c):
        return rate * (a * (1 - c) - 0.01 * c)

    free = cf.Field(diffusion=1, reaction=lambda a, c: -binding(a, c), boundary={"left": inlet})
    model = cf.Model({"a": free, "c": cf.Field(reaction=binding)})
    line = mesh.create_unit_interval(WORLD, 32)
    return cf.Simulation(line, model, initial={"a": 0, "c": 0}, degree=2)


# The expected values are those of finite differences on 400 cells with SciPy's BDF.
@pytest.mark.filterwarnings("ignore:.*keeping the sign has moved")
def test_fast_binding_takes_few_steps_at_higher_degree():
    def binding(a, b, c):
        return 1e6 * (a * b - 0.01 * c)

    loss = {"reaction": lambda a, b, c: -binding(a, b, c)}
    free = cf.Field(diffusion=1, boundary={"left": cf.Flux(5)}, **loss)
    model = cf.Model({"a": free, "b": cf.Field(**loss), "c": cf.Field(reaction=binding)})
    line = mesh.create_unit_interval(WORLD, 32)
    sim = cf.Simulation(line, model, initial={"a": 0, "b": 1, "c": 0}, degree=2)
    assert sim.run(0.1, rtol=1e-5).steps < 800
    assert sim.diagnostics()["a_mass"] == pytest.approx(0.1780, rel=2e-3)


@pytest.mark.filterwarnings("ignore:.*keeping the sign has moved")
@pytest.mark.parametrize("control", [{"dt": 0.01}, {"rtol": 1e-3}], ids=str)
def test_fast_binding_does_not_overfill_its_sites_at_higher_degree(control):
    sim = buffered(1e7, cf.Value(1))
    sim.run(1, **control)
    row = sim.diagnostics()
    assert (row["c_max"], row["a_mass"]) == pytest.approx((1 / 1.01, 0.7706), rel=3e-3)


@pytest.mark.slow
def test_two_ranks_solve_them_too():
    python("-m", "pytest", "-qx", __file__, "-k", "is_found and not fixed or few_steps", ranks=2)


@pytest.mark.parametrize("settings", [{}, {"scheme": "galerkin"}, {"degree": 2}], ids=str)
def test_a_potential_keeps_its_mean_of_zero_if_a_reaction_reads_it(settings):
    cells = cf.Field(diffusion=0.1, taxis={"p": -0.2}, reaction=lambda u, p: u * (5 - p))
    potential = cf.Field(diffusion=1, reaction=lambda u: u, time_scale=0, signed=True)
    square, model = mesh.create_unit_square(WORLD, 6, 6), cf.Model({"u": cells, "p": potential})
    sim = cf.Simulation(
        square, model, initial={"u": lambda x: 1 + x[0] / 100}, time_order=1, **settings
    )
    sim.step(0.01)
    row = sim.diagnostics()
    assert (row["p_mass"], row["u_mass"]) == pytest.approx((0, 1.005 / 0.95), abs=1e-7)
