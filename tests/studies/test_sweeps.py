"""Sweeps in this process: their rows, their mistakes, and what happens to their folders."""

import json
import os
import shutil
import signal
from pathlib import Path

import meshio
import numpy as np
import pytest
from swept import DECAY, column, survivors

from chemotaxis_fenicsx import AccuracyWarning, InputError, Simulation, read_sweep, sweep
from chemotaxis_fenicsx.simulation.solution import Solution

SWEEP = ("sweep", "decay.toml", "--jobs", 1)
OUT = (*SWEEP, "--out", "out")
RATES = ("--vary", "parameters.rate=1,2")


@pytest.fixture(autouse=True)
def case(chemotaxis):
    Path("decay.toml").write_text(DECAY)


def stamps(folder="out", pattern="**/*"):
    return {p: p.stat().st_mtime_ns for p in Path(folder).glob(pattern) if p.is_file()}


def test_each_combination_is_an_ordinary_run_and_a_row(chemotaxis):
    printed = chemotaxis(
        *OUT, "--vary", "parameters.rate=-1,2e0", "--vary", "parameters.height=1,3"
    )
    pairs = [(-1, 1), (-1, 3), (2, 1), (2, 3)]
    rows = read_sweep("out")
    assert [*rows[0]][:5] == ["run", "parameters.rate", "parameters.height", "reason", "message"]
    assert [(row["parameters.rate"], row["parameters.height"]) for row in rows] == pairs
    assert column(rows, "cells_mass")[2:] == [survivors(*pair) for pair in pairs[2:]]
    listed = json.loads(Path("out/sweep.json").read_text())
    assert (listed["format"], listed["case"], listed["keys"]) == (1, "decay", [*rows[0]][1:3])
    assert column(listed["runs"], "folder") == column(rows, "run")
    assert listed["runs"][3]["values"] == {"parameters.rate": "2e0", "parameters.height": "3"}
    assert sorted(os.listdir("out")) == [*column(rows, "run"), "sweep.csv", "sweep.json"]
    assert not Path("out/run-004/fields.png").exists()
    assert printed.out.count(" of 4 runs") == 4 and "\r" not in printed.out

    chemotaxis("run", "out/run-004/case.toml", "--out", "alone")
    alone = json.loads(Path("alone/summary.json").read_text())
    numbers = {key for key, value in alone.items() if isinstance(value, int | float)}
    assert all(rows[3][key] == alone[key] for key in numbers - {"seconds"})


def test_formulas_lists_and_conditions_may_be_varied_from_python(capsys):
    vary = {
        "initial.cells": ["max(2, 1)", "-(-3)"],
        "mesh.upper": [[2]],
        "fields.cells.boundary.left": [{"flux": 0}],
    }
    with pytest.warns(AccuracyWarning, match="height has no effect"):
        rows = sweep("decay.toml", vary, overrides={"parameters.rate": 4}, jobs=1, progress=False)
    assert column(rows, "initial.cells") == vary["initial.cells"]
    assert column(rows, "cells_mass") == [survivors(4, 4), survivors(4, 6)]
    assert rows == read_sweep("results/decay-sweep")
    assert capsys.readouterr().out == ""


def test_a_run_that_is_refused_or_fails_is_a_row_and_the_others_go_on(chemotaxis):
    sources = "fields.cells.source=sqrt(-1),sqrt(0.045 - t),0"
    printed = chemotaxis(*OUT, "--vary", "mesh.cells=0,4", "--vary", sources, status=1)
    rows = read_sweep("out")
    assert column(rows, "reason") == ["failed"] * 5 + ["t_end"]
    assert "cells is 0" in rows[0]["message"] and "no real value" in rows[3]["message"]
    assert "not finite" in rows[4]["message"] and 0.03 < rows[4]["t"] < 0.05
    assert (rows[0]["cells_mass"], rows[5]["cells_mass"]) == (None, survivors(1))
    assert "6 runs: 5 failed, 1 t_end" in printed.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "Name a key to vary"),
        (("--vary", "rate=1,2"), 'as in "parameters.rate"'),
        (("--vary", "parameters.rat=1,2"), 'Did you mean "rate"?'),
        (("--vary", "time.ned=1,2"), '[time] has no key "ned"'),
        (("--vary", "fields.cels.diffusion=1,2"), "[initial] needs cels"),
        (("--vary", "parameters.rate=1,2,1.0"), "the value 1.0 twice"),
        (("--vary", "parameters.height=-1,-2"), "must be non-negative"),
        ((*RATES, "--set", "fields.cells.diffusion=rat"), '"rat" has no meaning'),
        ((*RATES, "--jobs", 0), "jobs is 0"),
    ],
)
def test_a_sweep_that_no_run_could_use_is_refused_and_replaces_nothing(
    chemotaxis, arguments, message
):
    assert message in chemotaxis(*SWEEP, *arguments, status=2).err
    assert os.listdir() == ["decay.toml"]
    chemotaxis(*OUT, "--vary", "parameters.rate=1")
    before = stamps()
    assert message in chemotaxis(*OUT, *arguments, "--overwrite", status=2).err
    assert stamps() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"parameters.rate": "1,2"}}, "must give a list"),
        ({"vary": {"parameters.rate": []}}, "has no values"),
        ({"vary": {"parameters.rate": [1, None]}}, "cannot be None"),
        ({"vary": ["parameters.rate=1,2"]}, "Write it as"),
        ({"vary": {"parameters.rate": range(200), "mesh.cells": range(200)}}, "40,000 runs"),
        ({"vary": {"mesh.cells": [4]}, "resume": True, "overwrite": True}, "not both"),
        ({"vary": {"mesh.cells": [4]}, "out": "decay.toml"}, "is a file"),
    ],
)
def test_a_mistake_in_python_is_named(options, message):
    with pytest.raises(InputError, match=message):
        sweep("decay.toml", **options)


def test_a_key_that_is_varied_in_vain_gets_one_notice(chemotaxis):
    printed = chemotaxis(*SWEEP, "--vary", "parameters.chi=1,2,3")
    assert printed.err.count("notice") == printed.err.count("chi has no effect") == 1
    printed = chemotaxis(*SWEEP, "--vary", "time.rtol=0.1,0.01", "--vary", "time.step=0.05")
    assert "time.rtol is varied in vain" in printed.err


def test_a_warning_of_some_runs_names_them(chemotaxis):
    printed = chemotaxis(*OUT, "--vary", "time.step=0.05,0.5")
    assert "run-002: decay.toml: [time] step = 0.5 is longer than the run" in printed.err


def test_resuming_makes_only_the_missing_runs_and_keeps_rows_with_their_values(chemotaxis):
    chemotaxis(*OUT, "--vary", "parameters.rate=1,2,4,5")
    before = stamps(pattern="run-00[12]/**/*")
    shutil.rmtree("out/run-003")
    Path("out/run-004/summary.json").unlink()
    Path("out/sweep.csv").unlink()
    for values, rates, numbers in (
        ("4,3,2.0,1,5", [4, 3, 2, 1, 5], [3, 5, 2, 1, 4]),
        ("8,1", [4, 3, 2, 1, 5, 8], [3, 5, 2, 1, 4, 6]),
    ):
        chemotaxis(*OUT, "--vary", f"parameters.rate={values}", "--resume")
        rows = read_sweep("out")
        assert column(rows, "parameters.rate") == rates
        assert column(rows, "run") == [f"run-00{number}" for number in numbers]
        assert column(rows, "cells_mass") == [*map(survivors, rates)]
    assert stamps(pattern="run-00[12]/**/*") == before


@pytest.mark.parametrize("moment", ["take_step", "state"])
def test_ctrl_c_saves_the_run_and_resuming_finishes_it(monkeypatch, moment):
    """In a step, or while the last checkpoint of a run is written."""
    original = getattr(Solution, moment)

    def interrupted(solution, *arguments):
        if solution.statistics.steps == (0 if moment == "take_step" else 10):
            signal.raise_signal(signal.SIGINT)
        return original(solution, *arguments)

    options = {"vary": {"parameters.rate": [1, 2]}, "out": "out", "jobs": 1}
    monkeypatch.setattr("chemotaxis_fenicsx.studies.pool.task.PULSE", 0)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # Also in a background job.
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Solution, moment, interrupted)
        sweep("decay.toml", **options)
    first = "interrupted" if moment == "take_step" else "t_end"
    assert column(read_sweep("out"), "reason") == [first, "pending"]
    rows = sweep("decay.toml", **options, resume=True)
    assert column(rows, "cells_mass") == [survivors(1), survivors(2)]


def test_an_ignored_ctrl_c_does_not_stop_a_sweep(monkeypatch, chemotaxis):
    take = Solution.take_step
    monkeypatch.setattr(
        Solution, "take_step", lambda *a: signal.raise_signal(signal.SIGINT) or take(*a)
    )
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    rows = sweep("decay.toml", {"parameters.rate": [1, 2]}, jobs=1)
    assert column(rows, "reason") == ["t_end", "t_end"]
    chemotaxis(*OUT, *RATES)
    assert column(read_sweep("out"), "reason") == ["t_end", "t_end"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*RATES, "--set", "parameters.height=2"), "parameters.height was 1 and is 2"),
        ((*RATES, "--set", "solver.time_order=2"), "solver.time_order was not set and is 2"),
        (("--vary", "parameters.height=1,2"), "it varies parameters.rate, not parameters.height"),
    ],
)
def test_a_changed_case_is_not_resumed(chemotaxis, arguments, message):
    chemotaxis(*OUT, *RATES)
    before = stamps()
    assert message in chemotaxis(*OUT, *arguments, "--resume", status=2).err
    assert stamps() == before


def test_overwriting_removes_only_what_a_sweep_wrote(chemotaxis):
    chemotaxis(*OUT, "--vary", "parameters.rate=1,2,3")
    mine = [
        Path("out", name) for name in ("notes.txt", "run-002/notes.txt", "run-009/summary.json")
    ]
    for path in mine:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    assert "--overwrite" in chemotaxis(*OUT, *RATES, status=2).err
    chemotaxis(*OUT, "--vary", "parameters.rate=7", "--overwrite")
    assert column(read_sweep("out"), "cells_mass") == [survivors(7)]
    others = {path for path in stamps() if "run-001" not in path.parts}
    assert others == {*mine, Path("out/sweep.csv"), Path("out/sweep.json")}


def test_a_sweep_does_not_overwrite_the_case_that_it_reads(chemotaxis):
    chemotaxis(*OUT, *RATES)
    before = stamps()
    again = ("sweep", "out/run-002/case.toml", *OUT[2:], *RATES, "--overwrite")
    assert "Copy it first" in chemotaxis(*again, status=2).err
    assert stamps() == before


@pytest.mark.parametrize("name", ["sweep.csv", "sweep.json", "summary.json"])
def test_files_that_no_sweep_wrote_are_not_replaced(chemotaxis, name):
    Path(name).write_text("{}")
    assert "another --out" in chemotaxis(*SWEEP, *RATES, "--out", ".", "--overwrite", status=2).err
    assert Path(name).read_text() == "{}"


def test_without_a_folder_a_sweep_goes_on_with_its_own(chemotaxis):
    Path("other").mkdir()
    Path("other/decay.toml").write_text(DECAY)
    chemotaxis(*SWEEP, "--vary", "parameters.rate=1")
    chemotaxis(*SWEEP, "--vary", "parameters.height=1", "--overwrite")
    chemotaxis("sweep", "other/decay.toml", "--jobs", 1, "--vary", "parameters.rate=1", "--resume")
    chemotaxis(*SWEEP, *RATES, "--resume")
    sizes = {name: len(read_sweep(f"results/{name}")) for name in os.listdir("results")}
    assert sizes == {"decay-sweep": 2, "decay-sweep-2": 1, "decay-sweep-3": 1}


@pytest.mark.parametrize("name", ["mesh.xdmf", "mesh.node"])
def test_a_change_to_any_file_of_the_mesh_is_refused(chemotaxis, name):
    def save(width, corner):
        points, cells = [[0, 0], [width, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, corner, 3]]
        meshio.write("mesh.xdmf", meshio.Mesh(np.array(points, float), [("triangle", cells)]))
        Path("mesh.node").write_text("4 2 0 0\n0 0 0\n1 1 0\n2 1 1\n3 0 1\n")
        Path("mesh.ele").write_text(f"2 3 0\n0 0 1 2\n1 0 {corner} 3\n")

    Path("decay.toml").write_text(
        DECAY.replace('shape = "interval"\ncells = 4', f'file = "{name}"')
    )
    save(1, 2)
    before = Path(name).read_bytes()
    chemotaxis(*OUT, "--vary", "parameters.rate=1")
    chemotaxis(*OUT, *RATES, "--resume")
    save(3, 1)
    assert Path(name).read_bytes() == before
    assert "the file of mesh.file is not" in chemotaxis(*OUT, *RATES, "--resume", status=2).err


def test_data_that_change_during_a_sweep_fail_the_later_runs(chemotaxis, monkeypatch):
    Path("dose.csv").write_text("0,1\n1,1\n")
    dosed = DECAY.replace("-rate", "-dose(t) * rate") + '[data]\ndose = "dose.csv"'
    Path("decay.toml").write_text(dosed)
    run = Simulation.run

    def saving_again(*arguments, **options):
        Path("dose.csv").write_text("0,2\n1,2\n")
        return run(*arguments, **options)

    monkeypatch.setattr(Simulation, "run", saving_again)
    chemotaxis(*OUT, *RATES, status=1)
    first, second = read_sweep("out")
    assert first["cells_mass"] == survivors(1)
    assert "data.dose, has changed since the sweep began" in second["message"]


def test_conditions_in_another_order_are_another_case(chemotaxis):
    def save(*lines):
        text = DECAY.replace("diffusion = 1", "\n".join(["diffusion = 1", *lines]))
        Path("decay.toml").write_text(text + '[boundaries]\ninlet = "x < 0.01"')

    save(*(lines := ["boundary.left = { value = 1 }", "boundary.inlet = { value = 5 }"]))
    chemotaxis(*OUT, *RATES)
    save(*reversed(lines))
    assert "in another order" in chemotaxis(*OUT, *RATES, "--resume", status=2).err


def test_a_sweep_is_not_taken_for_a_run(chemotaxis):
    chemotaxis(*OUT, *RATES)
    before = stamps()
    for command in (("run", "decay.toml", "--overwrite", "--out", "out"), ("plot", "out")):
        assert "out holds a sweep" in chemotaxis(*command, status=2).err
    assert stamps() == before


def test_a_report_from_before_a_resume_is_said_to_be_out_of_date(chemotaxis):
    assert "out of date" not in chemotaxis(*OUT, *RATES).out
    Path("out/report.html").touch()
    assert "out of date" not in chemotaxis(*OUT, *RATES, "--resume").out
    more = chemotaxis(*OUT, "--vary", "parameters.rate=3", "--resume")
    assert "out of date: report.html." in more.out
    chemotaxis("run", "decay.toml", "--out", "one")
    Path("one/report.html").touch()
    longer = chemotaxis("run", "one/case.toml", "--resume", "--set", "time.end=0.2")
    assert "out of date: report.html." in longer.out


def test_a_stored_sweep_of_format_1_is_read_reported_and_extended(chemotaxis):
    """sweep_v1 pins that format. Never make it anew."""
    shutil.copytree(Path(__file__).parents[1] / "sweep/sweep_v1", ".", dirs_exist_ok=True)
    assert column(read_sweep("out"), "reason") == ["t_end", "failed"]
    assert not chemotaxis("report", "out").err
    before = stamps("out/run-001")
    chemotaxis(*OUT, *RATES, "--resume")
    assert column(read_sweep("out"), "cells_mass") == [survivors(1), survivors(2)]
    assert stamps("out/run-001") == before


def test_a_stored_sweep_of_the_gaussian_case_that_states_its_order_is_extended(chemotaxis):
    command = (
        "sweep",
        "gaussian",
        "--cells",
        4,
        "--set",
        "time.end=4e-4",
        "--jobs",
        1,
        "--out",
        "out",
    )
    chemotaxis(*command, "--vary", "model.sensitivity=1", "--set", "solver.time_order=1")
    chemotaxis(*command, "--vary", "model.sensitivity=1,2", "--resume")
    assert column(read_sweep("out"), "reason") == ["t_end", "t_end"]
