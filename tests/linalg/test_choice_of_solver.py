"""`linear_solver` chooses between our solvers and PETSc's, and a result says which ran."""

import json
import os
from pathlib import Path

import pytest
from dolfinx import mesh
from launch import python
from problems import WORLD, blob, distance, ramp, values

import chemotaxis_fenicsx as cf

WATCHING = {"ksp_monitor": f"ascii:{os.devnull}"}
DEGREES = pytest.mark.parametrize("degree", [1, 2])


def solved(cells=32, **settings):
    sim = cf.Simulation(
        mesh.create_unit_square(WORLD, cells, cells), cf.KellerSegel(), blob, ramp, **settings
    )
    return sim.run(3e-4, 1e-4), values(sim)


@DEGREES
@pytest.mark.parametrize("cells", [4, 32])
def test_each_choice_runs_the_solver_that_it_names_and_gives_one_result(cells, degree):
    found = {
        name: solved(cells, degree=degree, linear_solver=name) for name in ("builtin", "petsc")
    }
    assert [result.linear_solver for result, _ in found.values()] == [*found]
    assert distance(found["builtin"][1], found["petsc"][1]) < 1e-8


@DEGREES
def test_an_option_that_only_reports_changes_the_solver_with_a_notice(degree):
    assert solved(degree=degree)[0].linear_solver == "builtin"
    with pytest.warns(cf.AccuracyWarning, match='"ksp_monitor" only reports.*linear_solver'):
        assert solved(degree=degree, petsc_options=WATCHING)[0].linear_solver == "petsc"


@DEGREES
def test_it_changes_nothing_once_the_solver_is_named(degree):
    for name in ("petsc", "builtin"):
        plain, _ = solved(degree=degree, linear_solver=name)
        if name == "petsc":
            watched, _ = solved(degree=degree, linear_solver=name, petsc_options=WATCHING)
        else:
            with pytest.warns(cf.AccuracyWarning, match='never read the option "ksp_monitor"'):
                watched, _ = solved(degree=degree, linear_solver=name, petsc_options=WATCHING)
        assert (watched.linear_solver, watched.linear_iterations) == (name, plain.linear_iterations)


def test_the_summary_says_which_solver_ran(chemotaxis):
    small = ("--cells", 8, "--set", "time.end=1e-3", "--set", "output.picture=false")
    for name in ("builtin", "petsc"):
        chemotaxis(
            "run", "gaussian", *small, "--out", name, "--set", f"solver.linear_solver={name}"
        )
        assert json.loads(Path(name, "summary.json").read_text())["linear_solver"] == name
    assert (
        '"petsc"'
        in chemotaxis("run", "gaussian", "--set", "solver.linear_solver=petcs", status=2).err
    )


@pytest.mark.slow
def test_two_ranks_choose_alike():
    python("-m", "pytest", "-qx", __file__, "-k", "each_choice or notice", ranks=2)
