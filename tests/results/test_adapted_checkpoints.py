"""A checkpoint holds the adapted mesh, and any number of ranks goes on from it."""

import functools
import json
import pickle
from dataclasses import replace
from pathlib import Path

import adapted_checkpoints as script
import h5py
import numpy as np
import pytest
from dolfinx import mesh
from launch import COMMAND, kill, python, started
from problems import WORLD, distance, integral, values
from shared_checkpoints import slit_square
from test_restart import wait_for_rows

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.simulation import solution_of

MOVES = [(3, 1), (1, 3)]
CASE = """
[mesh]
shape = "rectangle"
lower = -0.5
upper = 0.5
cells = 16

[initial]
u = "840 * exp(-84 * (x**2 + y**2))"
c = "420 * exp(-42 * (x**2 + y**2))"

[time]
end = 5e-5
step = 1e-6

[solver]
adapt = 0.05
time_order = 2

[output]
every = 2.5e-5
checkpoint_every = 3e-6
picture = false
"""


def run(task, folder, ranks):
    python(script.__file__, task, folder, ranks=ranks)
    return pickle.loads((folder / f"{task}.pickle").read_bytes())


@pytest.fixture(scope="module")
def moved(tmp_path_factory):
    """What the unbroken runs found, and what each rank of the resumed ones did."""

    @functools.cache
    def between(before, after):
        folder = tmp_path_factory.mktemp("adapted")
        return run("save", folder, before)[0], run("load", folder, after)

    return between


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("name", script.RUNS)
@pytest.mark.slow
def test_a_collapse_goes_on_as_if_unbroken(moved, name, move):
    unbroken, (resumed, *_) = moved(*move)
    assert np.array_equal(*(found[f"{name} as saved"]["values"] for found in (unbroken, resumed)))
    assert resumed[name]["counts"] == unbroken[name]["counts"]
    assert distance(resumed[name]["values"], unbroken[name]["values"]) < 1e-8
    assert resumed[name]["drift"] <= 1e-12


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.slow
def test_the_mesh_of_the_collapse_changes_before_and_after_the_checkpoint(moved, move):
    unbroken, _ = moved(*move)
    assert 0 < unbroken["square as saved"]["counts"][1] < unbroken["square"]["counts"][1]


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.slow
def test_cells_find_their_roots_in_a_renumbered_mesh(moved, move):
    assert all(found["misplacement"] == 0 for found in moved(*move)[1])


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.slow
def test_a_given_mesh_with_its_slit_elsewhere_is_refused(moved, move):
    (error,) = {found["other slit"] for found in moved(*move)[1]}
    assert "it was adapted from one with other cells" in error


def dented():
    domain = script.square(4)
    domain.geometry.x[7, 0] += 1e-7
    return script.collapse(domain)


def other_diagonals():
    corners, diagonal = [(-0.5, -0.5), (0.5, 0.5)], mesh.DiagonalType.left
    return script.collapse(mesh.create_rectangle(WORLD, corners, (4, 4), diagonal=diagonal))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: script.collapse(script.square(5)), "one with 32 cells, not 50"),
        (dented, "one with other cells"),
        (other_diagonals, "one with other cells"),
        (lambda: script.collapse(script.square(4), periodic=["x"]), "periodic along no axis"),
        (
            lambda: cf.Simulation(script.square(4), cf.KellerSegel(sensitivity=2), 1, 1),
            "the sensitivity of u to c differs",
        ),
    ],
)
def test_a_refusal_leaves_the_simulation_as_it_was(tmp_path, other, message):
    cf.Checkpoint(path := tmp_path / "state.h5").save(script.collapse(script.square(4)))
    sim = other()
    domain, history, fields = sim.mesh, solution_of(sim).history, values(sim)
    with pytest.raises(cf.InputError, match=message):
        cf.load_checkpoint(path, sim)
    assert sim.mesh is domain and solution_of(sim).history is history
    assert np.array_equal(values(sim), fields)


def test_a_checkpoint_of_the_given_mesh_takes_an_adapted_simulation_back_to_it(tmp_path):
    fixed, adapted = (script.collapse(script.square(4), adapt=adapt) for adapt in (False, 0.05))
    cf.Checkpoint(path := tmp_path / "state.h5").save(fixed)
    cf.load_checkpoint(path, adapted)
    assert adapted.mesh is adapted.given_mesh
    assert np.array_equal(values(adapted), values(fixed))


def test_adaptive_steps_go_on_alike_just_after_a_change_of_mesh(tmp_path):
    first, second = (script.collapse(script.square(8)) for _ in range(2))
    observers = [lambda sim: "changed" if sim.statistics.mesh_changes else None]
    observers += [cf.Checkpoint(path := tmp_path / "state.h5")]
    assert first.run(3e-5, rtol=1e-3, observers=observers).reason == "changed"
    cf.load_checkpoint(path, second)
    assert solution_of(second).history.settling == solution_of(first).history.settling > 0
    assert first.run(3e-5, rtol=1e-3).steps == second.run(3e-5, rtol=1e-3).steps
    assert distance(values(second), values(first)) < 1e-8


def test_the_overhead_of_the_mesh_is_restored(tmp_path):
    first, second = (script.collapse(script.square(4)) for _ in range(2))
    solution_of(first).restore(replace(solution_of(first).state(), overhead=1.375))
    cf.Checkpoint(path := tmp_path / "state.h5").save(first)
    cf.load_checkpoint(path, second)
    assert solution_of(second).state().overhead == 1.375


@pytest.mark.parametrize("name", ["given/vertices", "refined/cells", "refined/roots"])
def test_damage_to_the_mesh_is_refused(tmp_path, name):
    cf.Checkpoint(path := tmp_path / "state.h5").save(sim := script.collapse(script.square(4)))
    with h5py.File(path, "r+") as file:
        file[name][3] += 1
    with pytest.raises(cf.InputError, match=f'the checksum of "{name}" is wrong'):
        cf.load_checkpoint(path, sim)


@pytest.mark.slow
def test_a_collapse_that_is_killed_on_three_ranks_is_resumed(tmp_path):
    (case := tmp_path / "collapse.toml").write_text(CASE)
    folders = whole, broken = tmp_path / "whole", tmp_path / "broken"
    python(*COMMAND, "run", case, "--out", whole)
    command = (*COMMAND, "run", case, "--out", broken, "--resume")
    with started(*command, ranks=3) as process:
        wait_for_rows(process, broken, 22)
        kill(process)
    assert not (broken / "summary.json").exists()
    with h5py.File(broken / "checkpoint.h5") as file:
        assert json.loads(file["header"][...].tobytes())["statistics"]["mesh_changes"] > 0
    assert "Going on from t = " in python(*command, ranks=2).stdout
    expected, found = (
        np.genfromtxt(folder / "diagnostics.csv", delimiter=",", names=True) for folder in folders
    )
    assert np.array_equal(found["nodes"], expected["nodes"])
    for column in ("t", "mass", "u_max", "c_max"):
        np.testing.assert_allclose(found[column], expected[column], rtol=1e-7)


def test_a_checkpoint_of_format_3_opens():
    """Never regenerate the file. Three ranks wrote it, from another numbering of this mesh."""
    path = Path(__file__).parents[1] / "checkpoint_v3.h5"
    cf.load_checkpoint(path, sim := script.on_a_slit(slit_square(2), adapt=False))
    assert (sim.t, sim.statistics.steps, len(solution_of(sim).history.states)) == (3e-9, 3, 4)
    assert script.misplacement(sim) == 0
    assert integral(1.0, sim.mesh) == pytest.approx(1, rel=1e-12)
    x = sim.u.function_space.tabulate_dof_coordinates()
    with h5py.File(path) as file:
        stored = np.column_stack([file["nodes"][:, :3].round(10), file["states"][0].T])
    assert len(x) == len(stored) == 68
    assert np.array_equal(values(sim), np.unique(stored, axis=0)[:, 3:].T)
    # No field changes faster than 1e8 at first, so each is still within 1 of its start.
    squares = (x[:, 0] - 0.4) ** 2 + (x[:, 1] - 0.45) ** 2
    assert abs(sim.u.x.array - 840 * np.exp(-84 * squares)).max() < 1
    assert abs(sim.c.x.array - 420 * np.exp(-42 * squares)).max() < 1
    mass = integral(sim.u, sim.mesh)
    sim.run(1e-6, 5e-7)
    assert integral(sim.u, sim.mesh) == pytest.approx(mass, rel=1e-12)
    assert sim.mass_drift <= 1e-12
