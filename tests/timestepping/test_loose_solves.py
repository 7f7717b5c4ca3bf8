"""Adaptive steps are solved as well as `rtol` needs, and a `tol` of the user's is obeyed."""

import json
import pickle
import tomllib
from functools import cache
from pathlib import Path

import loose_solves
import numpy as np
import pytest
from launch import python
from loose_solves import END, RTOL, RUNS, outcome
from problems import blob, distance

from chemotaxis_fenicsx.cases.case import read_case

SMALL = ("--cells", 8, "--set", "output.picture=false", "--out", "out")


@cache
def serial(name):
    return RUNS[name]()


@cache
def error_in_time():
    return gap(serial("own tol"), outcome(rtol=RTOL / 30))


def gap(found, expected):
    """The greatest relative distance of a field, in the mean square."""
    a, b = found["values"], expected["values"]
    return (np.linalg.norm(a - b, axis=1) / np.linalg.norm(b, axis=1)).max()


def check_loose(found):
    assert found["iterations"] < 0.5 * serial("own tol")["iterations"]
    assert gap(found, serial("own tol")) < 0.25 * error_in_time()
    assert found["least"] >= 0
    assert found["drift"] <= 1e-12
    assert found["repair"] <= 0.01 * min(RTOL, error_in_time())


def test_half_the_iterations_keep_sign_mass_and_accuracy():
    check_loose(serial("loose"))


@pytest.mark.filterwarnings("ignore:This mesh is not acute")
@pytest.mark.parametrize("scheme", ["low", "galerkin"])
def test_the_other_schemes_of_the_paper_save_iterations_too(scheme):
    loose, tight = (outcome(blob, rtol=RTOL, scheme=scheme, **t) for t in ({}, {"tol": 1e-9}))
    assert loose["iterations"] < 0.6 * tight["iterations"]
    assert gap(loose, tight) < RTOL
    assert loose["drift"] <= 1e-12


def test_a_tol_that_equals_the_default_is_obeyed():
    converged = outcome(rtol=RTOL, tol=1e-11)
    assert gap(serial("own tol"), converged) < 1e-7 < gap(serial("loose"), converged)


def test_fixed_steps_are_solved_to_the_default_tol():
    stated = outcome(blob, dt=END / 3, tol=1e-9)
    assert np.array_equal(serial("fixed")["values"], stated["values"])


@pytest.mark.slow
def test_all_this_holds_on_three_ranks(tmp_path):
    python(loose_solves.__file__, tmp_path / "found", ranks=3)
    found = pickle.loads((tmp_path / "found").read_bytes())
    check_loose(found["loose"])
    for name in ("own tol", "fixed"):
        assert distance(found[name]["values"], serial(name)["values"]) < 1e-7


def saved_tol(*overrides):
    return read_case(Path("out/case.toml"), "case.toml", overrides).tables["solver"].get("tol")


@pytest.mark.parametrize("steps", ["time.step=0.005", "time.rtol=1e-3"])
@pytest.mark.parametrize("tol", [None, 1e-9])
def test_a_saved_case_has_only_the_tol_of_its_user(chemotaxis, steps, tol):
    given = ("--set", f"solver.tol={tol}") if tol else ()
    chemotaxis("run", "top_hat", *SMALL, "--set", steps, "--set", "time.end=0.01", *given)
    assert saved_tol() == saved_tol("time.rtol=1e-3") == tol
    longer = ("--out", "out", "--resume", "--set", "time.end=0.02")
    assert "[solver]" not in chemotaxis("run", "out/case.toml", *longer).out
    assert saved_tol("time.rtol=1e-3") == tol


def test_a_tol_that_is_written_into_a_saved_case_is_obeyed(chemotaxis):
    def iterations(*arguments):
        chemotaxis("run", *arguments, "--overwrite")
        return json.loads(Path("out/summary.json").read_text())["iterations"]

    loose = iterations("top_hat", *SMALL, "--set", "time.rtol=1e-3", "--set", "time.end=0.02")
    saved = Path("out/case.toml")
    assert "tol" not in tomllib.loads(saved.read_text())["solver"]
    saved.write_text(saved.read_text().replace("[solver]\n", "[solver]\ntol = 1e-9\n"))
    assert iterations(saved, "--out", "out") > 1.5 * loose


def test_the_default_that_older_results_show_is_not_taken_for_the_users():
    stored = Path(__file__).parents[1] / "release/stored/case.toml"
    assert tomllib.loads(stored.read_text())["solver"]["tol"] == 1e-9
    assert "tol" not in read_case(stored, "case.toml", ["time.rtol=1e-3"]).tables["solver"]
