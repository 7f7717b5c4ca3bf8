"""IMEX steps, and the choice between them and implicit ones. As a script, some on its ranks."""

import json
import sys

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from higher import lowest
from launch import python
from scipy.integrate import solve_ivp

import chemotaxis_fenicsx as cf
from benchmarks import ours
from benchmarks.problems import COLLAPSE, COSINE, CUBE, PATTERN

WORLD = MPI.COMM_WORLD
IMEX = {"degree": 4, "stepping": "imex"}


def line(fields, initial, cells=12, **settings):
    domain = mesh.create_unit_interval(WORLD, cells)
    return cf.Simulation(domain, cf.Model(fields), initial=initial, **IMEX | settings)


def wave(x):
    return 1 + 0.5 * np.cos(np.pi * x[0])


def manufactured(time_order, time_scale=1):
    """With taxis, a nonlinear reaction, a decay, and sources."""
    exact = {
        "u": lambda x, t: 2 + ufl.cos(np.pi * x[0]) * ufl.cos(3 * t),
        "c": lambda x, t: 3 + ufl.cos(np.pi * x[0]) * ufl.sin(2 * t + 1),
    }
    fields = {
        "u": cf.Field(diffusion=0.5, taxis={"c": 0.3}, reaction=lambda u: 0.2 * u * (1 - u)),
        "c": cf.Field(diffusion=1, reaction=lambda u, c: u - c, time_scale=time_scale),
    }
    domain = mesh.create_unit_interval(WORLD, 40)
    x = ufl.SpatialCoordinate(domain)
    model = cf.with_exact_solution(cf.Model(fields), exact)
    initial = {name: exact[name](x, 0.0) for name in exact if name == "u" or time_scale}
    sim = cf.Simulation(domain, model, initial=initial, time_order=time_order, **IMEX)
    return sim, lambda: cf.error_norms(sim.fields["u"], exact["u"](x, sim.t)).l2


@pytest.mark.parametrize("time_scale", [1, 0])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_fixed_steps_have_their_order(order, time_scale):
    errors = []
    for dt in (1 / 40, 1 / 80):
        sim, error = manufactured(order, time_scale)
        assert "imex" in sim.run(1, dt).stepping
        errors.append(error())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.35)


@pytest.mark.parametrize("every", [None, 0.013, 0.17])
def test_the_error_follows_rtol_wherever_steps_must_land(every):
    for rtol in (1e-4, 1e-7):
        sim, error = manufactured(4)
        sim.run(1, rtol=rtol, observers=[cf.Observer(every=every)] if every else [])
        assert error() < 10 * rtol


def test_auto_solves_once_a_field_and_step_and_gives_the_spectral_values():
    sim = ours.simulation(COSINE, 10, degree=4)
    result = sim.run(COSINE.end, rtol=1e-6)
    assert (result.stepping, result.linear_iterations) == ("imex", 2 * result.iterations)
    assert result.iterations <= result.steps + 2 * result.rejected_steps + 1
    assert sim.values_at([0.25, 0.75])["u"] == pytest.approx(0.933762921, rel=2e-5)
    assert result.mass_drift < 1e-13


@pytest.mark.parametrize(
    ("settings", "dt"),
    [({}, 0.01), ({"tol": 1e-8}, None), ({"solver": "snes"}, None), ({"degree": 1}, None)],
)
def test_auto_is_implicit_for_fixed_steps_for_afc_and_for_a_tuned_solve(settings, dt):
    sim = ours.simulation(COSINE, 4, **{"degree": 2} | settings)
    assert sim.run(0.02, dt).stepping == "implicit"


def binding(rate, **settings):
    def bound(a, b, c):
        return rate * (a * b - c)

    fields = {
        "a": cf.Field(diffusion=1, reaction=lambda a, b, c: -bound(a, b, c)),
        "b": cf.Field(diffusion=0.1, reaction=lambda a, b, c: -bound(a, b, c)),
        "c": cf.Field(reaction=bound),
    }
    return line(fields, {"a": wave, "b": 1, "c": 0.1}, **settings)


def exchange(rate, **settings):
    fields = {
        "a": cf.Field(diffusion=1, reaction=lambda a, c: rate * (c - 2 * a)),
        "c": cf.Field(diffusion=0.1, taxis={"a": 0.1}, reaction=lambda a, c: rate * (2 * a - c)),
    }
    return line(fields, {"a": wave, "c": 0.1}, **settings)


@pytest.mark.parametrize("make", [binding, exchange])
def test_mass_that_reactions_only_move_is_kept(make):
    sim = make(3)
    before = sim.diagnostics()
    assert sim.run(1, rtol=1e-3, observers=[cf.Observer(every=0.07)]).stepping == "imex"
    after = sim.diagnostics()
    assert abs(after["c_mass"] - before["c_mass"]) > 0.1
    totals = [row["a_mass"] + row["c_mass"] for row in (before, after)]
    assert totals[1] == pytest.approx(totals[0], rel=1e-13)


def steady(**settings):
    model = cf.KellerSegel(cell_diffusion=1, sensitivity=3, growth=lambda u, c: u * (1 - u))
    return cf.Simulation(
        mesh.create_unit_interval(WORLD, 8), model, wave, 0.5, degree=4, **settings
    )


@pytest.mark.parametrize(
    ("make", "end"), [(steady, 1e4), (lambda **k: binding(1e5, **k), 1)], ids=["steady", "binding"]
)
def test_auto_leaves_imex_steps_where_stability_limits_them(make, end):
    auto, implicit = (make(stepping=name) for name in ("auto", "implicit"))
    assert auto.run(end).iterations < 1.3 * implicit.run(end).iterations
    for name, field in implicit.fields.items():
        np.testing.assert_allclose(auto.fields[name].x.array, field.x.array, rtol=1e-3)


def test_auto_comes_back_once_a_reaction_is_no_longer_stiff():
    def rate(u, t, exp):
        return 1e4 * exp(-20 * t) * (1 - u**2) + 0.5 * u * (2 - u)

    field = cf.Field(diffusion=1, reaction=lambda u, t: rate(u, t, ufl.exp))
    sim = line({"u": field}, {"u": 0.5}, cells=2, stepping="auto")
    assert "implicit" in sim.run(0.3, rtol=1e-6).stepping
    sim.run(3, rtol=1e-6, max_step=0.01)
    assert sim.run(4, rtol=1e-6).stepping == "imex"
    truth = solve_ivp(lambda t, u: rate(u, t, np.exp), (0, 4), [0.5], "Radau", rtol=1e-10, atol=0)
    assert sim.values_at([0.5])["u"] == pytest.approx(truth.y[0, -1], rel=2e-5)


@pytest.mark.filterwarnings("ignore:.*too coarse")
@pytest.mark.parametrize("stepping", ["imex", "auto"])
def test_a_mesh_that_is_too_coarse_keeps_the_sign_and_the_mass(stepping):
    sim, least = ours.simulation(COLLAPSE, 8, degree=2, stepping=stepping), []
    result = sim.run(1e-4, rtol=1e-3, observers=[lambda sim: least.append(lowest(sim))])
    assert result.moved_mass > 0.01 and result.mass_drift < 1e-12 and min(least) > -1e-13


def test_open_boundaries_reach_the_exact_profile_and_report_its_fluxes():
    sides = {"left": cf.Value(1.8), "right": cf.Exchange(3, 0)}
    sim = line({"u": cf.Field(diffusion=1, reaction=lambda u: -4 * u, boundary=sides)}, {"u": 1.8})
    result = sim.run(6, rtol=1e-6)
    mix = (2 * np.sinh(2) + 3 * np.cosh(2)) / (2 * np.cosh(2) + 3 * np.sinh(2))
    end = 1.8 * (np.cosh(2) - mix * np.sinh(2))
    assert "imex" in result.stepping and result.mass_drift < 1e-12
    assert sim.values_at([1])["u"] == pytest.approx(end, rel=1e-6)
    assert sim.diagnostics()["u_flux_left"] == pytest.approx(3.6 * mix, rel=1e-6)
    assert sim.diagnostics()["u_flux_right"] == pytest.approx(-3 * end, rel=1e-6)


def test_an_elliptic_field_matches_the_state_of_each_step():
    model = cf.KellerSegel(signal_time_scale=0, growth=lambda u, c: u * (3 - u))
    sim = cf.Simulation(mesh.create_unit_interval(WORLD, 8), model, wave, **IMEX)
    sim.run(0.5, rtol=1e-2)
    assert sim.diagnostics()["c_mass"] == pytest.approx(sim.diagnostics()["u_mass"], rel=1e-12)


def test_a_changed_constant_reaches_the_matrices():
    domain = mesh.create_unit_interval(WORLD, 8)
    spread, decay = fem.Constant(domain, 1.0), fem.Constant(domain, 1.0)
    model = cf.Model({"u": cf.Field(diffusion=spread, reaction=lambda u: -decay * u)})
    sim = cf.Simulation(domain, model, initial={"u": wave}, **IMEX)
    for spread.value, decay.value in ((1.0, 1.0), (0.2, 1.0), (0.2, -2.0)):
        sim.reset()
        sim.run(0.3, rtol=1e-7)
        exact = np.exp(-0.3 * decay.value) * (1 + 0.5 * np.exp(-0.3 * np.pi**2 * spread.value))
        assert sim.values_at([0])["u"] == pytest.approx(exact, rel=1e-5)


def test_fixed_steps_that_are_unstable_say_so():
    sim = line(
        {"u": cf.Field(diffusion=1, reaction=lambda u: 22 * u * (1 - u))}, {"u": 1.01}, time_order=1
    )
    with pytest.warns(cf.AccuracyWarning, match="IMEX steps of size 0.1 are unstable"):
        sim.run(2, 0.1)


@pytest.mark.parametrize(
    ("field", "words"),
    [
        ({"diffusion": lambda u: u}, 'diffusion of "u" depends on the fields'),
        ({"diffusion": lambda t: 1 + t}, 'diffusion of "u" depends on t'),
        ({"diffusion": 1, "time_scale": lambda x: 1 + x[0]}, "varies in space"),
        ({"diffusion": 1, "time_scale": 0, "reaction": lambda u: 1 - u**2}, "time scale 0"),
    ],
)
def test_a_model_without_constant_matrices_is_refused_or_implicit(field, words):
    with pytest.raises(cf.InputError, match=words):
        line({"u": cf.Field(**field)}, {"u": wave})
    sim = line({"u": cf.Field(**field)}, {"u": wave}, stepping="auto")
    assert sim.run(0.01).stepping == "implicit"


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"degree": 1}, 'scheme="afc"'), ({"solver": "snes"}, "snes"), ({"stepping": "imx"}, "imex")],
)
def test_settings_that_cannot_have_imex_steps_are_refused(settings, words):
    with pytest.raises(cf.InputError, match=words):
        line({"u": cf.Field(diffusion=1)}, {"u": wave}, **settings)


def test_a_case_chooses_its_stepping_and_resumes(chemotaxis):
    flags = ("pattern", "--set", "output.picture=false", "--set", "output.probes.o=[4, 4]")
    chemotaxis("run", *flags, "--set", "solver.stepping=imex", "--set", "time.end=3")
    chemotaxis("run", *flags, "--set", "solver.stepping=imex", "--resume")
    with open("results/pattern/summary.json") as file:
        summary = json.load(file)
    assert summary["stepping"] == "imex" and summary["u_at_o"] == pytest.approx(1.364, rel=5e-3)


def runs():
    """The value at a point and the drift of mass, with each kind of linear solver."""
    sims = {
        "direct": (ours.simulation(PATTERN, 12, **IMEX), [4, 4]),
        "petsc": (ours.simulation(PATTERN, 12, linear_solver="petsc", **IMEX), [4, 4]),
        "adapted": (ours.simulation(PATTERN, 6, adapt=1e-3, **IMEX), [4, 4]),
        "iterative": (ours.simulation(CUBE, 5, **IMEX | {"degree": 3}), [2, 2, 2]),
        "implicit": (ours.simulation(CUBE, 5, degree=3, stepping="implicit"), [2, 2, 2]),
    }
    results = {name: sim.run(1, rtol=1e-4) for name, (sim, _) in sims.items()}
    assert results["iterative"].linear_iterations > 3 * results["iterative"].iterations
    assert all(result.mass_drift < 1e-12 for result in results.values())
    return {name: sim.values_at(point)["u"] for name, (sim, point) in sims.items()}


@pytest.mark.slow
def test_every_linear_solver_gives_one_result_on_one_rank_and_on_three():
    one, three = runs(), json.loads(python(__file__, ranks=3).stdout)
    assert three == pytest.approx(one, rel=5e-4)
    assert three["direct"] == pytest.approx(one["direct"], rel=1e-9)
    assert [one["petsc"], one["adapted"]] == pytest.approx([one["direct"]] * 2, rel=5e-3)
    assert one["iterative"] == pytest.approx(one["implicit"], rel=1e-3)


if __name__ == "__main__":
    test_open_boundaries_reach_the_exact_profile_and_report_its_fluxes()
    test_mass_that_reactions_only_move_is_kept(binding)
    test_auto_leaves_imex_steps_where_stability_limits_them(steady, 1e4)
    if (found := runs()) and WORLD.rank == 0:
        json.dump(found, sys.stdout)
