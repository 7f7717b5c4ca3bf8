"""Orders in space and time, adaptive steps, and the rules that end a run."""

import numpy as np
import pytest
import ufl
from dolfinx import mesh
from problems import MESHES, WORLD, integral, simulation

import chemotaxis_fenicsx as cf
from benchmarks import studies
from benchmarks.meshes import centred_square


@pytest.mark.parametrize(("kind", "counts"), [("skewed", (16, 32)), ("tetrahedra", (8, 16))])
def test_afc_keeps_its_order_on_meshes_that_are_not_acute(kind, counts):
    found = studies.mesh_order(kind, counts)
    assert found["extra diffusion"] > 0.1
    assert min(found["orders"]) >= 1.8


def test_a_nonlinear_model_is_of_second_order_in_space():
    assert min(studies.mesh_order("regular", (16, 32), studies.NONLINEAR)["orders"]) >= 1.9


@pytest.mark.parametrize("data", ["smooth", "zeros", "tails"])
def test_bdf2_is_of_second_order_with_variable_steps(data):
    assert min(studies.time_order(data, (40, 80))["orders"]) >= 1.9


def decaying(**settings):
    """On this mesh the nodal values of cos(pi x) decay at a rate that is known exactly."""
    model, domain = cf.KellerSegel(sensitivity=0), MESHES["interval"]()
    sim = cf.Simulation(domain, model, lambda x: 1 + np.cos(np.pi * x[0]), 1.0, **settings)
    wave, rate = sim.u.x.array - 1, (24 * np.sin(np.pi / 24)) ** 2
    return sim, lambda: abs(sim.u.x.array - 1 - wave * np.exp(-rate * sim.t)).max()


def test_bdf2_damps_stiff_modes():
    sim, error = decaying(time_order=2)
    sim.run(1e4, 1e3)
    assert error() < 1e-9


@pytest.mark.parametrize("order", [1, 2])
def test_the_error_follows_rtol_as_the_order_says(order):
    errors, tolerances = [], (1e-4, 1e-6)
    for rtol in tolerances:
        sim, error = decaying(time_order=order)
        sim.run(0.1, rtol=rtol)
        errors.append(error())
    # Local errors of size rtol add up to rtol^(p / (p + 1)).
    assert cf.observed_orders(errors, tolerances) == [pytest.approx(order / (order + 1), abs=0.07)]


def test_a_step_across_a_sudden_change_is_rejected():
    def pulse(x, t):
        return 50 * ufl.conditional(t > 0.5, x[0], 0)

    sim = cf.Simulation(MESHES["interval"](), cf.KellerSegel(cell_source=pulse), 1.0, 1.0)
    assert sim.run(0.6, rtol=1e-4).rejected_steps > 0
    assert sim.diagnostics()["mass"] == pytest.approx(1 + 25 * 0.1, rel=1e-3)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_adaptive_steps_find_a_dose_even_if_there_was_nothing_before(start, order):
    model = cf.KellerSegel(cell_source=lambda x, t: ufl.conditional(abs(t - 5.5) < 0.1, 5, 0))
    sim = cf.Simulation(MESHES["interval"](), model, start, start, time_order=order)
    sim.run(10)
    assert sim.diagnostics()["mass"] == pytest.approx(start + 1, rel=0.005)


def test_adaptive_steps_go_on_when_an_elliptic_signal_jumps():
    sim = simulation(cf.KellerSegel(signal_time_scale=0), kind="interval")
    sim.run(0.1)
    sim.u.x.array[:] /= 2
    sim.run(0.2)
    assert integral(sim.c, sim.mesh) == pytest.approx(integral(sim.u, sim.mesh))


def test_a_graded_mesh_follows_the_collapse():
    found = studies.collapse(100, grading=3.5)
    assert found["nodes"] <= 321**2 / 10
    assert found["steps"] <= 400
    assert (abs(found["off"]) <= [0.002, 0.015]).all()


def test_a_blob_spreads_below_the_critical_mass_and_collapses_above_it():
    below, above = (studies.critical_mass(0.05, share) for share in (0.8, 1.2))
    assert below["stop"] == "t_end"
    assert below["last peak"] < below["first peak"] / 2
    assert above["stop"] == "unresolved"
    assert above["last peak"] > 2 * above["first peak"]


def test_blow_up_gives_time_and_place_and_no_blow_up_time():
    def u0(x):
        return 840 * np.exp(-84 * (x[0] ** 2 + x[1] ** 2))

    stops = []
    for cells in (48, 96):
        sim = cf.Simulation(centred_square(WORLD, cells), cf.KellerSegel(), u0, lambda x: u0(x) / 2)
        result = sim.run(1e-3, rtol=1e-2, observers=[cf.BlowUp()])
        assert result.reason == "unresolved"
        for part in (f"t = {sim.t:.6g}", "(0, 0)", "not a blow-up time"):
            assert part in result.message
        stops.append(result.t)
    assert stops[0] < stops[1]


def test_steady_state_ends_the_run_at_the_uniform_state():
    sim = simulation(cf.KellerSegel())
    result = sim.run(1000, 0.5, observers=[cf.SteadyState(1e-7)])
    assert result.reason == "steady_state"
    assert result.t < 50
    np.testing.assert_allclose(sim.c.x.array, sim.diagnostics()["mass"], rtol=1e-6)


def test_a_signal_that_is_used_up_is_steady():
    sim = simulation(cf.presets.consumption(), kind="interval")
    assert sim.run(100, 0.5, observers=[cf.SteadyState()]).reason == "steady_state"


def test_a_slowly_growing_instability_is_no_steady_state():
    model = cf.KellerSegel(cell_diffusion=0.1, sensitivity=5)
    domain = mesh.create_unit_interval(WORLD, 32)
    u0, c0 = (lambda x, a=a: 1 + a * np.cos(np.pi * x[0]) for a in (1e-4, 1e-4 / 13.5))
    sim = cf.Simulation(domain, model, u0, c0)  # The mode that grows at the rate 2.66.
    assert sim.run(1, 0.01, observers=[cf.SteadyState(1e-3)]).reason == "t_end"


@pytest.mark.parametrize(("control", "order"), [({"rtol": 1e-4}, 2), ({"dt": 0.01}, 1)])
def test_adaptive_steps_default_to_bdf2_and_fixed_ones_to_backward_euler(control, order):
    found = {}
    for stated in (None, 1, 2):
        sim, error = decaying(**{"time_order": stated} if stated else {})
        sim.run(0.1, **control)
        found[stated] = error()
    assert found[None] == found[order]
    assert found[2] < found[1] / 3
