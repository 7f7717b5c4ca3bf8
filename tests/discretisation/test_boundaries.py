"""Open boundaries, periodic seams and flow."""

import pickle
import re

import numpy as np
import open_problems
import pytest
import ufl
from dolfinx import fem, mesh
from launch import python
from open_problems import REFUSED, RUNS, angiogenesis, carried, channel, fed_binding, membrane, one
from problems import MESHES, WORLD, Extremes, distance, integral, values
from several_fields import line, profile

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.fem.flow import Flow


@pytest.mark.parametrize("delta", open_problems.ANGIOGENESIS)
@pytest.mark.slow
def test_angiogenesis_is_met_to_one_percent(delta):
    np.testing.assert_allclose(*angiogenesis(delta), rtol=0.01)


def exact(x, t):
    """It is level at x = 1, as an outflow needs, and at y = 0 and y = 1."""
    return 2 + (1 + t) * ufl.cos(2 * (1 - x[0])) * (1 + ufl.cos(np.pi * x[1]) / 2)


def entering(x, t):
    """The flux through x = 0, for D = 1 and the velocity (1, 0)."""
    return exact(x, t) - exact(x, t).dx(0)


CONDITIONS = {
    "value": {"all": cf.Value(exact)},
    "flux": {"left": cf.Flux(entering), "right": cf.Flux(lambda x, t: -exact(x, t))},
    "exchange": {
        "left": cf.Exchange(
            lambda x: 2 + x[1], lambda x, t: exact(x, t) + entering(x, t) / (2 + x[1])
        ),
        "right": cf.Exchange(1, 0),
    },
    "outflow": {"left": cf.Value(exact), "right": cf.Outflow()},
}


@pytest.mark.parametrize("scheme", ["afc", "galerkin"])
@pytest.mark.parametrize("kind", CONDITIONS)
def test_each_condition_is_of_second_order(kind, scheme):
    field = cf.Field(diffusion=1, velocity=[1, 0], boundary=CONDITIONS[kind])
    model, errors = cf.with_exact_solution(cf.Model({"a": field}), a=exact), []
    for cells in (16, 32):
        x = ufl.SpatialCoordinate(square := mesh.create_unit_square(WORLD, cells, cells))
        sim = cf.Simulation(square, model, initial={"a": exact(x, 0)}, scheme=scheme)
        sim.run(0.2, 0.05)
        errors.append(cf.error_norms(sim.fields["a"], exact(x, 0.2)).l2)
    assert cf.observed_orders(errors, [2, 1])[0] > 1.9


@pytest.mark.parametrize("step", [1e-3, 0.1, 100])
@pytest.mark.parametrize("scheme", ["afc", "low", "galerkin"])
def test_the_reported_fluxes_close_the_budget(scheme, step):
    sim = channel(MESHES["square"](), scheme=scheme, tol=1e-7)
    (a, c), uptake = sim.fields.values(), fem.Function(sim.fields["a"].function_space)
    budgets, seen = np.array([integral(a, sim.mesh), integral(c, sim.mesh)]), Extremes()
    for _ in range(4):
        result = sim.run(sim.t + step, step, observers=[seen])
        row, uptake.x.array[:] = sim.diagnostics(), a.x.array * c.x.array
        budgets += [step * sum(v for k, v in row.items() if f"{n}_flux_" in k) for n in "ac"]
        budgets[1] -= step * integral(uptake, sim.mesh)
        found = [integral(a, sim.mesh), integral(c, sim.mesh)]
        assert result.halvings == 0
        np.testing.assert_allclose(budgets, found, rtol=1e-12, atol=1e-14 * step)
    assert row["c_flux_left"] == pytest.approx(1 + sim.t)
    assert scheme == "galerkin" or seen.least >= 0
    assert sim.mass_drift <= 1e-12


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("control", [{"dt": 0.1}, {"rtol": 1e-3}])
def test_a_value_that_is_switched_on_and_off_keeps_sign_and_budget(control, order):
    dose = cf.Value(lambda t: ufl.conditional(abs(t - 0.5) < 0.25, 1, 0))
    model = cf.Model({"a": cf.Field(diffusion=0.1, boundary={"left": dose})})
    sim = cf.Simulation(line(0, 3, 120), model, initial={"a": 0}, time_order=order)
    result = sim.run(1, observers=[seen := Extremes()], **control)
    assert seen.least == 0
    assert result.mass_drift <= 1e-12
    # On a half line, a value of 1 brings in 2 sqrt(D t / pi).
    expected = 2 * np.sqrt(0.1 / np.pi) * (np.sqrt(0.75) - np.sqrt(0.25))
    assert seen.masses[-1] == pytest.approx(expected, rel=0.15 if "dt" in control else 0.03)


@pytest.mark.parametrize("scheme", ["afc", "galerkin"])
def test_fast_binding_beside_a_prescribed_value_comes_to_its_equilibrium(scheme):
    sim = fed_binding(scheme=scheme)
    ligand, _, bound = sim.fields.values()
    before, entered = integral(ligand + bound, sim.mesh), []
    sim.run(200, 2, observers=[lambda s: entered.append(2 * s.diagnostics()["ligand_flux_left"])])
    np.testing.assert_allclose(values(sim), np.full((41, 3), [2, 1 / 3, 2 / 3]).T, rtol=1e-6)
    assert before + sum(entered) == pytest.approx(2 + 2 / 3, rel=1e-6)


def test_a_named_membrane_resists_in_series():
    row = membrane().diagnostics()
    assert (row["a_flux_inlet"], row["a_flux_outlet"]) == pytest.approx((1 / 12, -1 / 12), rel=1e-3)


def test_python_users_get_the_names_of_a_file():
    domain = open_problems.layered_mesh()
    parts, regions = cf.boundaries(domain), cf.regions(domain)
    assert {name: integral(f, domain) for name, f in regions.items()} == pytest.approx(
        {"membrane": 1, "water": 2}
    )
    assert set(parts) == {"all", "left", "right", "bottom", "top", "inlet", "joint", "outlet"}
    sim = one(domain, boundaries={"door": parts["outlet"]}, boundary={"door": cf.Flux(2)})
    assert sim.diagnostics()["a_flux_door"] == pytest.approx(2)


def test_a_named_part_wins_over_all_and_a_later_value_at_a_corner():
    sides = {"left": cf.Value(2), "all": cf.Flux(1), "bottom": cf.Value(3), "top": None}
    sim = one(boundary=sides)
    sim.step(0.1)
    grid = values(sim).reshape(7, 7)
    assert (grid[0, 1:] == 2).all()
    assert (grid[:, 0] == 3).all()
    assert sim.diagnostics()["a_flux_all"] == pytest.approx(1)


def test_a_blob_comes_back_round_a_periodic_box():
    """The limiter lowers its peak, so it is known by its centre."""
    sim, step, _ = carried(steps=144)
    sim.run(1, step, observers=[seen := Extremes()])
    grid, wave = values(sim)[0].reshape(25, 25)[:24, :24], np.exp(2j * np.pi * np.arange(24) / 24)
    centre = [np.angle(grid.sum(axis=axis) @ wave) / (2 * np.pi) % 1 for axis in (1, 0)]
    np.testing.assert_allclose(centre, 0.5, atol=1 / 24)
    assert seen.least >= 0
    assert seen.drift <= 1e-12


def test_without_the_limiter_it_comes_back_to_second_order():
    errors = []
    for cells in (24, 48):
        sim, step, _ = carried(cells=cells, steps=6 * cells, scheme="galerkin")
        before = values(sim)[0]
        sim.run(1, step)
        errors.append(np.sqrt(np.mean((values(sim)[0] - before) ** 2)))
    assert cf.observed_orders(errors, [2, 1])[0] > 1.9


@pytest.mark.parametrize("scheme", ["afc", "low", "galerkin"])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_result_does_not_depend_on_where_the_seam_is(dimension, scheme):
    grids = []
    for centre in (0.5, 1 / 6):
        sim, *_ = carried(centre, 6, dimension, chi=1, scheme=scheme)
        sim.run(0.1, 0.05)
        whole = values(sim)[0].reshape([7] * dimension)
        assert (whole[0] == whole[-1]).all()
        grids.append(whole[(slice(6),) * dimension])
    assert abs(np.roll(grids[1], [2] * dimension, range(dimension)) - grids[0]).max() < 1e-8


def test_a_source_and_a_frame_cover_the_whole_periodic_box(tmp_path):
    import pyvista

    sim = one(periodic=["x", "y"], source=lambda x: 3 * x[0] ** 2)
    sim.run(1, 1, observers=[cf.FieldSeries(tmp_path / "fields.pvd")])
    series = pyvista.PVDReader(tmp_path / "fields.pvd")
    series.set_active_time_value(1)
    assert series.read()[0].integrate_data()["a"][0] == pytest.approx(2, rel=1e-12)


def test_a_uniform_density_stays_uniform_in_a_flow_that_changes(monkeypatch):
    square = MESHES["skewed"]()
    flow = fem.Function(fem.functionspace(square, ("P", 7, (2,))))

    def swirl(x):
        """The curl of (x (1 - x) y (1 - y))^2."""
        (p, q), (dp, dq) = x[:2] * (1 - x[:2]), 1 - 2 * x[:2]
        return 200 * np.array([p**2 * q * dq, -(q**2) * p * dp])

    flow.interpolate(swirl)
    sim, assembled, update = one(square, diffusion=0, velocity=flow), [], Flow.update
    monkeypatch.setattr(
        Flow, "update", lambda self: assembled.append(update(self)) or assembled[-1]
    )
    sim.run(0.3, 0.1)
    assert sum(assembled) == 0
    flow.x.array[:] *= -2
    sim.run(0.6, 0.1)
    assert sum(assembled) == 1
    np.testing.assert_allclose(values(sim), 1, rtol=1e-11)


def test_a_velocity_may_vary_in_time():
    model = cf.Model({"a": cf.Field(diffusion=1e-3, velocity=lambda t: [2 * t])})
    initial = {"a": lambda x: np.exp(-100 * (x[0] - 0.5) ** 2)}
    sim = cf.Simulation(line(0, 2, 200), model, initial=initial, time_order=2)
    sim.run(1)
    x, a = profile(sim, "a")
    assert x @ a / a.sum() == pytest.approx(1.5, abs=2e-3)


def test_a_flow_makes_a_growth_rate_complex_and_leaves_its_real_part():
    model = cf.Model({"a": cf.Field(diffusion=2, velocity=[5], reaction=lambda a: a * (1 - a))})
    np.testing.assert_allclose(cf.growth_rates(model, [0, 3], a=1), [-1, -19])


@pytest.mark.parametrize(
    "change",
    [
        {"boundary": {"left": cf.Value(1.001)}},
        {"boundary": {"left": cf.Flux(1)}},
        {"boundary": {"right": cf.Value(1)}},
        {"boundary": {}},
        {"boundaries": {"left": lambda x: np.isclose(x[1], 0)}},
        {"velocity": [0, 1]},
        {"velocity": None},
        {"periodic": ["y"]},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_checkpoint_recognises_a_changed_condition(tmp_path, change):
    same = {"boundary": {"left": cf.Value(1)}, "velocity": [1, 0]}
    cf.Checkpoint(tmp_path / "state.h5").save(one(**same))
    cf.load_checkpoint(tmp_path / "state.h5", one(**same))
    with pytest.raises(cf.InputError, match="is from another"):
        cf.load_checkpoint(tmp_path / "state.h5", one(**same | change))


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_refused_with_its_cause(message):
    with pytest.raises(cf.InputError, match=message):
        REFUSED[message]()


def test_a_negative_value_suggests_signed():
    with pytest.warns(cf.AccuracyWarning, match="signed"):
        one(boundary={"left": cf.Value(-1)})
    sim = one(boundary={"right": cf.Value(lambda x: ufl.sin(2 * np.pi * x[0]))})
    sim.step(1)
    assert values(sim).min() == 0


@pytest.fixture(scope="module")
def on_three_ranks(tmp_path_factory):
    path = tmp_path_factory.mktemp("ranks") / "found.pickle"
    python(open_problems.__file__, path, ranks=3)
    return pickle.loads(path.read_bytes())


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.slow
def test_three_ranks_match_one(name, on_three_ranks):
    found, expected = on_three_ranks[name], RUNS[name]()
    assert distance(found["values"], expected["values"]) < 1e-7
    np.testing.assert_allclose(found["fluxes"], expected["fluxes"], rtol=1e-6)
    assert found["least"] >= 0
    assert found["drift"] <= 1e-12


@pytest.mark.parametrize("message", REFUSED)
@pytest.mark.slow
def test_three_ranks_all_refuse(message, on_three_ranks):
    (error,) = set(on_three_ranks[message])
    assert re.search(message, error)
