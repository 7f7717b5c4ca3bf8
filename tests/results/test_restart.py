import json
import os
import resource
import shutil
import signal
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import pyvista
from dolfinx import mesh
from launch import COMMAND, LIMIT, kill, python, started
from open_problems import channel
from problems import MESHES, WORLD, blob, distance, ramp, simulation, values

import chemotaxis_fenicsx as cf

CASE = ("run", "cosine", "--cells", 12, "--step", 5e-4, "--set", "output.picture=false")
CASE += ("--set", "output.checkpoint_every=0.0035")


def records(folder):
    """Time, step, mass and extremes of each row, and the time and peak of each frame."""
    rows = np.loadtxt(folder / "diagnostics.csv", delimiter=",", skiprows=1)[:, :8]
    series, frames = pyvista.PVDReader(folder / "fields.pvd"), []
    for t in [entry.time for entry in series.datasets]:
        series.set_active_time_value(t)
        frames.append((t, series.read()[0]["u"].max()))
    return rows, frames


def assert_same_results(folder, expected):
    for found, wanted in zip(records(folder), records(expected), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-7)
    assert json.loads((folder / "summary.json").read_text())["steps"] == 200


def wait_for_rows(process, folder, count):
    table, deadline = folder / "diagnostics.csv", time.monotonic() + LIMIT
    while not table.exists() or table.read_text().count("\n") < count:
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.002)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    python(*COMMAND, *CASE, "--out", folder := tmp_path_factory.mktemp("unbroken"))
    return folder


@pytest.mark.slow
def test_a_run_that_is_killed_twice_goes_on_with_other_rank_counts(unbroken, tmp_path):
    command = (*COMMAND, *CASE, "--out", tmp_path, "--resume")
    for ranks, rows in ((2, 40), (1, 110)):
        idle = ("--set", f"parameters.idle_on_{ranks}=1")
        with started(*command, *idle, ranks=ranks) as process:
            wait_for_rows(process, tmp_path, rows)
            kill(process)
        assert not (tmp_path / "summary.json").exists()
    assert "Going on from t = " in python(*command, ranks=3).stdout
    assert_same_results(tmp_path, unbroken)
    first, second = json.loads((tmp_path / "summary.json").read_text())["warnings"]
    assert "idle_on_2" in first and "idle_on_1" in second
    assert not (tmp_path / "warnings_so_far.json").exists()


@pytest.mark.parametrize(
    ("number", "ranks"), [(signal.SIGTERM, None), (signal.SIGTERM, 2), (signal.SIGINT, 2)]
)
def test_a_signal_saves_and_stops(unbroken, tmp_path, chemotaxis, number, ranks):
    with started(*COMMAND, *CASE, "--out", tmp_path, ranks=ranks) as process:
        wait_for_rows(process, tmp_path, 30)
        os.kill(process.pid, number)
        out, err = process.communicate(timeout=LIMIT)
    assert f"Stopped by {number.name}" in out
    assert "Traceback" not in err
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["reason"] == "interrupted"
    assert f"from t = {summary['t']:.6g}." in chemotaxis(*CASE, "--out", tmp_path, "--resume").out
    assert_same_results(tmp_path, unbroken)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("mesh.cells=13", "checkpoint.h5 is from another mesh"),
        ("mesh.upper=0.5", "checkpoint.h5 is from another mesh"),
        ("model.sensitivity=1.01", "checkpoint.h5 is from another model: the sensitivity"),
        ("model.growth=u*(1-u)", "checkpoint.h5 is from another model"),
        ("initial.c=1", "other initial data"),
        ("time.end=0.05", "past the end time"),
    ],
)
def test_a_checkpoint_of_another_problem_is_refused(unbroken, chemotaxis, change, message):
    folder = Path(shutil.copytree(unbroken, "copy"))
    before = {file: file.read_bytes() for file in folder.rglob("*.*")}
    assert message in chemotaxis(*CASE, "--out", folder, "--resume", "--set", change, status=2).err
    assert before == {file: file.read_bytes() for file in folder.rglob("*.*")}


@pytest.mark.parametrize("control", [{"dt": 0.01}, {"rtol": 1e-4}])
def test_python_users_go_on_with_the_same_steps(tmp_path, control):
    first, second = simulation(time_order=2), simulation(u0=1.0, time_order=2)
    first.run(0.05, **control, observers=[cf.Checkpoint(tmp_path / "state.h5")])
    cf.load_checkpoint(tmp_path / "state.h5", second)
    assert first.run(0.1, **control).steps == second.run(0.1, **control).steps
    assert distance(values(second), values(first)) < 1e-8


def test_damage_anywhere_is_refused_or_harmless(tmp_path):
    sim, path = simulation(), tmp_path / "state.h5"
    sim.run(0.02, 0.01, observers=[cf.Checkpoint(path)])
    whole, saved, refused = path.read_bytes(), values(sim), 0
    places = np.random.default_rng(0).integers(len(whole), size=60)
    flipped = [whole[:n] + bytes([whole[n] ^ 4]) + whole[n + 1 :] for n in places]
    for data in (b"", whole[:-1], whole[:2000], *flipped):
        path.write_bytes(data)
        try:
            cf.load_checkpoint(path, sim)
        except cf.InputError as error:
            assert "state.h5 is damaged" in str(error)
            refused += 1
        assert np.array_equal(values(sim), saved)
    assert refused > 30


def test_a_later_format_is_refused_by_its_version(tmp_path):
    cf.Checkpoint(path := tmp_path / "state.h5").save(sim := simulation())
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(cf.InputError, match="format version 99"):
        cf.load_checkpoint(path, sim)


def test_a_write_that_fails_part_way_leaves_the_last_checkpoint(tmp_path):
    sim, checkpoint = simulation(), cf.Checkpoint(tmp_path / "state.h5")
    checkpoint.save(sim)
    whole, limits = checkpoint.path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    sim.step(0.01)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(whole) // 2, limits[1]))  # As on a full disk.
    try:
        with pytest.raises(OSError, match=r"state\.h5"):
            checkpoint.save(sim)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [whole]


def test_a_checkpoint_of_format_1_opens():
    """Never regenerate the file: it stands for those that users have stored."""
    model = cf.presets.logistic_growth(cell_diffusion=0.1, cell_source=lambda x, t: t * x[0])
    stored, fresh = (
        cf.Simulation(mesh.create_unit_square(WORLD, 4, 4), model, u0, ramp, time_order=2)
        for u0 in (0.0, blob)
    )
    cf.load_checkpoint(Path(__file__).parents[1] / "checkpoint_v1.h5", stored)
    assert (stored.t, stored.statistics.steps) == (0.03, 3)
    for sim in (stored, fresh):
        sim.run(0.05, 0.01)
    assert distance(values(stored), values(fresh)) < 1e-8


def test_a_checkpoint_of_format_2_opens():
    """Never regenerate the file. It has two fields, a flow, each condition and a seam."""
    stored, fresh = (channel(MESHES["square"](), periodic=["y"], time_order=2) for _ in range(2))
    cf.load_checkpoint(Path(__file__).parents[1] / "checkpoint_v2.h5", stored)
    fresh.run(0.03, 0.01)
    assert stored.diagnostics()["a_flux_inlet"] == pytest.approx(
        fresh.diagnostics()["a_flux_inlet"]
    )
    for sim in (stored, fresh):
        sim.run(0.05, 0.01)
    assert distance(values(stored), values(fresh)) < 1e-8
    assert stored.mass_drift <= 1e-12


def test_a_checkpoint_knows_its_mesh_from_a_slightly_moved_one(tmp_path):
    cf.Checkpoint(tmp_path / "state.h5").save(simulation())
    moved = MESHES["square"]()
    moved.geometry.x[20, 0] += 1e-6
    with pytest.raises(cf.InputError, match="another mesh"):
        cf.load_checkpoint(tmp_path / "state.h5", cf.Simulation(moved, cf.KellerSegel(), 1, 1))
