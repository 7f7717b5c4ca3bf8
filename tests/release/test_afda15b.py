"""What release afda15b gave, every later version gives. These tests are never edited to pass."""

import json
import shutil
import signal
import time
from pathlib import Path

import h5py
import pytest
import pyvista
from afda15b import program
from afda15b.holding import about, around_the_truth, differences
from afda15b.program import HERE, adapted_results, degree_results, is_picture, rows, summary
from launch import COMMAND, LIMIT, kill, python, started
from PIL import Image

RELEASED = json.loads((HERE / "values.json").read_text())
# For each stored run, a later end, and what to read from the folder once it is there.
LONGER = {"degree": (0.08, degree_results), "adapted": (0.15, adapted_results)}


def test_the_comparison_allows_new_keys_and_what_is_within_a_bound():
    released = {"a": [1.0, "word"], "b": about(2, 0.1)}
    assert not list(differences({"a": [1 + 1e-9, "word"], "b": 2.05, "c": 0}, released))
    assert len(list(differences({"a": [1 + 1e-6, "other"], "b": 2.2}, released))) == 3
    assert len(list(differences({"b": float("nan")}, released))) == 2


@pytest.mark.parametrize(("value", "passes"), [(1.0, True), (0.985, True), (1.03, False)])
def test_an_adaptive_result_may_move_towards_the_truth_but_not_far_away(value, passes):
    bounds = around_the_truth({"a": 1.01}, {"a": 1.0}, floor=1e-3)
    assert passes == (not list(differences({"a": value}, bounds)))


@pytest.mark.parametrize("name", RELEASED)
def test_a_program_for_the_release_gives_its_values(name, tmp_path):
    assert list(differences(program.run(name, tmp_path), RELEASED[name])) == []


@pytest.mark.slow
def test_it_gives_them_on_two_ranks(tmp_path):
    python("-m", program.__name__, tmp_path, ranks=2, cwd=HERE.parent)
    found = json.loads((tmp_path / "values.json").read_text())
    assert list(differences(found, {name: RELEASED[name] for name in program.PARALLEL})) == []


def copy_of(name, folder):
    """The results that afda15b wrote on 2 ranks, far from the case and the data that gave them."""
    return Path(shutil.copytree(HERE / f"stored_{name}", folder / "stored"))


def check_extended(name, folder):
    before = rows(HERE / f"stored_{name}")
    for old, new in zip(before, rows(folder), strict=False):
        assert {key: new[key] for key in old} == pytest.approx(old, rel=1e-14, nan_ok=True)
    assert len(rows(folder)) > len(before)
    assert list(differences(LONGER[name][1](folder), RELEASED[f"{name}_case"])) == []
    series, peaks = pyvista.PVDReader(folder / "fields.pvd"), {}
    for moment in series.time_values:
        series.set_active_time_value(moment)
        peaks[round(moment, 12)] = series.read()[0]["cells"].max()
    table = {round(row["t"], 12): row["cells_max"] for row in rows(folder)}
    assert peaks == pytest.approx({moment: table[moment] for moment in peaks}, rel=0.05)


def check_drawn(folder, frames, chemotaxis):
    chemotaxis("plot", folder, "--dpi", 40, "--mesh")
    assert is_picture(folder / "fields.png") and is_picture(folder / "diagnostics.png")
    with Image.open(folder / "fields.gif") as film:
        assert film.n_frames == frames


def check_report(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "cells" in page and "data:image/" in page


@pytest.mark.parametrize("name", LONGER)
def test_a_stored_run_is_reported_and_resumed_as_it_is(name, tmp_path, chemotaxis):
    stored = copy_of(name, tmp_path)
    chemotaxis("report", stored)
    check_report(stored)
    before = program.measured(summary(stored)) | {"steps": summary(stored)["steps"]}
    chemotaxis("run", stored / "case.toml", "--resume")
    assert list(differences(program.measured(summary(stored)) | summary(stored), before)) == []


@pytest.mark.parametrize("name", LONGER)
def test_a_stored_run_is_extended_by_the_case_that_wrote_it_and_drawn(name, tmp_path, chemotaxis):
    stored = copy_of(name, tmp_path)
    longer = ("--out", stored, "--resume", "--set", f"time.end={LONGER[name][0]}")
    chemotaxis("run", HERE / f"{name}.toml", *longer)
    check_extended(name, stored)
    check_drawn(stored, len(RELEASED[f"{name}_case"]["frames"]), chemotaxis)


@pytest.mark.slow
def test_the_stored_runs_are_extended_by_their_saved_cases_and_reported_on_three_ranks(tmp_path):
    folders, commands = {name: copy_of(name, tmp_path / name) for name in LONGER}, []
    for name, stored in folders.items():
        longer = ["--resume", "--set", f"time.end={LONGER[name][0]}"]
        commands += [["run", str(stored / "case.toml"), *longer], ["report", str(stored)]]
    script = f"from chemotaxis_fenicsx.cli import main; assert not any(map(main, {commands}))"
    python("-c", script, ranks=3, cwd=tmp_path)
    for name, stored in folders.items():
        check_extended(name, stored)
        check_report(stored)
        assert summary(stored)["ranks"] == 3


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("degree", "fields.food.diffusion=0.6"),
        ("degree", "data.dose=other.csv"),
        ("degree", "output.probes.gate=[0.6, 0.25]"),
        ("adapted", "fields.cells.taxis.signal=2"),
        ("adapted", "mesh.cells=5"),
    ],
)
def test_a_stored_run_still_refuses_another_problem(name, change, tmp_path, chemotaxis):
    stored = copy_of(name, tmp_path)
    Path("other.csv").write_text("0,0.5\n0.03,2\n0.06,1\n1,0.5\n")
    chemotaxis("run", stored / "case.toml", "--resume", "--set", change, status=2)


def test_a_killed_run_keeps_its_warnings_and_a_checkpoint_that_h5py_reads(tmp_path, chemotaxis):
    out = tmp_path / "out"
    case = ("run", HERE / "ring.toml", "--out", out, "--resume")
    case += (*program.settings("parameters.idle=1", "output.picture=false", "output.every=100"),)
    with started(*COMMAND, *case, "--set", "time.end=1e5") as process:
        deadline = time.monotonic() + LIMIT
        while not all((out / name).exists() for name in ("warnings_so_far.json", "checkpoint.h5")):
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.02)
        kill(process)
        assert process.wait() == -signal.SIGKILL
    assert "idle" in (out / "warnings_so_far.json").read_text()
    with h5py.File(out / "checkpoint.h5") as file:
        assert file.attrs["format_version"] >= 3
    chemotaxis(*case)
    assert any("idle" in warning for warning in summary(out)["warnings"])
    assert not (out / "warnings_so_far.json").exists()
