"""What release 985d897 gave, every later version gives. These tests are never edited to pass."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import pyvista
import released_program
from launch import COMMAND, python
from PIL import Image
from released_program import HERE, PROGRAMS, frame_times, rows

RELEASED = json.loads((HERE / "values.json").read_text())


def differences(found, released, tolerance, where=""):
    """Where `found` departs from `released`. It may have more keys."""
    if isinstance(released, dict) and isinstance(found, dict):
        for key, value in released.items():
            yield from differences(found.get(key, "missing"), value, tolerance, f"{where}/{key}")
    elif isinstance(released, list) and isinstance(found, list) and len(found) == len(released):
        for n, pair in enumerate(zip(found, released, strict=True)):
            yield from differences(*pair, tolerance, f"{where}/{n}")
    elif isinstance(released, float) and isinstance(found, float | int):
        close = math.isclose(found, released, rel_tol=tolerance, abs_tol=1e-12)
        if not (close or (math.isnan(found) and math.isnan(released))):
            yield f"{where}: {found} was {released}"
    elif found != released:
        yield f"{where}: {found!r} was {released!r}"


def test_the_comparison_allows_new_keys_and_nothing_else():
    released = {"a": [1.0, "word"], "b": {"c": True}}
    assert not list(
        differences({"a": [1 + 1e-9, "word"], "b": {"c": True, "d": 0}}, released, 1e-7)
    )
    assert len(list(differences({"a": [1 + 1e-6, "other"], "b": {}}, released, 1e-7))) == 3


@pytest.mark.parametrize("name", RELEASED)
def test_a_program_for_the_release_gives_its_values(name, tmp_path):
    found = released_program.run(name, tmp_path)
    assert list(differences(found, RELEASED[name], PROGRAMS[name][1])) == []


@pytest.mark.slow
def test_it_gives_them_on_two_ranks(tmp_path):
    python(released_program.__file__, tmp_path, ranks=2)
    found = json.loads((tmp_path / "values.json").read_text())
    for name, (_, tolerance, parallel) in PROGRAMS.items():
        if parallel:
            assert list(differences(found[name], RELEASED[name], tolerance, name)) == []


@pytest.fixture
def stored(tmp_path):
    """The results that 985d897 wrote on 2 ranks, up to t = 0.04."""
    return Path(shutil.copytree(HERE / "stored", tmp_path / "stored"))


@pytest.mark.parametrize("ranks", [None, 3])
def test_a_stored_run_is_resumed_and_extended(stored, ranks):
    """`unbroken.csv` is the same case, which 985d897 ran to t = 0.08 in one go."""
    before = rows(stored)
    longer = ("--out", stored, "--resume", "--set", "time.end=0.08")
    printed = python(*COMMAND, "run", stored / "case.toml", *longer, ranks=ranks).stdout
    assert "t = 0.04" in printed
    assert list(differences(rows(stored)[:5], before, 0.0)) == []
    (unbroken := stored.parent / "unbroken").mkdir()
    shutil.copy(HERE / "unbroken.csv", unbroken / "diagnostics.csv")
    assert list(differences(rows(stored), rows(unbroken), 1e-7)) == []
    assert frame_times(stored) == [0, 0.02, 0.04, 0.06, 0.08]
    series, peaks = pyvista.PVDReader(stored / "fields.pvd"), []
    for time in series.time_values:
        series.set_active_time_value(time)
        peaks.append(series.read()[0]["u"].max())
    np.testing.assert_allclose(peaks, [row["u_max"] for row in rows(unbroken)[::2]], rtol=1e-7)
    summary = json.loads((stored / "summary.json").read_text())
    assert (summary["steps"], summary["reason"]) == (8, "t_end")
    assert summary["mass_drift"] <= 1e-12


@pytest.mark.parametrize("end", [None, 0.06])
def test_a_stored_run_is_plotted_as_it_is_and_once_extended(stored, chemotaxis, end):
    if end:
        longer = ("--out", stored, "--resume", "--set", f"time.end={end}")
        chemotaxis("run", stored / "case.toml", *longer)
    chemotaxis("plot", stored)
    for name in ("fields.png", "diagnostics.png"):
        assert np.asarray(Image.open(stored / name).convert("L")).std() > 5
    assert Image.open(stored / "fields.gif").n_frames == (4 if end else 3)


def test_a_stored_run_still_refuses_another_model(stored, chemotaxis):
    other = ("--out", stored, "--resume", "--set", "model.signals.food.diffusion=0.6")
    assert "another model" in chemotaxis("run", stored / "case.toml", *other, status=2).err
