"""Steps that could be accepted and yet be wrong, or that could stall, in any units."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from problems import WORLD

import chemotaxis_fenicsx as cf


def line(cells=4):
    return mesh.create_unit_interval(WORLD, cells)


def alone(initial, domain=None, settings=None, **field):
    model = cf.Model({"u": cf.Field(**field)})
    return cf.Simulation(domain or line(), model, initial={"u": initial}, **settings or {})


BDF2 = {"time_order": 2}


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    ("growth", "first"),
    [
        (lambda u: u * (1 - u), 20),
        (lambda u: u**2 * (1 - u), 10),
        (lambda u: 300 * u * (1 - u) * (u - 0.9), 1.4),
    ],
    ids=["logistic", "cubic", "bistable"],
)
def test_no_step_carries_stiff_growth_past_its_rest(growth, first, unit, order):
    sim = alone(
        first * unit,
        settings={"time_order": order},
        diffusion=1,
        reaction=lambda u: unit * growth(u / unit),
    )
    seen = []
    sim.run(20, 0.5, observers=[lambda sim: seen.append(sim.u.x.array.min() / unit)])
    assert min(seen) > 0.98
    assert seen[-1] == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("half", [1e-3, 1e-9])
def test_a_field_that_is_used_up_does_not_stall_the_steps(half, order):
    uptake = {"signal_decay": 0, "signal_production": lambda u, c: -u * c / (half + c)}
    sim = cf.Simulation(line(10), cf.KellerSegel(sensitivity=0, **uptake), 1, 1, time_order=order)
    halfway = []
    watch = cf.Observer(lambda sim: halfway.append(sim.c.x.array.max()), times=[0.5])
    assert sim.run(2, observers=[watch]).steps < 600
    assert halfway == [pytest.approx(0.5 + half * np.log(2), rel=1e-3)]
    assert 0 <= sim.c.x.array.min() <= sim.c.x.array.max() < 1e-8


def test_adaptive_steps_pass_an_extinction_in_finite_time():
    sim = alone(1.0, settings=BDF2, reaction=lambda u: -ufl.sqrt(u))
    assert sim.run(3).steps < 600
    assert 0 <= sim.u.x.array.max() < 1e-8


def test_a_population_that_nearly_dies_comes_back_on_time():
    def dosed(depth, rtol):
        sim = alone(1.0, settings=BDF2, reaction=lambda u, t: 4 * depth * (2 * t - 1) * u)
        sim.run(1, rtol=rtol)
        return sim.u.x.array

    np.testing.assert_allclose(dosed(15, 1e-6), 1, rtol=0.01)
    with pytest.warns(cf.AccuracyWarning, match="growing back"):
        dosed(32, 1e-3)


@pytest.mark.parametrize("term", ["source", "reaction"])
def test_adaptive_steps_do_not_land_on_the_zeros_of_a_period(term):
    sim = alone(1000.0, **{term: lambda t: ufl.sin(np.pi * t) ** 2})
    sim.run(200)
    np.testing.assert_allclose(sim.u.x.array - 1000, 100, rtol=2e-3)


@pytest.mark.parametrize(("t0", "unit"), [(0, 1), (1e6, 1), (0, 1e-9), (-3e9, 1e9)])
def test_a_short_dose_is_found_in_any_unit_and_from_any_start(t0, unit):
    def dose(t):
        return ufl.conditional(abs((t - t0) / unit - 5.537) < 0.002, 250 / unit, 0)

    sim = alone(1.0, settings={"t0": t0}, source=dose)
    sim.run(t0 + 10 * unit)
    np.testing.assert_allclose(sim.u.x.array, 2, rtol=2e-3)


def test_a_steep_switch_is_judged_by_its_value():
    sim = alone(1.0, source=lambda t: 1 / (1 + ufl.exp(-100 * (t - 10))))
    sim.run(20, 0.1)
    np.testing.assert_allclose(sim.u.x.array, 11.05, rtol=1e-4)


@pytest.mark.parametrize("order", [1, 2])
def test_a_constant_that_is_switched_between_adaptive_steps(order):
    def run(**schedule):
        rate = fem.Constant(domain := line(), 0.0)
        sim = alone(1.0, domain, {"time_order": order}, reaction=lambda u: -rate * u)

        def switch(sim):
            rate.value = float(4.03 <= sim.t < 6.03)

        sim.run(10, rtol=1e-5, observers=[cf.Observer(switch, **schedule)])
        return sim.u.x.array

    np.testing.assert_allclose(run(times=[4.03, 6.03]), np.exp(-2), rtol=0.01)
    with pytest.warns(cf.AccuracyWarning, match=r"jumped at t = 4\..*Observer\(times"):
        np.testing.assert_allclose(run(), np.exp(-2), rtol=0.12)


@pytest.mark.parametrize("width", [0.001, 0.005])
@pytest.mark.parametrize("term", ["source", "initial"])
def test_a_bump_that_is_narrower_than_a_cell_gets_a_warning(width, term):
    x = ufl.SpatialCoordinate(square := mesh.create_unit_square(WORLD, 32, 32))
    bump = ufl.exp(-((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2) / (2 * width**2))
    with pytest.warns(cf.AccuracyWarning, match="narrower than the cells.*Refine"):
        sim = alone(bump, square) if term == "initial" else alone(0, square, source=bump)
        sim.step(0.5)


def test_a_loose_tol_does_not_override_rtol():
    sim = cf.Simulation(line(), cf.presets.logistic_growth(), 0.1, 1, tol=1e-5, time_order=2)
    sim.run(3, rtol=1e-8)
    assert abs(sim.u.x.array - 1 / (1 + 9 * np.exp(-3))).max() < 1e-6


def test_a_steady_state_is_the_same_in_hours_and_in_seconds():
    stops = []
    for hour in (1, 3600):
        sim = alone(lambda x: 1 + np.cos(np.pi * x[0]) / 2, line(16), diffusion=1e-4 / hour)
        result = sim.run(10_000 * hour, 10 * hour, observers=[cf.SteadyState()])
        np.testing.assert_allclose(sim.u.x.array, 1, atol=1e-4)
        stops.append((result.reason, result.steps))
    assert stops[0] == stops[1]
    assert stops[0][0] == "steady_state"


def test_a_slow_change_behind_a_fast_one_is_no_steady_state():
    fields = {"a": cf.Field(reaction=lambda a, t: 1 + 1e-6 * t - a)}
    sim = cf.Simulation(line(), cf.Model(fields), initial={"a": 0})
    assert sim.run(1e4, rtol=1e-2, observers=[cf.SteadyState()]).t > 9e3


@pytest.mark.parametrize("rate", [None, 1e-6])
@pytest.mark.parametrize("control", [{"dt": 0.25}, {"rtol": 1e-3}])
@pytest.mark.parametrize("kind", ["switch", "choice of terms", "table"])
def test_a_lull_before_a_change_in_time_is_no_steady_state(kind, control, rate, tmp_path):
    (tmp_path / "dose.csv").write_text("40,0\n41,1\n")
    dose = cf.read_curve(tmp_path / "dose.csv")
    reaction = {
        "switch": lambda u, t: 1 + ufl.conditional(ufl.gt(t, 40), 1, 0) - u,
        "choice of terms": lambda u, t: ufl.conditional(ufl.gt(t, 40), 2 - u, 1 - u),
        "table": lambda u, t: 1 + dose(t) - u,
    }
    sim = alone(0.0, reaction=reaction[kind])
    result = sim.run(100, **control, observers=[cf.SteadyState(rate)])
    assert result.reason == "steady_state" and 45 < result.t < 90
    np.testing.assert_allclose(sim.u.x.array, 2, atol=1e-3)


def test_a_supply_that_fades_does_not_put_off_a_steady_state():
    sim = alone(0.0, reaction=lambda t: ufl.exp(-t))
    result = sim.run(100, 0.01, observers=[cf.SteadyState(1e-3)])
    assert result.t == pytest.approx(np.log(1000), abs=0.05)


@pytest.mark.parametrize("step", [0.01, 1e-5])
def test_a_late_start_changes_no_schedule(step):
    sim, listed, regular = alone(1.0, settings={"t0": 1e8}), [], []
    observers = [
        cf.Observer(lambda sim: listed.append(sim.statistics.steps), times=[1e8 + 5 * step]),
        cf.Observer(lambda sim: regular.append(sim.statistics.steps), every=2 * step),
    ]
    assert sim.run(1e8 + 10 * step, step, observers=observers).steps == 10
    assert (listed, regular) == ([5], [0, 2, 4, 6, 8, 10])


@pytest.mark.parametrize("length", [1e-6, 1, 1e6])
def test_cells_that_are_too_obtuse_get_a_warning(length):
    corners, crossed = [[0, 0], [length, 0.02 * length]], mesh.DiagonalType.crossed
    with pytest.warns(cf.AccuracyWarning, match="too obtuse to trust.*galerkin"):
        alone(1.0, mesh.create_rectangle(WORLD, corners, [8, 8], diagonal=crossed), diffusion=1)
    alone(1.0, mesh.create_rectangle(WORLD, corners, [8, 8]), diffusion=1)
