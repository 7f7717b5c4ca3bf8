"""What the command prints, and what happens when nobody reads it."""

import json
import os
import re
import shlex
from pathlib import Path

import pytest
from launch import COMMAND, python

from chemotaxis_fenicsx import cli
from chemotaxis_fenicsx.cases.wording import closing_words

SMALL = ("run", "top_hat", "--cells", 6, "--step", 0.01, "--set", "output.picture=false")
PROGRESS = """
import chemotaxis_fenicsx as cf
from problems import simulation
assert simulation().run(0.03, 0.01, observers=[cf.Progress()]).steps == 3
"""


@pytest.fixture
def unread():
    """Keywords that send the output of a process, with Python's usual buffer, to a closed pipe."""
    reader, writer = os.pipe()
    os.close(reader)
    yield {"stdout": writer, "environment": {"PYTHONUNBUFFERED": ""}}
    os.close(writer)


@pytest.mark.parametrize("words", [(*COMMAND, "cases"), (*COMMAND, "--help"), ("-c", PROGRESS)])
def test_a_closed_pipe_is_no_error(unread, words):
    assert python(*words, **unread).stderr == ""


def test_a_run_into_a_closed_pipe_finishes(unread, tmp_path):
    python(*COMMAND, *SMALL, "--scheme=low", "--out", tmp_path, stderr=unread["stdout"], **unread)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["t"], summary["reason"]) == (0.05, "t_end")


def test_a_mistake_keeps_its_status_in_a_closed_pipe(unread):
    python(*COMMAND, "run", "absent", stderr=unread["stdout"], status=2, **unread)


def test_a_hangup_stays_ignored_as_under_nohup():
    ignore = "import signal; signal.signal(signal.SIGHUP, signal.SIG_IGN)"
    python("-c", f"{ignore}; import chemotaxis_fenicsx; signal.raise_signal(signal.SIGHUP)")


def test_the_bare_command_prints_help(chemotaxis):
    assert "chemotaxis run gaussian" in chemotaxis().out


@pytest.mark.parametrize("command", ["", "run", "cases", "show", "plot", "verify"])
def test_each_help_has_examples_that_parse(chemotaxis, capsys, command):
    with pytest.raises(SystemExit, match="0"):
        chemotaxis(*command.split(), "--help")
    examples = re.findall(rf"^  chemotaxis ({command}[^#>]*)", capsys.readouterr().out, re.M)
    assert examples
    for example in examples:
        if "--help" not in example:
            cli._parser().parse_args(shlex.split(example))


def test_a_run_speaks_plainly(chemotaxis):
    printed = chemotaxis(*SMALL).out
    assert "49 mesh nodes" in printed
    assert "5 time steps" in printed
    assert not re.search("repair|extra diffusion|halved|numerical error|rank", printed)
    assert "The drift of mass" in printed and "was not estimated" in printed


def test_the_closing_lines_take_any_field_and_a_missing_value():
    summary = {"message": "Done.", "steps": 1, "seconds": 0, "rejected_steps": 2, "halvings": 1}
    summary |= {
        "prey_min": 0.5,
        "prey_max": None,
        "prey_mass": 2,
        "mass_drift": 0,
        "reason": "t_end",
    }
    words = closing_words(summary, ["prey"], False, Path("my run"))
    for part in (
        "3 times",
        "prey lies between 0.5 and not a number",
        "amount is 2.",
        "check 'my run'",
    ):
        assert part in words
