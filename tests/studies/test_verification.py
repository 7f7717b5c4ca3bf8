import csv
import dataclasses

import numpy as np
import pytest
from launch import python
from PIL import Image
from problems import WORLD

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.studies.verification import runs, study

# Errors of u for h = 1/10, 1/20 and 1/40: the paper's for low, and for afc those of an
# independent NumPy implementation, with mirrored and with default bounds.
EXPECTED = {
    ("1.0", "low", "error_u"): [2.0100e-1, 1.0482e-1, 5.3561e-2],
    ("1.0", "afc", "error_u"): [4.7196e-2, 1.0678e-2, 2.6943e-3],
    ("1.0", "afc", "error_u_default"): [4.7196e-2, 1.0678e-2, 2.6943e-3],
    ("0.01", "afc", "error_u"): [1.3517, 1.4956e-1, 3.3710e-2],
    ("0.01", "afc", "error_u_default"): [6.3150e-1, 1.4645e-1, 3.3710e-2],
}
COARSEST = """
import sys
from chemotaxis_fenicsx import cli
from chemotaxis_fenicsx.studies.verification import study
study._QUICK_CELLS = 10
sys.exit(cli.main())
"""


def assert_reproduced(folder, printed, meshes):
    assert printed.count(f"{4 * meshes} of {4 * meshes} rows are within their tolerance") == 1
    rows = list(csv.DictReader((folder / "errors.csv").read_text().splitlines()))
    for (mu, scheme, column), expected in EXPECTED.items():
        found = [float(row[column]) for row in rows if (row["mu"], row["scheme"]) == (mu, scheme)]
        np.testing.assert_allclose(found, expected[:meshes], rtol=1e-4)
    for name in ("errors.png", "profiles.png"):
        assert np.asarray(Image.open(folder / name)).std() > 10


@pytest.mark.slow
def test_the_quick_subset_reproduces_tables_1_and_2(chemotaxis, tmp_path):
    assert_reproduced(tmp_path, chemotaxis("verify", "--out", tmp_path).out, meshes=3)


@pytest.mark.slow
def test_two_ranks_reproduce_their_coarsest_rows(tmp_path):
    printed = python("-c", COARSEST, "verify", "--out", tmp_path, ranks=2).stdout
    assert_reproduced(tmp_path, printed, meshes=1)


def test_a_number_outside_its_tolerance_fails_the_command(chemotaxis, monkeypatch):
    rows = [row for row in study.paper_rows(False) if row[1].cells == 10 and row[0] == 2]
    table, run, error_u, error_c = rows[0]
    rows[0] = (table, run, error_u * 1.003, error_c)
    monkeypatch.setattr(study, "paper_rows", lambda full: rows)
    printed = chemotaxis("verify", status=1).out
    assert printed.count("FAIL") == 1
    assert "1 of 2 rows" in printed


def test_the_full_study_has_56_rows():
    assert len({run for _, run, *_ in study.paper_rows(True)}) == 56


def test_a_stored_run_is_reused_only_if_it_is_whole_and_has_the_same_settings(
    tmp_path, monkeypatch
):
    def outcome(run):
        said = []
        solution = runs.Store(WORLD, tmp_path, said.append)[run]
        return said[0].split()[0], solution.u.tolist()

    run = runs.Run("gaussian", 1.0, "afc", 4, 3)
    how, u = outcome(run)
    assert how == "solved"
    assert outcome(run) == ("stored", u)
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-50])
    assert outcome(run) == ("solved", u)
    assert outcome(dataclasses.replace(run, steps=4))[0] == "solved"
    settings = runs.Settings
    monkeypatch.setattr(runs, "Settings", lambda **given: settings(tol=1e-5, **given))
    assert outcome(run)[0] == "solved"


def test_observed_orders_are_those_of_a_power_law():
    sizes = np.array([0.3, 0.1, 0.07])
    assert cf.observed_orders(5 * sizes**1.7, sizes) == pytest.approx([1.7, 1.7])
    with pytest.raises(cf.InputError, match="different sizes"):
        cf.observed_orders([1, 2], [0.1, 0.1])
