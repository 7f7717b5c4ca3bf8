"""Case files with nonlocal terms, symmetry, growth, reacting walls, events and a cut mesh."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from launch import COMMAND, python

import chemotaxis_fenicsx as cf

ALL = """
[mesh]
shape = "rectangle"
cells = 12
inside = "x + y < 1.4"
growth = ["1 + t", 1]

[parameters]
reach = 0.4

[nonlocal.crowd]
of = "u^2"
kernel = "reach - r"
radius = "reach"

[fields.u]
diffusion = 0.5
taxis.crowd = 2
boundary.walls = { flux = "-u/(1 + u)" }

[initial]
u = "1 + x"

[[events]]
every = 0.25
set.u = "u + y"

[[events]]
when = "u_max > 2.2 and not t < 0.4"
set = { u = "u/2" }

[time]
end = 0.6
step = 0.025

[output]
picture = false
"""
BALL = """
[mesh]
shape = "interval"
symmetry = "spherical"
growth = "1 + t"

[nonlocal.all]
of = "u"

[fields.u]
diffusion = 0.1
reaction = "-u*all"

[initial]
u = "cos(pi*x)^2"

[[events]]
when = "u_mass < 1"
set.u = "2*u"

[time]
end = 1

[output]
picture = false
"""


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


@pytest.mark.slow
def test_all_features_together_resume_on_other_ranks_and_are_in_the_report(chemotaxis):
    Path("all.toml").write_text(ALL)
    chemotaxis("run", "all.toml", "--out", "whole")
    python(*COMMAND, "run", "all.toml", "--out", "parts", "--set", "time.end=0.25", ranks=3)
    chemotaxis("run", "parts/case.toml", "--out", "parts", "--set", "time.end=0.6", "--resume")
    whole, parts = summary("whole"), summary("parts")
    assert parts["event_times"] == pytest.approx(whole["event_times"], rel=1e-7)
    assert parts["event_times"][:2] == [0.25, 0.5] and len(parts["event_times"]) == 3
    for key in ("u_mass", "u_max", "crowd_max", "u_flux_walls"):
        assert parts[key] == pytest.approx(whole[key], rel=1e-7)
    assert whole["mass_drift"] < 1e-13
    chemotaxis("report", "whole")
    page = re.sub("<[^>]*>", "", Path("whole/report.html").read_text())
    for words in (
        "crowd is the integral of",
        "is stretched",
        "After each period of 0.25",
        "turns true",
    ):
        assert words in page


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("parameters.reach=0.3", "kernel of crowd differs"),
        ("mesh.growth=1+2*t", "differs"),
        ("events.1.every=0.2", "schedule of event 1 differs"),
        ("events.2.set.u=u/3", "value that event 2 gives u differs"),
        ("fields.u.boundary.walls.flux=-u", "flux of u on walls differs"),
        ("mesh.symmetry=axial", "does not combine"),
    ],
)
def test_a_run_does_not_resume_as_another_model(chemotaxis, change, words):
    Path("all.toml").write_text(ALL.replace('["1 + t", 1]', '"1 + t"'))
    chemotaxis("run", "all.toml", "--out", "a", "--set", "time.end=0.05")
    assert (
        words
        in chemotaxis("run", "all.toml", "--out", "a", "--set", change, "--resume", status=2).err
    )


def test_accuracy_and_check_hold_against_the_exact_mass(chemotaxis):
    """M' = -M^2, and M is doubled whenever it has fallen to 1."""
    Path("ball.toml").write_text(BALL)
    chemotaxis("run", "ball.toml", "--out", "a", "--accuracy", 1e-3)
    first = 1 - 1 / (2 * np.pi / 3 + 1 / np.pi)
    assert summary("a")["accuracy_reached"]
    assert summary("a")["event_times"] == pytest.approx([first], rel=1e-3)
    exact = 1 / (0.5 + 1 - first)
    assert summary("a")["u_mass"] == pytest.approx(exact, rel=1e-3)
    chemotaxis("run", "ball.toml", "--out", "b", "--step", 0.02, "--set", "solver.time_order=1")
    true = abs(summary("b")["u_mass"] / exact - 1)
    found = cf.check("b")["fields"]
    assert found["all"]["error"] == pytest.approx(true, rel=0.3)
    assert found["u"]["mass"] == pytest.approx(summary("b")["u_mass"])


def test_accuracy_follows_an_outline(chemotaxis):
    """The solution is 1 - 4 r^2, of mass pi / 8."""
    Path("disk.toml").write_text(
        """
        fields.u = { diffusion = 10, source = 160, boundary.walls.value = 0 }
        initial.u = 0
        time.end = 1
        output.picture = false
        [mesh]
        shape = "rectangle"
        lower = -0.6
        upper = 0.6
        cells = 12
        inside = "x^2 + y^2 < 0.25"
        """
    )
    chemotaxis("run", "disk.toml", "--out", "a", "--accuracy", 0.01)
    assert summary("a")["accuracy_reached"]
    assert summary("a")["mass"] == pytest.approx(np.pi / 8, rel=0.01)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("x + y < 1.4", "x > 2", "[mesh] inside"),
        ("x + y < 1.4", "x + y", "true or false"),
        ('"1 + t"', '"1 - 2*t"', "[mesh] growth is -0.0001"),
        ('"1 + t"', '"t + x"', '"x" has no meaning here'),
        ('["1 + t", 1]', "0.1", "no rate"),
        ('set.u = "u + y"', "u = 1", "Write set.u"),
        ('of = "u^2"', "", "[nonlocal.crowd] needs of"),
        ('radius = "reach"', "radios = 1", 'Did you mean "radius"'),
        ("[nonlocal.crowd]", "[nonlocal.u]", "both a field and a nonlocal term"),
        ("every = 0.25", "every = 0.25\nat = 1", "exactly one of"),
        ('set.u = "u + y"', 'set.crowd = "1"', "follows from the other fields"),
        ("u_max > 2.2 and not t < 0.4", "u_max", "must compare columns"),
        ("u_max > 2.2", "u_maxx > 2.2", 'Did you mean "u_max"'),
    ],
)
def test_a_mistake_is_named(chemotaxis, old, new, words):
    Path("bad.toml").write_text(ALL.replace(old, new))
    assert words in chemotaxis("run", "bad.toml", status=2).err
