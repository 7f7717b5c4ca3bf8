import csv
import json
import os
import pty
import termios
import tomllib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import pyvista
from launch import COMMAND, LIMIT, ROOT, python, started
from PIL import Image
from problems import simulation

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.cases.bundled import bundled
from chemotaxis_fenicsx.cli import main

NO_PICTURE = ("--set", "output.picture=false")
SMALL = ("run", "top_hat", "--cells", 6, "--step", 0.01, *NO_PICTURE)


def coloured(picture):
    """The share of pixels that are not grey."""
    return (np.ptp(np.asarray(Image.open(picture).convert("RGB")), axis=2) > 30).mean()


def test_the_demo_writes_its_results_and_plain_lines_under_mpirun(tmp_path):
    printed = python(ROOT / "demos/run.py", "--cells", 16, "--step", 0.01, ranks=3, cwd=tmp_path)
    (notice,) = printed.stderr.splitlines()
    assert notice.startswith("notice: The mesh is too coarse")
    assert "\r" not in printed.stdout
    assert printed.stdout.count("100%") == printed.stdout.count("The results are in") == 1
    folder = tmp_path / "results/gaussian"
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["t"], summary["steps"], summary["reason"]) == (0.1, 10, "t_end")
    assert summary["versions"]["dolfinx"].startswith("0.11")
    rows = list(csv.DictReader((folder / "diagnostics.csv").read_text().splitlines()))
    assert [float(row["t"]) for row in rows] == pytest.approx(np.linspace(0, 0.1, 11))
    series = pyvista.PVDReader(folder / "fields.pvd")
    series.set_active_time_value(0.1)
    last = series.read()[0]
    assert last.n_cells == 2 * 16**2
    assert (last["u"].max(), last["c"].min()) == (summary["u_max"], summary["c_min"])
    assert last.integrate_data()["u"][0] == pytest.approx(float(rows[0]["mass"]), rel=1e-12)
    assert coloured(folder / "fields.png") > 0.4


def test_a_terminal_gets_a_progress_bar(tmp_path):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    with started(*COMMAND, *SMALL, stdout=terminal, cwd=tmp_path) as process:
        process.wait(LIMIT)
    os.close(terminal)
    shown = b""
    with suppress(OSError), open(screen, "rb", buffering=0) as file:
        while part := file.read(4096):
            shown += part
    assert b"\r100%|" in shown


@pytest.mark.parametrize("name", bundled())
@pytest.mark.slow
def test_every_bundled_case_is_listed_and_runs_from_its_printed_file(chemotaxis, name):
    assert name in chemotaxis("cases").out
    Path("mine.toml").write_text(chemotaxis("show", name).out)
    chemotaxis("run", "mine.toml", "--cells", 8, *NO_PICTURE)
    summary = json.loads(Path("results/mine/summary.json").read_text())
    assert summary["reason"] in (("blow_up",) if name == "blow_up" else ("t_end", "unresolved"))
    fields = tomllib.loads(Path("mine.toml").read_text()).get("fields", {"u": {}})
    assert all(summary[f"{n}_min"] >= 0 for n, field in fields.items() if not field.get("signed"))
    assert summary["mass_drift"] <= 1e-12


def test_results_are_replaced_only_on_request(chemotaxis):
    chemotaxis(*SMALL)
    chemotaxis(*SMALL)
    assert sorted(os.listdir("results")) == ["top_hat", "top_hat-2"]
    folder = Path("results/top_hat")
    (folder / "notes.txt").write_text("mine")
    assert "--overwrite" in chemotaxis(*SMALL, "--out", folder, status=2).err
    assert len(os.listdir(folder / "fields")) == 6
    chemotaxis(*SMALL, "--out", folder, "--overwrite", "--set", "time.end=0.02")
    assert len(os.listdir(folder / "fields")) == 3
    assert (folder / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("flag", ["--resume", "--overwrite"])
def test_a_users_own_case_file_is_never_replaced(chemotaxis, flag):
    Path("case.toml").write_text(mine := chemotaxis("show", "top_hat").out)
    assert "your own case.toml" in chemotaxis("run", "case.toml", "--out", ".", flag, status=2).err
    assert Path("case.toml").read_text() == mine


def test_a_parameter_of_the_initial_data_cannot_change_on_resuming(chemotaxis):
    case = (*SMALL, "--resume", "--set", "initial.u=height")
    chemotaxis(*case, "--set", "parameters.height=1")
    assert "other initial data" in chemotaxis(*case, "--set", "parameters.height=2", status=2).err


def test_plot_draws_fields_diagnostics_and_an_animation(chemotaxis):
    chemotaxis(*SMALL, "--out", "out")
    chemotaxis("plot", "out")
    assert coloured("out/fields.png") > 0.4
    assert coloured("out/diagnostics.png") > 0.003
    assert Image.open("out/fields.gif").n_frames == 6
    assert "no results to plot" in chemotaxis("plot", "elsewhere", status=2).err


@pytest.mark.parametrize(
    ("kind", "share"), [("interval", 0.002), ("surface", 0.3), ("tetrahedra", 0.1)]
)
def test_python_users_draw_curves_surfaces_and_slices(tmp_path, kind, share):
    simulation(kind=kind).run(0.01, 0.01, observers=[cf.FieldSeries(tmp_path / "mine.pvd")])
    assert coloured(cf.plot_fields(tmp_path / "mine.pvd")) > share


def test_results_are_kept_when_rendering_is_not_possible(chemotaxis):
    Path("out/fields.png").mkdir(parents=True)
    printed = chemotaxis(*SMALL, "--set", "output.picture=true", "--out", "out", "--resume").out
    assert "could not be drawn, but the results are kept" in printed
    assert json.loads(Path("out/summary.json").read_text())["t"] == 0.05


@pytest.mark.parametrize(
    ("setting", "status", "message"),
    [
        ("initial.u=1 - 2*(x + y > 0.99)", 2, "u0 is -1 at (0.5, 0.5)"),
        ("mesh.file=absent.msh", 2, "no such mesh file"),
        ("model.cell_source=sqrt(0.015 - t*(x + y > 0.9))", 1, "cell_source is not finite"),
    ],
)
def test_an_error_ends_the_job_with_one_message(tmp_path, setting, status, message):
    done = python(*COMMAND, *SMALL, "--set", setting, ranks=3, status=status, cwd=tmp_path)
    assert done.stderr.count("error: ") == done.stderr.count(message) == 1
    assert "Traceback" not in done.stderr


def test_an_unexpected_error_is_one_line_unless_its_traceback_is_asked_for(capsys, chemotaxis):
    def fail(*_, **__):
        raise KeyError("lost")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cf.Simulation, "run", fail)
        assert main([*map(str, SMALL)]) == 1
        assert "Traceback" in capsys.readouterr().err
        patch.delenv("CHEMOTAXIS_TRACEBACK")
        (line,) = chemotaxis(*SMALL, status=1).err.splitlines()
    assert line.startswith("error: unexpected KeyError at test_command.py:")


def test_a_name_that_the_locale_cannot_print_stops_no_run(tmp_path):
    ascii_only = {"PYTHONIOENCODING": "ascii"}
    done = python(*COMMAND, *SMALL, "--out", "μ", environment=ascii_only, cwd=tmp_path)
    assert r"The results are in \u03bc." in done.stdout


def test_an_error_outside_any_collective_guard_ends_the_job(tmp_path):
    script = (
        "import sys; from chemotaxis_fenicsx import cli, simulation\n"
        "def fail(*_): raise MemoryError\n"
        "if cli.MPI.COMM_WORLD.rank == 1: simulation.solution.Solution.take_step = fail\n"
        "sys.exit(cli.main(sys.argv[1:]))"
    )
    done = python("-c", script, *SMALL, ranks=2, status=1, cwd=tmp_path)
    assert done.stderr.count("error: out of memory") == 1
