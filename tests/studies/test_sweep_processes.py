"""Sweeps on worker processes and on the ranks of mpirun."""

import os
import signal
import time
from contextlib import suppress
from pathlib import Path

import pytest
from launch import COMMAND, LIMIT, python, started
from swept import DECAY, column, survivors

from chemotaxis_fenicsx import InputError, read_sweep
from chemotaxis_fenicsx.results.folder import LOCK

SWEEP = (*COMMAND, "sweep", "decay.toml", "--out", "out", "--set", "parameters.rate=0")
ENDLESS = 1e6


@pytest.fixture(autouse=True)
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("decay.toml").write_text(DECAY)


def until(condition, process):
    deadline = time.monotonic() + LIMIT
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.05)


def reasons():
    with suppress(InputError):
        return column(read_sweep("out"), "reason")
    return []


def writer_of(run, process):
    """The process that holds the folder of a run, once that has a checkpoint."""
    until(Path("out", run, "checkpoint.h5").exists, process)
    family = [process.pid]
    for pid in family:
        with suppress(OSError):
            family += map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())
        for descriptor in Path(f"/proc/{pid}/fd").glob("*"):
            with suppress(OSError):
                if descriptor.samefile(Path("out", run, LOCK)):
                    return pid
    raise AssertionError(f"No process is writing to {run}.")


def is_running(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def test_a_plain_script_sweeps_on_workers_that_compile_each_form_once(tmp_path):
    """Under mpirun, so that its environment would mislead the MPI of a worker."""
    Path("script.py").write_text(
        "import sys\n"
        "from chemotaxis_fenicsx import sweep\n"
        "print('Started.', 'chemotaxis_fenicsx.cases.case' in sys.modules)\n"
        "sweep('decay.toml', {'parameters.rate': [1, 2, 3, 4]}, 'out', jobs=2)\n"
    )
    printed = python("script.py", ranks=1, environment={"XDG_CACHE_HOME": str(tmp_path / "cache")})
    assert printed.stdout.count("Started.") == printed.stdout.count("Started. False") == 1
    assert printed.stderr == ""
    assert column(read_sweep("out"), "cells_mass") == [*map(survivors, [1, 2, 3, 4])]
    assert len([*Path("cache").rglob("*.so")]) == 2  # The matrices of mass and of stiffness.


def test_a_worker_loses_the_variables_of_a_launcher_and_keeps_those_of_the_user():
    users = ["OMPI_MCA_btl", "OMPI_MCA_orte_tmpdir_base", "OMPI_MCA_ess_singleton_isolated"]
    users += ["OMPI_CC", "PMIX_MCA_gds", "PRTE_MCA_plm"]
    launchers = ["OMPI_COMM_WORLD_RANK", "OMPI_MCA_ess", "OMPI_MCA_ess_base_jobid", "PMIX_RANK"]
    launchers += ["OMPI_MCA_orte_hnp_uri", "OMPI_MCA_orte_launch", "PRTE_LAUNCHED"]
    program = (
        "import os, sys, chemotaxis_fenicsx as cf\n"
        "os.environ.update(dict.fromkeys(sys.argv[1:], ''))\n"
        "cf.sweep('decay.toml', {'time.end': [1e6]}, 'out')"
    )
    with started("-c", program, *users, *launchers) as process:
        entries = Path(f"/proc/{writer_of('run-001', process)}/environ").read_text().split("\0")
    assert {entry.partition("=")[0] for entry in entries} & {*users, *launchers} == {*users}


@pytest.mark.slow
def test_a_dead_worker_is_a_row_and_ctrl_c_saves_the_other_runs():
    ends = f"time.end={ENDLESS},{2 * ENDLESS},0.1,{3 * ENDLESS},0.2"
    with started(*SWEEP, "--vary", ends, "--jobs", 2) as process:
        writer_of("run-002", process)
        os.kill(writer_of("run-001", process), signal.SIGKILL)
        writer_of("run-004", process)
        os.killpg(process.pid, signal.SIGINT)
        out, err = process.communicate(timeout=LIMIT)
    assert (process.returncode, err) == (130, "")
    assert reasons() == ["failed", "interrupted", "t_end", "interrupted", "pending"]
    assert "signal 9" in read_sweep("out")[0]["message"]
    assert "repeat the command with --resume" in out


def test_workers_ignore_ctrl_c_if_the_command_does():
    def ignore():
        signal.signal(signal.SIGINT, signal.SIG_IGN)

    with started(*SWEEP, "--vary", f"time.end={ENDLESS}", preexec_fn=ignore) as process:
        writer_of("run-001", process)
        os.killpg(process.pid, signal.SIGINT)
        table = Path("out/run-001/diagnostics.csv")
        size = table.stat().st_size
        until(lambda: table.stat().st_size > size + 20_000, process)
        process.terminate()
        process.communicate(timeout=LIMIT)
    assert (process.returncode, reasons()) == (143, ["interrupted"])


def test_workers_end_when_the_command_is_killed_and_the_sweep_resumes(chemotaxis):
    with started(*SWEEP, "--vary", f"time.end={ENDLESS}") as process:
        worker = writer_of("run-001", process)
        assert worker != process.pid
        process.kill()
        try:
            until(lambda: not is_running(worker), None)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    chemotaxis(*SWEEP[2:], "--vary", "time.end=0.1", "--resume", "--jobs", 1)
    assert reasons() == ["pending", "t_end"]


def test_a_free_rank_takes_the_runs_and_a_signal_to_one_stops_all():
    ends = f"time.end={ENDLESS},0.1,-1,0.2,0.3,{2 * ENDLESS},0.4"
    with started(*SWEEP, "--vary", ends, ranks=2) as process:
        ranks = [writer_of(run, process) for run in ("run-001", "run-006")]
        ended = ["t_end", "failed", "t_end", "t_end"]
        until(lambda: reasons()[1:5] == ended, process)
        os.kill(max(ranks), signal.SIGTERM)
        out, _ = process.communicate(timeout=LIMIT)
    assert process.returncode == 143 and len({*ranks}) == 2
    assert reasons() == ["interrupted", *ended, "interrupted", "pending"]
    assert out.count("Sweeping decay") == 1


def test_every_rank_gets_the_rows_and_the_errors():
    script = f"""
import errno, pytest
from swept import column, survivors
from chemotaxis_fenicsx import InputError
from chemotaxis_fenicsx.studies.sweep import sweep, tally

rows = sweep("decay.toml", {{"parameters.rate": [1, 2, 3]}}, "out")
assert column(rows, "cells_mass") == [*map(survivors, [1, 2, 3])]
assert column(rows, "ranks") == [1, 1, 1]
for options, message in (({{}}, "non-negative"), ({{"jobs": 2}}, "Leave out --jobs")):
    with pytest.raises(InputError, match=message):
        sweep("decay.toml", {{"parameters.height": [-1, -2]}}, **options)

def full_disk(folder, rows):
    if rows[0]["reason"] != "pending":
        raise OSError(errno.ENOSPC, "The disk is full")

tally.write_table = full_disk
with pytest.raises(OSError, match="The disk is full"):
    sweep("decay.toml", {{"time.end": [0.1, {ENDLESS}]}})
"""
    python("-c", script, ranks=2)
