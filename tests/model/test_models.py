import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from problems import (
    MESHES,
    WORLD,
    Extremes,
    blob,
    block,
    distance,
    integral,
    ramp,
    simulation,
    values,
)

import chemotaxis_fenicsx as cf
from benchmarks import studies

GROWTH = {"logistic_growth": lambda u: u * (1 - u), "mimura_tsujikawa": lambda u: u**2 * (1 - u)}


def lumped(sim, nodal):
    function = fem.Function(sim.u.function_space)
    function.x.array[:] = nodal
    return integral(function, sim.mesh)


@pytest.mark.parametrize("step", [0.1, 100])
@pytest.mark.parametrize("name", cf.presets.__all__)
def test_every_preset_keeps_its_bounds_and_its_budget_at_a_large_step(name, step):
    sim = simulation(getattr(cf.presets, name)(cell_diffusion=0.1), block, kind="skewed")
    seen, gains = Extremes(), [0.0]

    def book(sim):
        growth = GROWTH.get(name, np.zeros_like)(sim.u.x.array)
        gains.append(gains[-1] + step * lumped(sim, growth))

    result = sim.run(3 * step, step, observers=[seen, book])
    assert seen.least >= 0
    assert name != "volume_filling" or seen.greatest <= 1
    assert result.mass_drift <= 1e-12
    if result.halvings == 0 or name not in GROWTH:  # Else the growth acted between our samples.
        assert np.ptp(np.subtract(seen.masses, gains)) <= 1e-12 * max(seen.masses)


def test_the_budget_closes_against_growth_and_a_source():
    model = cf.presets.logistic_growth(rate=3, cell_source=lambda x, t: t * x[0])
    sim = simulation(model)
    budget = integral(sim.u, sim.mesh)
    for step in (0.01, 0.05, 0.02):
        sim.step(step)
        u = sim.u.x.array
        budget += step * (lumped(sim, 3 * u * (1 - u)) + sim.t / 2)
    assert integral(sim.u, sim.mesh) == pytest.approx(budget, rel=1e-12)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("step", [0.05, 1e3])
@pytest.mark.parametrize(
    "terms",
    [
        {"growth": lambda u, c: 50 * u * (1 - u)},
        {"growth": lambda u, c: 20 * u * (1 - u) * (u - 0.3)},
        {"growth": lambda u, c: -100 * u},
        {"growth": lambda u, c: -30 * u / (0.01 + u)},
        {"signal_production": lambda u, c: -200 * u * c},
    ],
    ids=["logistic", "cubic", "death", "saturating death", "consumption"],
)
def test_reactions_that_keep_the_sign_do_so_at_any_step(terms, step, order):
    sim = simulation(cf.KellerSegel(cell_diffusion=0.1, **terms), block, time_order=order)
    result = sim.run(3 * step, step, observers=[seen := Extremes()])
    assert seen.least >= 0
    assert result.mass_drift <= 1e-12


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kind", ["interval", "tetrahedra"])
def test_volume_filling_is_recognised_in_a_users_own_model(kind, order):
    model = cf.KellerSegel(cell_diffusion=0.01, sensitivity=lambda u, c: 10 * (1 - u / 2.5))
    sim = simulation(model, 1.5, kind=kind, time_order=order)
    sim.run(0.4, 0.1, observers=[seen := Extremes()])
    assert 2.49 < seen.greatest <= 2.5
    assert seen.least >= 0
    assert seen.drift <= 1e-12


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "terms",
    [
        {"sensitivity": lambda u, c: 50 * (1 - u / 3) ** 2},
        {"sensitivity": lambda u, c: 50 * (1 - u / 3) ** 1.5},
        {"sensitivity": lambda u, c: 50 * ufl.max_value(1 - u / 3, 0)},
        {"sensitivity": lambda u, c: 50 * (1 - u / 3), "cell_source": -1e-6},
    ],
    ids=["double root", "undefined past the root", "cut off", "negative source"],
)
def test_other_forms_of_volume_filling_keep_their_bound(terms, order):
    model = cf.KellerSegel(cell_diffusion=1e-3, **terms)
    sim = simulation(model, lambda x: 1.8 + np.cos(np.pi * x[0]), 0.0, "interval", time_order=order)
    sim.run(1, 0.1, observers=[seen := Extremes()])
    assert 2.9 < seen.greatest <= 3


def test_round_off_does_not_add_up_against_the_budget():
    model, domain = cf.presets.logistic_growth(sensitivity=20), mesh.create_unit_interval(WORLD, 10)
    sim = cf.Simulation(domain, model, lambda x: 1 + np.cos(np.pi * x[0]) / 2, 0.0)
    assert sim.run(40, 0.01).mass_drift < 3e-14


def test_cells_can_die_out_in_finite_time():
    sim = simulation(cf.KellerSegel(growth=lambda u, c: -ufl.sqrt(u)), 1.0, kind="interval")
    assert sim.run(2.5, 0.01).mass_drift <= 1e-12  # The exact u is (1 - t/2)^2 until t = 2.
    assert 0 <= sim.u.x.array.min() <= sim.u.x.array.max() < 1e-15


def test_a_reaction_without_a_value_at_zero_is_named():
    sim = simulation(cf.KellerSegel(growth=lambda u, c: u * ufl.ln(2 / u)), block)
    with pytest.raises(cf.SolverError, match="growth is nan at"):
        sim.step(0.1)


@pytest.mark.parametrize(
    ("rho", "tau"), [(0, 1), (1, 1), (0, 0)], ids=["parabolic", "logistic", "elliptic"]
)
def test_growth_rates_match_the_formula_and_the_simulation(rho, tau):
    def formula(kappa):
        if tau == 0:
            return 5 * kappa / (kappa + 1) - 0.1 * kappa - rho
        constant = (0.1 * kappa + rho) * (kappa + 1) - 5 * kappa
        return np.roots([1, 1.1 * kappa + rho + 1, constant]).real.max()

    terms = {"signal_time_scale": tau, "growth": lambda u, c: rho * u * (1 - u)}
    model, waves = cf.KellerSegel(cell_diffusion=0.1, sensitivity=5, **terms), [0.3, np.pi, 9]
    np.testing.assert_allclose(cf.growth_rates(model, waves), [formula(k**2) for k in waves])
    simulated = studies.growth_rate(32, **terms)["simulated"]
    assert simulated == pytest.approx(formula(np.pi**2), rel=0.01)


def test_growth_rates_refuse_a_state_that_is_not_steady():
    with pytest.raises(cf.InputError, match="not steady"):
        cf.growth_rates(cf.presets.logistic_growth(), 1.0, u=0.5)


def test_the_pattern_of_mimura_and_tsujikawa_forms_only_above_its_threshold():
    threshold, waves = (1 + np.sqrt(2)) ** 2, np.linspace(0, 10, 1001)
    for factor in (0.999, 1.001):
        model = cf.presets.mimura_tsujikawa(sensitivity=factor * threshold)
        assert (cf.growth_rates(model, waves).max() > 0) == (factor > 1)
    assert studies.pattern(4, 8.5, 20)["range"] > 1
    assert studies.pattern(4, 5.0, 20)["range"] < 1e-3


def test_two_signals_that_cancel_leave_plain_diffusion():
    signals = {"food": cf.Signal(sensitivity=3), "poison": cf.Signal(sensitivity=-3)}
    both = simulation(cf.Chemotaxis(signals=signals), c0={"food": ramp, "poison": ramp})
    neither = simulation(cf.KellerSegel(sensitivity=0))
    for sim in (both, neither):
        sim.run(0.05, 0.01)
    assert list(both.fields) == ["u", "food", "poison"]
    assert {"food_min", "poison_max"} <= both.diagnostics().keys()
    assert distance(values(both)[:2], values(neither)) < 1e-8


def test_coupled_signals_converge_to_a_manufactured_solution():
    def wave(mean, size):
        return lambda x, t: mean + size * (1 + t) * ufl.cos(np.pi * x[0])

    signals = {
        "a": cf.Signal(sensitivity=lambda u, c: 1 / (1 + c.b), time_scale=0),
        "b": cf.Signal(sensitivity=-2, production=lambda u, c: u * c["a"], time_scale=3),
    }
    exact = {"a": wave(3, 0.5), "b": wave(2, -0.3)}
    model = cf.with_exact_solution(cf.Chemotaxis(signals=signals), wave(2, 1), exact)
    errors = []
    for cells in (32, 64):
        domain = mesh.create_unit_interval(WORLD, cells)
        x = ufl.SpatialCoordinate(domain)
        sim = cf.Simulation(domain, model, wave(2, 1)(x, 0), {"b": exact["b"](x, 0)})
        sim.run(0.2, 0.05)
        errors.append(cf.error_norms(sim.u, wave(2, 1)(x, 0.2)).l2)
    assert cf.observed_orders(errors, [2, 1])[0] > 1.9


def test_an_elliptic_signal_needs_no_initial_data():
    domain = MESHES["interval"]()
    model = cf.KellerSegel(signal_time_scale=0, signal_production=3, signal_decay=2)
    sim = cf.Simulation(domain, model, lambda x: 1 + np.cos(np.pi * x[0]))
    eigenvalue = (24 * np.sin(np.pi / 24)) ** 2
    np.testing.assert_allclose(sim.c.x.array, 1.5 + 3 * (sim.u.x.array - 1) / (2 + eigenvalue))


def test_functions_and_constants_in_coefficients_may_change_between_steps():
    domain = MESHES["square"]()
    chi, diffusion = fem.Constant(domain, 1.0), fem.Function(fem.functionspace(domain, ("P", 1)))
    diffusion.x.array[:] = 0.1
    model = cf.KellerSegel(cell_diffusion=diffusion, sensitivity=lambda u, c: chi / (1 + c))
    sim = cf.Simulation(domain, model, blob, ramp)
    sim.step(0.01)
    plain = cf.KellerSegel(cell_diffusion=0.3, sensitivity=lambda u, c: -4 / (1 + c))
    expected = cf.Simulation(domain, plain, sim.u, sim.c)
    chi.value, diffusion.x.array[:] = -4.0, 0.3
    for each in (sim, expected):
        each.step(0.01)
    assert distance(values(sim), values(expected)) < 1e-8
    diffusion.x.array[0] = -1
    with pytest.raises(cf.InputError, match="cell_diffusion is -1 at"):
        sim.step(0.01)


def test_a_perturbation_is_uniform_and_depends_on_its_seed():
    x = np.mgrid[0:1:100j, 0:1:100j, 0:0:1j].reshape(3, -1)
    first, second = (cf.perturbed(2, 0.5, seed=seed)(x) for seed in (1, 2))
    np.testing.assert_allclose(np.sort(first), np.linspace(1.5, 2.5, first.size), atol=0.02)
    assert abs(np.corrcoef([first, second, np.roll(first, 1)])[0, 1:]).max() < 0.04
