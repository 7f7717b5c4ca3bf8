"""Fast reactions between fields, and the bound of volume filling."""

import numpy as np
import pytest
import ufl
from problems import MESHES, integral, values
from scipy.optimize import fsolve
from several_fields import binding, line, profile, sharing

import chemotaxis_fenicsx as cf


@pytest.mark.parametrize("rate", [1e3, 1e6, 1e9, 1e12])
@pytest.mark.parametrize("diffusion", [0, 1])
def test_a_fast_exchange_does_not_freeze_a_slow_decay(rate, diffusion):
    fields = {
        "a": cf.Field(diffusion=diffusion, reaction=lambda a, b: rate * (b - a)),
        "b": cf.Field(reaction=lambda a, b: -0.3 * b - rate * b + rate * a),
    }
    sim = cf.Simulation(line(0, 1, 10), cf.Model(fields), initial={"a": 1, "b": 1})
    result = sim.run(1, 0.01)
    np.testing.assert_allclose(values(sim), 1.0015**-100, rtol=1 / rate + 1e-7)
    assert result.iterations <= 3 * result.steps


@pytest.mark.parametrize(
    "settings", [{}, {"scheme": "galerkin"}, {"solver": "snes"}, {"repair": False}], ids=str
)
def test_fast_binding_slows_diffusion_as_its_equilibrium_says(settings):
    sim = binding(1e9, **settings)
    ligand, free, bound = sim.fields.values()
    before = integral(ligand + bound, sim.mesh)
    sim.step(0.05)
    result = sim.run(1, 0.05)
    # In equilibrium, (l + l / (1 + l))_t = 0.1 l_xx.
    jumps, volumes = np.diff(np.eye(41), axis=0), np.r_[0.5, np.ones(39), 0.5] / 40
    stored = expected = 1 + np.cos(np.linspace(0, np.pi, 41))
    for _ in range(20):

        def residual(w, old=stored):
            return volumes * (w + w / (1 + w) - old) + 0.05 * 0.1 * 40 * jumps.T @ jumps @ w

        expected = fsolve(residual, expected, xtol=1e-11)
        stored = expected + expected / (1 + expected)
    close = 3e-3 if settings.get("scheme") else 1e-7
    np.testing.assert_allclose(profile(sim, "ligand")[1], expected, atol=close)
    np.testing.assert_allclose(free.x.array + bound.x.array, 1, rtol=1e-9)
    assert integral(ligand + bound, sim.mesh) == pytest.approx(before, rel=1e-9)
    assert settings or result.iterations <= 5 * result.steps


@pytest.mark.parametrize("control", [{"dt": 0.05}, {"rtol": 1e-3}])
def test_fast_binding_keeps_its_totals_at_second_order(control):
    sim = binding(1e9, time_order=2)
    ligand, free, bound = sim.fields.values()
    result = sim.run(1, **control)
    totals = [integral(other + bound, sim.mesh) for other in (ligand, free)]
    np.testing.assert_allclose(totals, 1, rtol=1e-9)
    assert result.steps < 200
    assert result.mass_drift <= 1e-12


def test_uptake_that_saturates_at_a_trace_is_not_taken_for_converged():
    uptake = cf.Field(reaction=lambda c: -c / (1e-13 + c))
    sim = cf.Simulation(line(0, 1, 10), cf.Model({"c": uptake}), initial={"c": lambda x: 2 * x[0]})
    sim.run(0.5, 0.25)
    x, c = profile(sim, "c")
    np.testing.assert_allclose(c, np.maximum(2 * x - 0.5, 0), atol=1e-7)


def varying(x):
    return 1.5 - 0.5 * x[0]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kind", ["interval", "skewed"])
@pytest.mark.parametrize(
    ("diffusion", "capacity"),
    [((0.01, 0.01), 1.0), ((None, None), 1.0), ((None, 0), varying), ((0, 0), varying)],
)
def test_species_that_share_a_capacity_stay_within_it(diffusion, capacity, kind, order):
    sim = sharing(MESHES[kind](), diffusion, capacity, time_order=order)
    a, b = (sim.fields[name].x.array for name in "ab")
    x = sim.fields["a"].function_space.tabulate_dof_coordinates().T
    room, fills = capacity(x) if callable(capacity) else capacity, []
    masses = [integral(sim.fields[name], sim.mesh) for name in "ab"]
    sim.run(0.8, 0.05, observers=[lambda _: fills.append(((a + b) / room).max())])
    assert 0.98 < max(fills) <= 1
    assert min(a.min(), b.min()) >= 0
    found = [integral(sim.fields[name], sim.mesh) for name in "ab"]
    np.testing.assert_allclose(found, masses, rtol=1e-12)


def test_sharing_a_capacity_is_of_second_order():
    exact = {
        "a": lambda x, t: 0.4 + 0.2 * (1 + t) * ufl.cos(np.pi * x[0]),
        "b": lambda x, t: 0.2 + 0.1 * ufl.cos(2 * np.pi * x[0]),
    }
    runs = []
    for cells in (20, 40, 160):
        x = ufl.SpatialCoordinate(domain := line(0, 1, cells))
        initial = {name: f(x, 0) for name, f in exact.items()} | {"c": 1 + ufl.cos(np.pi * x[0])}
        runs.append(cf.Simulation(domain, sharing(domain, (0.05, 0.05)).model, initial=initial))
        runs[-1].run(0.05, 0.005)
    errors = [cf.error_norms(sim.fields["a"], runs[-1].fields["a"]).l2 for sim in runs[:2]]
    assert cf.observed_orders(errors, [2, 1])[0] > 1.9


def filling(u0=0.5, **keywords):
    return cf.Simulation(line(0, 1, 8), cf.presets.volume_filling(**keywords), u0, 0)


CANNOT = {
    "diffuse at different rates": lambda: sharing(line(0, 1, 8), (0.01, 0.1)),
    "to where the capacity is lower": lambda: sharing(line(0, 1, 8), capacity=varying),
    "a reaction can add": lambda: filling(growth=lambda u, c: u * (2 - u)),
    "above the capacity already": lambda: filling(1.5),
    "a source adds": lambda: filling(cell_source=0.1),
}


@pytest.mark.parametrize("cause", CANNOT)
def test_a_bound_that_cannot_be_kept_is_named_at_the_start(cause):
    with pytest.warns(cf.AccuracyWarning, match=f"cannot be kept: .*{cause}"):
        CANNOT[cause]()
