"""`atol`, `max_step` and `breakpoints`: what the user says in place of the defaults."""

import json
from pathlib import Path

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from launch import python
from problems import WORLD

import chemotaxis_fenicsx as cf

DEGREES = pytest.mark.parametrize("degree", [1, 3])


def decaying(**settings):
    """u = exp(-t), and v = 1e-9 exp(-20 t). Only `atol` can tell that v does not matter."""
    fields = {"u": cf.Field(reaction=lambda u: -u), "v": cf.Field(reaction=lambda v: -20 * v)}
    line = mesh.create_unit_interval(WORLD, 4)
    return cf.Simulation(line, cf.Model(fields), initial={"u": 1, "v": 1e-9}, **settings)


@DEGREES
def test_an_error_below_atol_does_not_count(degree):
    steps = {}
    for name, atol in {"none": None, "all": 1e-8, "v": {"v": 1e-8}, "u": {"u": 1e-8}}.items():
        steps[name] = (sim := decaying(degree=degree)).run(0.5, rtol=1e-6, atol=atol).steps
        np.testing.assert_allclose(sim.fields["u"].x.array, np.exp(-0.5), rtol=1e-4)
    assert steps["all"] == steps["v"] < steps["none"] / 3
    assert steps["u"] == steps["none"]


def test_an_atol_of_zero_follows_a_field_far_below_the_default():
    sim = cf.Simulation(
        mesh.create_unit_interval(WORLD, 2),
        cf.Model({"u": cf.Field(reaction=lambda u: -60 * u)}),
        initial={"u": 1},
        degree=3,
    )
    sim.run(1, rtol=1e-6, atol=0)
    np.testing.assert_allclose(sim.u.x.array, np.exp(-60), rtol=0.01)


@DEGREES
@pytest.mark.parametrize("source", [None, lambda t: 1e-3 * t], ids=["free", "driven"])
def test_max_step_is_the_longest_step(source, degree):
    line, times = mesh.create_unit_interval(WORLD, 4), [0.0]
    sim = cf.Simulation(
        line, cf.Model({"u": cf.Field(source=source)}), initial={"u": 1}, degree=degree
    )
    sim.run(1, max_step=0.07, observers=[lambda sim: times.append(sim.t)])
    assert np.diff(times).max() == pytest.approx(0.07, rel=1e-6)


@DEGREES
@pytest.mark.parametrize("control", [{"dt": 0.25}, {"rtol": 1e-3}], ids=str)
def test_steps_land_on_breakpoints_and_forget_the_past(control, degree):
    """A condition on x and t tells no time of its own. The formulas are exact between the jumps."""

    def dose(x, t):
        return ufl.conditional(abs(t + 1e-30 * x[0] - 0.3301) < 1e-4, 5e3, 0)

    model, line = cf.Model({"u": cf.Field(source=dose)}), mesh.create_unit_interval(WORLD, 4)
    sim = cf.Simulation(line, model, initial={"u": 1}, degree=degree, time_order=2)
    sim.run(1, breakpoints=np.array([0.3302, 0.33, -4, 7]), **control)
    np.testing.assert_allclose(sim.u.x.array, 2, rtol=1e-8)


@pytest.mark.parametrize("control", [{"dt": 1}, {}], ids=str)
def test_a_lull_before_a_breakpoint_is_no_steady_state(control):
    supply = fem.Constant(line := mesh.create_unit_interval(WORLD, 4), 0.0)
    model = cf.Model({"u": cf.Field(reaction=lambda u: supply - u)})
    sim = cf.Simulation(line, model, initial={"u": 1})
    switch = cf.Observer(lambda sim: setattr(supply, "value", 1.0), times=[50])
    sim.run(100, **control, breakpoints=[50], observers=[switch, cf.SteadyState(1e-6)])
    np.testing.assert_allclose(sim.u.x.array, 1, rtol=1e-4)


def test_breakpoints_serve_a_constant_that_an_observer_sets():
    rate = fem.Constant(line := mesh.create_unit_interval(WORLD, 4), 1.0)
    sim = cf.Simulation(line, cf.Model({"u": cf.Field(source=rate)}), initial={"u": 1})

    def switch(sim):
        rate.value = 1.0 if sim.t < 0.437 else 1.01

    sim.run(1, breakpoints=[0.437], observers=[switch])
    np.testing.assert_allclose(sim.u.x.array, 1.437 + 1.01 * 0.563, rtol=1e-9)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"atol": -1}, "atol is -1"),
        ({"atol": {"w": 1}}, 'atol names "w"'),
        ({"atol": {"u": "1"}}, 'atol of "u"'),
        ({"max_step": 0}, "max_step is 0"),
        ({"max_step": 1e-30}, "max_step is 1e-30, too small"),
        ({"breakpoints": np.array(0.5)}, "list of times"),
        ({"breakpoints": [np.nan]}, "A breakpoint is nan"),
        ({"dt": 0.1, "atol": 1}, "dt for fixed steps or atol"),
        ({"dt": 0.1, "max_step": 1}, "dt for fixed steps or max_step"),
    ],
)
def test_limits_that_make_no_sense_are_refused(keywords, message):
    with pytest.raises(cf.InputError, match=message):
        decaying().run(1, **keywords)


CASE = """
[mesh]
shape = "interval"
cells = 4
[parameters]
wait = 0.33
[fields.u]
source = "5e3 * (abs(t + 1e-30 * x - wait - 1e-4) < 1e-4)"
[initial]
u = 1
[time]
end = 1
max_step = 0.2
atol = { u = 1e-6 }
breakpoints = ["wait", "wait + 2e-4"]
[output]
every = 1
picture = false
"""


def test_a_case_file_states_them_and_its_saved_copy_goes_on(chemotaxis):
    Path("dose.toml").write_text(CASE)
    chemotaxis("run", "dose.toml", "--out", "out", "--set", "time.end=0.33")
    chemotaxis("run", "out/case.toml", "--resume", "--set", "time.end=1")
    chemotaxis("report", "out")
    assert json.loads(Path("out/summary.json").read_text())["u_mass"] == pytest.approx(2, rel=1e-8)
    table = np.genfromtxt("out/diagnostics.csv", delimiter=",", names=True)
    assert 0.1 < table["dt"].max() <= 0.2 * (1 + 1e-6)
    chemotaxis("run", "dose.toml", "--out", "fixed", "--step", 0.25)
    assert json.loads(Path("fixed/summary.json").read_text())["u_mass"] == pytest.approx(
        2, rel=1e-8
    )
    assert '"w"' in chemotaxis("run", "dose.toml", "--set", "time.atol={w=1}", status=2).err


@pytest.mark.slow
def test_three_ranks_keep_to_them_too():
    python("-m", "pytest", "-qx", __file__, "-k", "breakpoints or longest or refused", ranks=3)
