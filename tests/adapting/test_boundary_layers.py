"""Boundary data that disagree with a field give the right mass, on a mesh of modest size."""

import pickle

from mpi4py import MPI

import boundary_layers
import numpy as np
import pytest
from boundary_layers import CASES, END, SWITCH, final_mass, outcome, simulation, uptake
from dolfinx import fem, mesh
from launch import python

import chemotaxis_fenicsx as cf

TOLERANCE = 0.007  # That of adapt=True.


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", CASES)
def test_the_mass_is_that_of_the_fourier_series(name, order):
    condition, start, gain = CASES[name]
    sim = simulation(condition, start, time_order=order, max_nodes=5000)
    assert final_mass(sim) - start == pytest.approx(gain, rel=TOLERANCE)


@pytest.mark.filterwarnings("ignore:.*keeping the sign has moved")
@pytest.mark.parametrize("name", ["inlet", "wall"])
@pytest.mark.parametrize(("dimension", "degree", "adapt"), [(1, 3, 5e-4), (2, 2, 2e-3)])
def test_higher_degrees_meet_their_tolerance(name, dimension, degree, adapt):
    condition, start, gain = CASES[name]
    sim = simulation(condition, start, dimension, degree=degree, adapt=adapt)
    assert final_mass(sim, dt=5e-4) - start == pytest.approx(gain, rel=adapt)


def test_an_inlet_fills_a_cube():
    sim = simulation(cf.Value(1), 0, 3, adapt=0.04)
    assert final_mass(sim, dt=2e-3) == pytest.approx(uptake(END), rel=0.04)


@pytest.mark.parametrize("adapt", [TOLERANCE, 0.05])
@pytest.mark.parametrize(("name", "age"), [("inlet", END), ("opens", END - SWITCH)])
def test_a_layer_that_stays_within_a_given_cell_has_its_mass(name, age, adapt):
    sim = simulation(*CASES[name][:2], terms={"diffusion": 0.01}, adapt=adapt)
    assert final_mass(sim) == pytest.approx(2 * np.sqrt(0.01 * age / np.pi), rel=adapt)


def test_a_flux_into_an_empty_field_gives_the_value_of_a_half_space():
    sim = simulation(cf.Flux(1), 0, max_nodes=5000)
    assert final_mass(sim) == pytest.approx(END)
    assert sim.diagnostics()["a_max"] == pytest.approx(2 * np.sqrt(END / np.pi), rel=TOLERANCE)


def test_a_steady_layer_is_resolved_against_its_own_size():
    """The tolerance bounds the error of interpolation. That of the solution is a few times it."""
    sim = simulation(cf.Value(1), 0, terms={"reaction": lambda a: -2500 * a})
    assert final_mass(sim, 1) == pytest.approx(1 / 50, rel=3 * TOLERANCE)


def test_a_flow_carries_the_value_in():
    """A half space gains v t, and D / v by diffusion."""
    sim = simulation(cf.Value(1), 0, terms={"diffusion": 0.01, "velocity": [1, 0]})
    assert final_mass(sim, 0.5) == pytest.approx(0.51, rel=TOLERANCE)


def test_a_constant_may_open_a_named_part_between_runs():
    square = mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
    value = fem.Constant(square, 0.0)
    model = cf.Model({"a": cf.Field(diffusion=1, boundary={"gate": cf.Value(value)})})
    gate = {"gate": lambda x: x[0] > 0.99}
    sim = cf.Simulation(square, model, initial={"a": 0}, boundaries=gate, adapt=True)
    sim.run(SWITCH)
    value.value = 1.0
    assert final_mass(sim, dt=2.5e-4) == pytest.approx(uptake(END - SWITCH), rel=TOLERANCE)


def test_cells_that_follow_an_inlet_gather_as_on_a_fine_fixed_mesh():
    oxygen = cf.Field(diffusion=1, reaction=lambda n, o: -n * o, boundary={"left": cf.Value(1)})
    model = cf.Model({"n": cf.Field(diffusion=0.1, taxis={"o": 0.3}), "o": oxygen})
    fine = mesh.create_unit_interval(MPI.COMM_WORLD, 1000)
    coarse = mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
    found = []
    for domain, settings in ((fine, {}), (coarse, {"adapt": True, "max_nodes": 20_000})):
        sim = cf.Simulation(domain, model, initial={"n": 1, "o": 0}, time_order=2, **settings)
        sim.run(END)
        found.append([sim.diagnostics()[name] for name in ("n_max", "o_mass")])
    assert found[1] == pytest.approx(found[0], rel=TOLERANCE)


@pytest.mark.parametrize("steps", [0, 2])
def test_a_run_that_is_resumed_within_a_young_layer_goes_on_as_if_unbroken(tmp_path, steps):
    unbroken, resumed = (simulation(cf.Value(1), 0) for _ in range(2))
    checkpoint = cf.Checkpoint(path := tmp_path / "checkpoint.h5")
    if steps:
        unbroken.run(END, 1e-3, observers=[lambda sim: "pause" if sim.t > 1.5e-3 else None])
    checkpoint.save(unbroken)
    cf.load_checkpoint(path, resumed)
    masses = [final_mass(sim, dt=1e-3) for sim in (unbroken, resumed)]
    assert masses[1] == pytest.approx(masses[0], rel=1e-7)
    assert masses[1] == pytest.approx(uptake(END), rel=TOLERANCE)


@pytest.mark.slow
def test_three_ranks_match_one(tmp_path):
    python(boundary_layers.__file__, path := tmp_path / "found.pickle", ranks=3)
    for name, found in pickle.loads(path.read_bytes()).items():
        assert found == pytest.approx(outcome(name), rel=1e-6), name
