"""`check` against true errors, and the notice of a mesh that is plainly too coarse."""

import json
import shlex
import shutil
from pathlib import Path

import pytest
from launch import COMMAND, ROOT, python

import chemotaxis_fenicsx as cf
from benchmarks import known
from benchmarks.estimated_runs import Trial

QUIET = ("--set", "output.picture=false", "--set", "output.every=1")
PURSUIT = ("run", known.case_file("pursuit"), *QUIET, "--out", "out")


@pytest.mark.parametrize(
    ("name", "overrides", "larger"),
    [
        ("pursuit", ["time.step=0.1"], "time"),
        ("pursuit", ["time.rtol=1e-6", "mesh.cells=6"], "space"),
        ("cosine", ["time.rtol=1e-6"], "space"),
        ("wall_layer", [], "space"),
    ],
)
@pytest.mark.slow
def test_the_estimate_is_near_the_true_error_and_its_flags_reach_a_percent(
    name, overrides, larger, tmp_path
):
    trial = Trial(name, tmp_path)
    true = trial.run(*overrides, "output.every=1")["true"]
    found = cf.check(tmp_path / "out")
    assert [field["error"] for field in found["fields"].values()] == pytest.approx(true, rel=0.3)
    assert all(field[larger] > 0.8 * field["error"] for field in found["fields"].values())
    assert bool(found["flags"]) == (max(true) > 0.01) and found["reliable"]
    words = shlex.split(found["flags"])
    keys = {"--cells": "mesh.cells=", "--step": "time.step=", "--set": ""}
    more = [keys[flag] + value for flag, value in zip(words[::2], words[1::2], strict=True)]
    assert max(trial.run(*overrides, *more, "output.every=1")["true"]) < 0.01


def test_masses_probes_and_frames_have_their_true_errors(chemotaxis):
    # Backward Euler gives (1 + k)^-n for exp(-t).
    Path("decay.toml").write_text(
        '[mesh]\nshape = "interval"\ncells = 4\n[fields.u]\nreaction = "-u"\n[initial]\nu = 1\n'
        "[time]\nend = 2\nstep = 0.1\n[output]\nevery = 1\npicture = false\nprobes.p = [0.5]\n"
    )
    assert "chemotaxis check out" in chemotaxis("run", "decay.toml", "--out", "out").out
    before = {path: path.read_bytes() for path in Path("out").rglob("*.*") if path.is_file()}
    assert "u_at_p: 0.148644 ± 0.013" in chemotaxis("check", "out").out
    assert all(path.read_bytes() == content for path, content in before.items())
    found, gap = json.loads(Path("out/check.json").read_text()), 1.1**-20 - 0.1353353
    assert found["fields"]["u"]["mass_error"] == pytest.approx(gap, rel=0.05)
    assert found["over_time"]["t"] == [1, 2]
    assert found["over_time"]["errors"]["u"] == pytest.approx([0.0480, 0.0983], rel=0.05)
    page = cf.write_report("out").read_text()
    assert "The error of the worst field is estimated at 9." in page and "--step" in page
    chemotaxis("run", "decay.toml", "--out", "out", "--resume", "--set", "time.end=3")
    assert not Path("out/check.json").exists()


def test_a_coarse_band_is_warned_of_and_unreliable_and_a_fine_one_is_not(chemotaxis):
    band = ("run", known.case_file("band"), *QUIET, "--set", "time.rtol=1e-3")
    assert 'too coarse for "u"' in chemotaxis(*band, "--out", "coarse").err
    assert "The run is unreliable" in chemotaxis("check", "coarse").out
    assert not chemotaxis(*band, "--cells", 400).err


def test_noise_keeps_its_initial_state(chemotaxis):
    # Nothing moves, so the run is exact unless another mesh draws other noise.
    Path("still.toml").write_text(
        '[mesh]\nshape = "rectangle"\ncells = 4\n[fields.u]\n[initial]\nu = "2 + noise"\n'
        "[time]\nend = 1\n"
    )
    chemotaxis("run", "still.toml", *QUIET, "--out", "out")
    found = cf.check("out")
    assert found["error"] < 1e-10 and "run's own initial state" in found["notes"][0]


@pytest.mark.slow
def test_three_ranks_find_what_one_does(chemotaxis):
    chemotaxis(*PURSUIT)
    one = cf.check("out")
    python(*COMMAND, "check", "out", ranks=3)
    three = json.loads(Path("out/check.json").read_text())
    assert three["error"] == pytest.approx(one["error"], rel=0.1)
    assert three["over_time"]["errors"]["p"] == pytest.approx(
        one["over_time"]["errors"]["p"], rel=0.1
    )


def test_the_results_of_an_earlier_release_can_be_checked(tmp_path):
    shutil.copytree(ROOT / "tests/release/stored", tmp_path / "old")
    assert 0 < cf.check(tmp_path / "old")["error"] <= 1


def test_a_stored_check_is_reported_and_a_damaged_one_named(chemotaxis):
    chemotaxis(*PURSUIT)
    shutil.copy(ROOT / "tests/studies/check_v1.json", "out/check.json")
    assert "In space" in cf.write_report("out").read_text()
    Path("out/check.json").write_text('{"error": 1}')
    assert "check.json is damaged" in chemotaxis("report", "out").err


def test_a_folder_without_a_finished_run_is_refused(chemotaxis):
    assert "holds no finished run" in chemotaxis("check", "nowhere", status=2).err
    chemotaxis(*PURSUIT)
    Path("out/summary.json").unlink()
    assert "has not finished" in chemotaxis("check", "out", status=2).err
