"""The accuracy of `positive_galerkin`."""

import numpy as np
import pytest
import several_fields
import ufl
from adapted import BLOW_UP_TIME, box, collapse
from dolfinx import mesh
from higher import always
from open_problems import angiogenesis
from scipy.integrate import solve_ivp

import chemotaxis_fenicsx as cf


def error_in_space(cells, degree, model=None):
    """The solution is linear in t, so backward Euler is exact."""

    def wave(x):
        return np.prod([ufl.cos(np.pi * x[axis]) for axis in range(len(cells))])

    exact = {"u": lambda x, t: 2 + (1 + t) * wave(x), "c": lambda x, t: 3 + (t - 1) * wave(x)}
    model = cf.with_exact_solution(model or cf.KellerSegel(), **exact)
    x = ufl.SpatialCoordinate(domain := box(*cells))
    initial = {name: field(x, 0) for name, field in exact.items()}
    sim = cf.Simulation(
        domain, model, initial=initial, scheme="positive_galerkin", degree=degree, tol=1e-12
    )
    assert sim.run(0.2, 0.1).moved_mass == 0
    return cf.error_norms(sim.u, exact["u"](x, 0.2), degree=2 * degree + 4).l2


@pytest.mark.parametrize(
    ("dimension", "degree", "sizes"),
    [(2, 1, (16, 32)), (2, 2, (8, 16)), (2, 3, (6, 12)), (2, 4, (4, 8)), (3, 2, (4, 8))],
)
def test_the_order_in_space_is_the_degree_plus_one(dimension, degree, sizes):
    coarse, fine = (error_in_space([n] * dimension, degree) for n in sizes)
    assert np.log2(coarse / fine) == pytest.approx(degree + 1, abs=0.15)


def test_nonlinear_coefficients_keep_the_order():
    model = cf.KellerSegel(
        cell_diffusion=lambda u, c: 1 + u**2,
        sensitivity=lambda u, c: 1 / (1 + c),
        growth=lambda u, c: u * (1 - u),
        signal_time_scale=0,
    )
    coarse, fine = (error_in_space([n], 3, model) for n in (10, 20))
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.15)


def growing(order):
    """Logistic growth, which is known exactly, beside a cosine that decays by diffusion."""
    fields = {"a": cf.Field(reaction=lambda a: a * (1 - a)), "b": cf.Field(diffusion=0.1)}
    initial = {"a": 0.1, "b": lambda x: 2 + np.cos(np.pi * x[0])}
    return cf.Simulation(
        box(48), cf.Model(fields), initial=initial, degree=4, time_order=order, tol=1e-12
    )


def errors_in_time(sim):
    logistic = 1 / (1 + 9 * np.exp(-sim.t))
    peak = 2 + np.exp(-0.1 * np.pi**2 * sim.t)
    return abs(np.array([field.x.array.max() for field in sim.fields.values()]) - [logistic, peak])


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_fixed_steps_have_their_order_from_the_start(order):
    errors = []
    for steps in (40, 80):
        (sim := growing(order)).run(1.5, 1.5 / steps)
        errors.append(errors_in_time(sim))
    assert np.log2(np.divide(*errors)) == pytest.approx([order] * 2, abs=0.25)


def test_adaptive_steps_rise_to_the_order_that_they_are_allowed():
    runs = {order: (sim := growing(order), sim.run(1.5, rtol=1e-8)) for order in (2, 4)}
    assert runs[4][1].steps < runs[2][1].steps / 4
    assert errors_in_time(runs[4][0]).max() < 1e-6


@pytest.mark.parametrize(("degree", "order"), [(1, 1), (2, 3), (3, 4), (4, 4)])
def test_the_order_in_time_follows_the_degree_unless_it_is_given(degree, order):
    def settings(**given):
        return cf.Simulation(box(2), cf.KellerSegel(), 1, 1, degree=degree, **given).settings

    assert (settings().time_order, settings(time_order=1).time_order) == (order, 1)


def test_what_adaptive_steps_leave_unsolved_is_below_their_error_in_time():
    def run(rtol, **settings):
        model = cf.KellerSegel(cell_diffusion=0.1, sensitivity=3, growth=lambda u, c: u * (1 - u))
        sim = cf.Simulation(
            box(20), model, lambda x: 1 + 0.3 * np.cos(np.pi * x[0]), 1, degree=4, **settings
        )
        return sim.run(2, rtol=rtol), sim.u.x.array

    (rough, found), (tight, solved), (_, exact) = run(1e-4), run(1e-4, tol=1e-11), run(1e-9)
    assert abs(found - exact).max() < 2 * abs(solved - exact).max()
    assert rough.iterations < tight.iterations / 2
    assert rough.largest_repair < 1e-4 / 30
    assert rough.mass_drift <= 1e-12


def test_petsc_gives_the_same_when_it_has_options():
    def wave(x):
        return 2 + np.cos(np.pi * x[0]) * np.cos(np.pi * x[1])

    options = {"ksp_type": "gmres", "pc_type": "ilu"}
    own, petsc = (
        cf.Simulation(box(6, 6), cf.KellerSegel(), wave, 0, degree=3, petsc_options=given)
        for given in (None, options)
    )
    counts = [sim.run(0.02, 0.005) for sim in (own, petsc)]
    np.testing.assert_allclose(petsc.u.x.array, own.u.x.array, rtol=1e-7)
    assert counts[1].linear_iterations > 2 * counts[1].iterations


def test_frequent_output_does_not_hold_steps_below_its_interval():
    result = growing(4).run(0.1, observers=[cf.Observer(every=0.002)])
    assert result.steps < 50 + 10


def test_the_cosine_case_meets_its_spectral_value():
    def u0(x):
        return np.cos(2 * np.pi * x[0]) + np.cos(2 * np.pi * x[1]) + 3

    def c0(x):
        return np.cos(2 * np.pi * x[0]) + np.sin(2 * np.pi * x[1]) - 2 * np.pi * x[1] + 9

    sim = cf.Simulation(box(16, 16), cf.KellerSegel(), u0, c0, degree=4, time_order=4)
    assert sim.run(0.1, rtol=1e-7).moved_mass == 0
    assert sim.diagnostics()["u_max"] == pytest.approx(8.467121075, rel=1e-6)


@pytest.mark.parametrize("name", ["invasion", "pursuit", "pulse", "band"])
def test_the_problems_with_several_fields(name):
    with always(degree=2, time_order=3):
        found, expected = getattr(several_fields, name)(False)
    np.testing.assert_allclose(found, expected, rtol=0.002)


@pytest.mark.parametrize("delta", [1, 1e-3])
def test_angiogenesis(delta):
    with always(degree=3, time_order=3):
        found, expected = angiogenesis(delta, cells=600, steps=500)
    np.testing.assert_allclose(found, expected, rtol=0.005)


def test_degree_one_is_the_cure_for_a_stretched_obtuse_mesh():
    def start(x):
        return 1 + 10 * np.exp(-50 * (x[0] - 0.5) ** 2)

    def finite_volumes(t, state):
        u, c = state.reshape(2, 200)
        fluxes = 200 * np.array([0.1 * np.diff(u) - (u[1:] + u[:-1]) / 2 * np.diff(c), np.diff(c)])
        return (200 * np.diff(fluxes, prepend=0, append=0) + [0 * u, u - c]).ravel()

    first = np.r_[start([(np.arange(200) + 0.5) / 200]), np.zeros(200)]
    peak = solve_ivp(finite_volumes, (0, 0.05), first, "BDF", rtol=1e-7).y[:200, -1].max()
    crossed, model = mesh.DiagonalType.crossed, cf.KellerSegel(cell_diffusion=0.1)
    channel = mesh.create_rectangle(box(1).comm, [[0, 0], [1, 0.02]], [32, 32], diagonal=crossed)
    with pytest.warns(cf.AccuracyWarning, match='too obtuse.*"positive_galerkin"'):
        cf.Simulation(channel, model, start, 0)
    sim = cf.Simulation(channel, model, start, 0, scheme="positive_galerkin", time_order=2)
    sim.run(0.05, 0.002)
    assert sim.u.x.array.max() == pytest.approx(peak, rel=0.005)


@pytest.mark.slow
def test_the_blow_up_time_to_four_digits():
    sim = collapse(degree=3, time_order=4)
    result = sim.run(2e-4, rtol=1e-6, observers=[cf.BlowUp()])
    assert f"{result.blow_up_time:.3e}" == f"{BLOW_UP_TIME:.3e}"
    assert result.mass_drift <= 1e-12
