"""Cases whose mesh follows the solution: their keys, their words and their refusals."""

import json
import re
import tomllib
from pathlib import Path

import pytest

from chemotaxis_fenicsx.cases.case import read_case

BLOW_UP_TIME = 1.5329e-4  # From a radial finite-volume solver.


def sets(*assignments):
    return [word for a in ("output.picture=false", *assignments) for word in ("--set", a)]


def summary():
    return json.loads(Path("out/summary.json").read_text())


def test_the_bundled_case_prints_its_blow_up_time_and_reaches_a_given_peak(chemotaxis):
    loose = sets("solver.adapt=0.05", "stop.blow_up=1e10", "output.every=5e-5")
    printed = chemotaxis("run", "blow_up", "--out", "out", *loose)
    assert printed.err == ""
    time = float(re.search(r"u blows up at t = (\S+)\. ", printed.out)[1])
    assert time == pytest.approx(BLOW_UP_TIME, rel=0.05)
    assert (found := summary())["u_max"] >= 1e10
    assert "mesh nodes to begin with" in printed.out
    assert re.search(r"%  t = .*, step \d+, [\d,]+ nodes", printed.out)
    assert f"changed {found['mesh_changes']} times, and has {found['nodes']:,} nodes" in printed.out
    assert "tol" not in tomllib.loads(Path("out/case.toml").read_text())["solver"]


@pytest.mark.parametrize(
    ("assignments", "advice"),
    [
        (["time.step=1e-6"], "Leave out [time] step"),
        (["solver.adapt=false", "stop.blow_up=1e9"], "Set adapt = true"),
        (["stop.blow_up=-1"], "must be positive"),
        (["stop.blow_up=yes"], "true or false, without quotes, or a number"),
    ],
)
def test_a_stop_that_cannot_work_is_refused_before_results_are_replaced(
    chemotaxis, assignments, advice
):
    Path("out").mkdir()
    Path("out/summary.json").write_text('"earlier"')
    words = ("run", "blow_up", "--out", "out", "--overwrite", *sets(*assignments))
    assert advice in chemotaxis(*words, status=2).err
    assert ([path.name for path in Path("out").iterdir()], summary()) == (
        ["summary.json"],
        "earlier",
    )


@pytest.mark.parametrize("limit", ["max_nodes=400", "max_levels=3"])
def test_a_run_at_a_limit_says_how_to_go_on(chemotaxis, limit):
    words = ("run", "blow_up", "--out", "out", *sets("solver.adapt=0.05", f"solver.{limit}"))
    advice = re.search(r"repeat the command with (.*)", chemotaxis(*words).out)[1]
    assert summary()["reason"] == "mesh_limit"
    assert advice.startswith(f"--resume --set solver.{limit.partition('=')[0]}=")


@pytest.mark.parametrize("stop", ["true", "false"])
def test_an_unresolved_peak_points_to_adapt(chemotaxis, stop):
    printed = chemotaxis("run", "collapse", "--cells", 8, *sets(f"stop.blow_up={stop}"))
    assert "set adapt = true" in (printed.out if stop == "true" else printed.err)


@pytest.mark.parametrize(("given", "kept"), [([], None), (["solver.tol=1e-7"], 1e-7)])
def test_a_saved_case_that_is_then_adapted_has_only_the_tol_of_its_user(chemotaxis, given, kept):
    chemotaxis("run", "top_hat", "--cells", 4, "--out", "out", *sets("time.end=1e-3", *given))
    case = read_case(Path("out/case.toml"), "case.toml", ["solver.adapt=true"])
    assert case.tables["solver"].get("tol") == kept
