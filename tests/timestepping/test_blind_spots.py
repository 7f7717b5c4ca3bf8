"""What an estimate of the local error cannot see: empty fields, short doses, jumps and layers."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from launch import python
from problems import WORLD
from scipy.optimize import brentq

import chemotaxis_fenicsx as cf

DEGREES = pytest.mark.parametrize("degree", [1, 2])
JUMPS_ARE_ROUGH = pytest.mark.filterwarnings("ignore:.*keeping the sign has moved")


def alone(initial, cells=4, settings=None, **field):
    line, model = mesh.create_unit_interval(WORLD, cells), cf.Model({"u": cf.Field(**field)})
    return cf.Simulation(line, model, initial={"u": initial}, **settings or {})


def during(t, start, end):
    return ufl.conditional(ufl.And(ufl.gt(t, start), ufl.lt(t, end)), 1, 0)


DOSES = {  # Each adds 1 before t = 100.
    "two comparisons": lambda t: 1e5 * during(t, 37, 37 + 1e-5),
    "one comparison": lambda t: ufl.conditional(abs(t - 37) < 5e-6, 1e5, 0),
    "at the start": lambda t: ufl.conditional(t <= 1e-5, 1e5, 0),
    "at the end": lambda t: ufl.conditional(t >= 100 - 1e-5, 1e5, 0),
    "periodic": lambda t: ufl.conditional(ufl.sin(np.pi * t / 10) > np.cos(np.pi * 1e-5), 1e3, 0),
    "bell": lambda t: ufl.exp(-(((t - 37) / 1e-5) ** 2)) / (1e-5 * np.sqrt(np.pi)),
    "hat": lambda t: 1e5 * ufl.max_value(1 - abs(t - 37) / 1e-5, 0),
    "fading": lambda t: 1e5 * ufl.exp(-1e5 * t),
}


@DEGREES
@pytest.mark.parametrize("start", [0.0, 1.0])
@pytest.mark.parametrize("dose", DOSES)
def test_a_dose_far_shorter_than_the_run_arrives_whole(dose, start, degree):
    sim = alone(start, settings={"degree": degree}, diffusion=1, source=DOSES[dose])
    assert sim.run(100, rtol=1e-5).steps < 1500
    np.testing.assert_allclose(sim.u.x.array, start + 1, rtol=2e-3)


@DEGREES
@pytest.mark.parametrize("shape", ["box", "bell"])
def test_a_dose_whose_time_depends_on_the_place_is_foreseen_where_it_acts(shape, degree):
    def dose(x, t):
        late = (t - 37.3 * x[0]) / 0.01
        return (
            50 * during(late, -1, 1)
            if shape == "box"
            else ufl.exp(-(late**2)) / 0.01 / np.sqrt(np.pi)
        )

    sim = alone(1.0, 16, {"degree": degree}, diffusion=1, boundary={"right": cf.Flux(dose)})
    sim.run(100, rtol=1e-5)
    np.testing.assert_allclose(sim.u.x.array, 2, rtol=2e-3)


@pytest.mark.parametrize("kind", ["formula", "Function"])
def test_a_dose_that_each_half_gets_at_a_time_of_its_own(kind):
    line = mesh.create_unit_interval(WORLD, 4)
    onset = ufl.conditional(ufl.SpatialCoordinate(line)[0] < 0.5, 37.3, 61.7)
    if kind == "Function":
        onset = fem.Function(fem.functionspace(line, ("DG", 0)))
        onset.interpolate(lambda x: np.where(x[0] < 0.5, 37.3, 61.7))
    field = cf.Field(diffusion=1, source=lambda t: 1e3 * during(t, onset, onset + 1e-3))
    sim = cf.Simulation(line, cf.Model({"u": field}), initial={"u": 0})
    sim.run(100)
    np.testing.assert_allclose(sim.u.x.array, 1, rtol=1e-6)


def test_the_faint_tail_of_a_dose_into_empty_fields_takes_few_steps():
    model = cf.KellerSegel(
        signal_decay=0, cell_source=lambda x, t: ufl.exp(-((t - 30) ** 2)) / np.sqrt(np.pi)
    )
    sim = cf.Simulation(mesh.create_unit_interval(WORLD, 4), model, 0, 0)
    assert sim.run(100).steps < 1000
    np.testing.assert_allclose([sim.u.x.array, sim.c.x.array / 70], 1, rtol=3e-3)


def test_a_reaction_that_is_on_while_another_field_passes_a_window():
    fields = {"b": cf.Field(source=1), "u": cf.Field(reaction=lambda b: during(b, 30, 40))}
    line = mesh.create_unit_interval(WORLD, 2)
    sim = cf.Simulation(line, cf.Model(fields), initial={"b": 0, "u": 0})
    sim.run(100)
    np.testing.assert_allclose(sim.u.x.array, 10, rtol=2e-3)


@pytest.mark.parametrize("frames", [None, 0.5])
def test_steps_land_on_a_jump_and_take_the_data_from_before_it(frames):
    sim, times = alone(0.0, source=lambda t: ufl.conditional(t < 1, 3, 0)), []
    sim.run(2, observers=[lambda sim: times.append(sim.t), cf.Observer(every=frames)])
    assert np.diff(times).min() > 1e-6
    assert min(abs(np.array(times) - 1)) < 1e-15
    np.testing.assert_allclose(sim.u.x.array, 3, rtol=1e-10)


def test_a_run_may_end_and_go_on_at_a_jump():
    sim = alone(0.0, source=lambda t: ufl.conditional(t >= 1, 3, 1))
    for end, mass in ((1, 1), (2, 4)):
        sim.run(end)
        np.testing.assert_allclose(sim.u.x.array, mass, rtol=1e-10)


@DEGREES
def test_a_time_scale_that_is_zero_in_a_layer_leaves_the_error_under_control(degree):
    # The slowest mode is linear in the layer, and cos(k (1 - x)) beyond it.
    k = brentq(lambda k: 0.25 * k * np.tan(0.75 * k) - 1, 0.1, 2)

    def mode(x):
        return np.cos(k * (1 - np.maximum(x[0], 0.25))) * np.minimum(4 * x[0], 1)

    layer = {"time_scale": lambda x: ufl.conditional(x[0] > 0.25, 1, 0)}
    sim = alone(mode, 40, {"degree": degree}, diffusion=1, boundary={"left": cf.Value(0)}, **layer)
    sim.run(2, rtol=1e-6)
    assert sim.diagnostics()["u_max"] == pytest.approx(np.exp(-2 * k**2), rel=3e-3)


@JUMPS_ARE_ROUGH
@pytest.mark.parametrize("degree", [1, 2, 4])
@pytest.mark.parametrize(
    "value",
    [lambda t: ufl.conditional(t < 1, 1, 0), lambda x, t: ufl.conditional(t < 1 + x[0], 1, 0)],
    ids=["foreseen", "unforeseen"],
)
def test_a_boundary_value_that_switches_off(value, degree):
    sim = alone(0, 32, {"degree": degree}, diffusion=1, boundary={"left": cf.Value(value)})
    sim.run(2, rtol=1e-5)
    rates = (np.pi * np.arange(0.5, 20)) ** 2
    exact = (2 / rates * (np.exp(-rates) - np.exp(-2 * rates))).sum()
    assert sim.diagnostics()["u_mass"] == pytest.approx(exact, rel=3e-3)


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_an_elliptic_field_may_reach_zero(degree):
    fading = {"source": lambda x, t: x[0] * ufl.max_value(1 - t, 0), "reaction": lambda u: -u}
    sim = alone(None, 8, {"degree": degree}, time_scale=0, diffusion=1, **fading)
    sim.run(2)
    assert 0 <= sim.u.x.array.min() <= sim.u.x.array.max() < 1e-12


@pytest.mark.slow
def test_three_ranks_land_on_the_same_jumps():
    python(
        "-m",
        "pytest",
        "-qx",
        __file__,
        "-k",
        "periodic or layer or reach_zero or place or each_half or faint",
        ranks=3,
    )
