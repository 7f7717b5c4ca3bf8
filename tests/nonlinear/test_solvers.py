"""Picard, SNES and the linear solvers: what they reach, and how they fail."""

from pathlib import Path

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from launch import python
from petsc4py import PETSc
from problems import WORLD, blob, distance, ramp, simulation, top_hat, values, watched

import chemotaxis_fenicsx as cf
from benchmarks import studies
from chemotaxis_fenicsx.simulation import solution_of


def krylov_solvers(sim):
    matrices = solution_of(sim).discrete.discretisation.linearisations.values()
    return [matrix.solver.ksp for matrix in matrices]


def final(sim, *run):
    sim.run(*run)
    return values(sim)


@pytest.mark.parametrize("step", [1e-3, 0.025])
def test_the_default_tolerance_is_within_1e_6_of_convergence(step):
    assert distance(final(top_hat(), 0.05, step), final(top_hat(tol=1e-13), 0.05, step)) < 1e-6


@pytest.mark.parametrize("kind", ["anderson", "ngmres", "newtonls"])
def test_snes_reaches_the_solution_of_picard(kind):
    sim = simulation(kind="skewed", solver="snes", petsc_options={"snes_type": kind})
    assert watched(sim, 0.05, 0.01).least >= 0
    assert solution_of(sim).discrete.implicit.solver.snes.getType() == kind
    assert distance(values(sim), final(simulation(kind="skewed"), 0.05, 0.01)) < 1e-7


def test_options_override_the_defaults_for_one_simulation_alone():
    before = PETSc.Options().getAll()
    sim = simulation(petsc_options={"ksp_type": "bcgs", "pc_type": "sor", "c_pc_type": "icc"})
    result = final(sim, 0.05, 0.01)
    solvers = krylov_solvers(sim)
    assert [f"{s.getType()} {s.getPC().getType()}" for s in solvers] == ["bcgs sor", "bcgs icc"]
    assert PETSc.Options().getAll() == before
    assert distance(result, final(simulation(), 0.05, 0.01)) < 1e-7


def test_options_come_from_petscs_database_under_the_prefix():
    database = PETSc.Options()
    database["dish_ksp_type"] = "tfqmr"
    try:
        sim = simulation(petsc_options_prefix="dish_")
    finally:
        del database["dish_ksp_type"]
    assert krylov_solvers(sim)[0].getType() == "tfqmr"


@pytest.mark.parametrize("cells", [(64, 64), (18, 18, 18)])
def test_default_linear_solvers_take_very_large_steps(cells):
    domain = (mesh.create_unit_square if len(cells) == 2 else mesh.create_unit_cube)(WORLD, *cells)
    default, jacobi = (
        cf.Simulation(domain, cf.KellerSegel(), blob, ramp, petsc_options=options).run(20, 10)
        for options in ({}, {"ksp_type": "bcgs", "pc_type": "jacobi"})
    )
    assert default.halvings == 0
    assert default.linear_iterations < jacobi.linear_iterations / 2


@pytest.mark.parametrize("case", [("tetrahedra", 8, 0.02, 3), ("skewed", 24, 0.02, 3)])
def test_acceleration_about_halves_the_iterations(case):
    assert studies.acceleration(*case)["ratio"] < 0.6


def test_a_step_that_does_not_converge_is_taken_in_halves():
    seen = watched(sim := top_hat(max_iterations=12), 0.05, 0.05)
    assert sim.statistics.halvings > 0
    assert (sim.t, sim.statistics.steps, seen.least) == (0.05, 1, 0)
    assert seen.drift <= 1e-12


@pytest.mark.parametrize("solver", ["picard", "snes"])
def test_a_failed_step_leaves_the_last_good_state(solver):
    sim = top_hat(max_iterations=1, max_halvings=2, solver=solver)
    before = values(sim)
    with pytest.raises(cf.SolverError, match="from t = 0 did not converge, after 2 halving"):
        sim.step(0.05)
    assert sim.t == 0
    assert (values(sim) == before).all()


def test_a_source_that_stops_being_finite_is_named():
    sim = simulation(cf.KellerSegel(cell_source=lambda x, t: ufl.sqrt(0.025 - t)))
    with pytest.raises(cf.SolverError, match=r"cell_source is not finite at t = 0\.03"):
        sim.run(0.1, 0.01)
    assert sim.t == 0.02
    assert np.isfinite(values(sim)).all()


def test_a_step_makes_no_matrix_and_compiles_or_assembles_no_form(monkeypatch):
    sim = simulation()
    sim.run(0.003, 0.001)
    for name in ("form", "assemble_matrix", "assemble_vector", "Expression"):
        monkeypatch.delattr(fem, name)
    monkeypatch.delattr(PETSc, "Mat")
    assert sim.run(0.01, 0.001).steps == 7


@pytest.mark.parametrize(
    "options", [{"pc_tpye": "lu"}, {"snes_type": "ngmres"}, {"oxygen_pc_type": "lu"}], ids=str
)
def test_an_option_that_petsc_never_reads_gets_a_warning(options):
    with pytest.warns(cf.AccuracyWarning, match=f'never read the option "{next(iter(options))}"'):
        simulation(petsc_options=options).step(0.01)


def test_options_that_are_read_late_get_none():
    simulation(petsc_options={"pc_type": "bjacobi", "c_sub_pc_type": "lu"}).step(0.01)
    simulation(petsc_options={"pc_factor_levels": 1}).step(0.01)


def test_an_option_that_fails_only_in_a_solve_is_refused_at_the_start():
    with pytest.raises(cf.InputError, match="petsc_options"):
        simulation(petsc_options={"pc_type": "fieldsplit"})


def test_stating_a_default_changes_nothing():
    plain, stated = (
        simulation(petsc_options=options).run(1e-3, 1e-5) for options in ({}, {"ksp_rtol": 0.01})
    )
    assert plain.linear_iterations == stated.linear_iterations


@pytest.mark.slow
def test_the_process_survives_interrupts_and_many_simulations_on_two_ranks():
    python(Path(__file__).with_name("endurance.py"), ranks=2)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("term", ["diffusion", "boundary"])
def test_data_that_stop_making_sense_leave_a_simulation_that_can_be_used(term, degree):
    terms = {"diffusion": lambda t: 0.25 - t}
    if term == "boundary":
        terms = {"diffusion": 1, "boundary": {"left": cf.Value(lambda t: ufl.sqrt(0.25 - t))}}
    line, model = mesh.create_unit_interval(WORLD, 8), cf.Model({"a": cf.Field(**terms)})
    sim = cf.Simulation(line, model, initial={"a": 0.5}, degree=degree, time_order=1)
    with pytest.raises(cf.InputError, match="It must be"):
        sim.run(1, 0.1)
    assert sim.diagnostics()["t"] == 0.2
    sim.step(0.01)
