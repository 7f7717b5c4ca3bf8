"""`reset` gives what a new simulation would, and builds nothing again."""

import numpy as np
import pytest
from dolfinx import fem, mesh
from launch import python
from problems import WORLD, blob, distance, values

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.fem import jit, unknowns
from chemotaxis_fenicsx.linalg.frontal import elimination

SETTINGS = [{}, {"scheme": "galerkin", "solver": "snes"}, {"degree": 3}, {"adapt": 0.03}]


def build(square, chi, decay, initial=None, **settings):
    cells = cf.Field(diffusion=0.1, taxis={"c": chi}, source=lambda x, t: t * x[0])
    signal = cf.Field(
        diffusion=1,
        time_scale=0,
        reaction=lambda u, c: u - decay * c,
        boundary={"left": cf.Value(decay / 10), "right": cf.Exchange(decay, 1)},
    )
    model = cf.Model({"u": cells, "c": signal})
    return cf.Simulation(square, model, initial=initial or {"u": blob}, **settings)


@pytest.mark.parametrize("control", [{"dt": 0.01}, {"rtol": 1e-3}], ids=str)
@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_a_reset_run_is_that_of_a_new_simulation(settings, control):
    square = mesh.create_unit_square(WORLD, 8, 8)
    chi, decay = fem.Constant(square, 0.5), fem.Constant(square, 1.0)
    sim = build(square, chi, decay, **settings)
    sim.run(0.05, **control)
    chi.value, decay.value = 0.2, 3.0
    for changes in ({}, {"initial": {"u": lambda x: 2 + x[1]}, "t0": -0.02}):
        sim.reset(**changes)
        new = build(square, chi, decay, **settings, **changes)
        assert sim.diagnostics() == pytest.approx(new.diagnostics(), nan_ok=True, rel=1e-12)
        for each in (sim, new):
            each.run(0.05, **control)
        assert sim.statistics == new.statistics
        assert distance(values(sim), values(new)) < 1e-13


@pytest.mark.parametrize("degree", [1, 3])
def test_a_reset_compiles_orders_and_partitions_nothing(degree, monkeypatch):
    square = mesh.create_unit_square(WORLD, 8, 8)
    sim = build(square, chi := fem.Constant(square, 0.5), 1.0, degree=degree)
    sim.run(0.02)
    functions, chi.value = dict(sim.fields), 0.3
    monkeypatch.delattr(jit, "_jit_options")
    monkeypatch.delattr(unknowns.Unknowns, "_number_locally")
    monkeypatch.delattr(elimination.Elimination, "__init__")
    sim.reset()
    assert sim.run(0.02).reason == "t_end"
    assert all(sim.fields[name] is function for name, function in functions.items())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": {"u": -1}, "t0": 5}, "non-negative"),
        ({"initial": {"v": 1}}, "no field"),
        ({"t0": "0"}, "t0"),
    ],
)
def test_a_reset_that_is_refused_leaves_the_run_as_it_was(changes, message):
    square = mesh.create_unit_square(WORLD, 4, 4)
    sim, undisturbed = (build(square, 0.5, 1.0) for _ in range(2))
    sim.run(0.02, 0.01)
    with pytest.raises(cf.InputError, match=message):
        sim.reset(**changes)
    for each in (sim, undisturbed):
        each.run(0.04, 0.01)
    np.testing.assert_allclose(values(sim), values(undisturbed), rtol=1e-7)


def test_a_reset_after_a_checkpoint_goes_back_to_the_start(tmp_path):
    square = mesh.create_unit_square(WORLD, 4, 4)
    first, sim = (build(square, 0.5, 1.0, adapt=0.03) for _ in range(2))
    start = values(sim)
    first.run(0.05, observers=[cf.Checkpoint(tmp_path / "state.h5")])
    cf.load_checkpoint(tmp_path / "state.h5", sim)
    sim.reset()
    assert (sim.t, sim.statistics.steps) == (0, 0)
    np.testing.assert_allclose(values(sim), start, rtol=1e-12)


def test_a_reset_within_a_run_is_refused():
    sim = build(mesh.create_unit_square(WORLD, 4, 4), 0.5, 1.0)
    with pytest.raises(cf.InputError, match="A run is going on"):
        sim.run(1, 0.01, observers=[lambda sim: sim.reset()])
    sim.reset()
    assert sim.t == 0


def test_a_reset_to_the_current_field_starts_there_each_time():
    sim = build(mesh.create_unit_square(WORLD, 4, 4), 0.5, 1.0)
    sim.run(0.1, 0.05)
    start = sim.u.x.array.copy()
    for changes in ({"initial": {"u": sim.u}}, {}):
        sim.reset(**changes)
        np.testing.assert_allclose(sim.u.x.array, start, rtol=1e-14)
        sim.run(0.1, 0.05)


def test_a_reset_gives_the_notices_that_the_new_values_call_for():
    shear = fem.Constant(square := mesh.create_unit_square(WORLD, 4, 4), 0.0)
    model = cf.Model({"u": cf.Field(diffusion=[[1, shear], [shear, 1]])})
    sim, shear.value = cf.Simulation(square, model, initial={"u": 1}), -0.99
    with pytest.warns(cf.AccuracyWarning, match="strongest across the edges"):
        sim.reset()


@pytest.mark.slow
def test_two_ranks_reset_too():
    python("-m", "pytest", "-qx", __file__, "-k", "rtol or nothing or refused", ranks=2)
