"""Steps that pass over a peak in a table of a field. As a script, this checks them on its ranks."""

import re
import sys
from pathlib import Path

from mpi4py import MPI

import pytest
from dolfinx import mesh
from launch import python

import chemotaxis_fenicsx as cf

# The signal rises at rate 1, so the cells gain the area under the table.
PEAK = "0,0\n0.6,0\n0.61,100\n0.62,0\n1,0\n"
DIP = "0,1\n0.6,1\n0.61,0\n0.62,1\n1,1\n"
NOISY_TOP = "0,0\n0.6,0\n0.6099,100\n0.61,99.9\n0.6101,100\n0.62,0\n1,0\n"
PASSED = r"passed over a peak or dip of response, between 0\.60[45]\d* and 0\.615"


def rising(folder, rows, argument=lambda s, t: s, signal=0, **settings):
    if MPI.COMM_WORLD.rank == 0:
        (folder / "response.csv").write_text(rows)
    response = cf.read_curve(folder / "response.csv")
    cells = cf.Field(reaction=lambda s, t: response(argument(s, t)))
    model = cf.Model({"cells": cells, "s": cf.Field(source=1)})
    line = mesh.create_unit_interval(MPI.COMM_WORLD, 6)
    return cf.Simulation(line, model, initial={"cells": 1, "s": signal}, **settings)


@pytest.mark.parametrize("settings", [{}, {"degree": 2}, {"adapt": 0.03}], ids=str)
def test_the_step_that_the_notice_gives_finds_the_peak(tmp_path, settings):
    with pytest.warns(cf.AccuracyWarning, match=PASSED) as caught:
        rising(tmp_path, PEAK, **settings).run(1, rtol=1e-3)
    (notice,) = caught
    step = float(re.search(r"at most (\S+),", str(notice.message))[1])
    assert step == pytest.approx(0.01 / 3, rel=0.02)
    sim = rising(tmp_path, PEAK, signal=0.5, **settings)
    sim.run(0.2, step)
    assert sim.diagnostics()["cells_mass"] == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(
    ("rows", "argument"),
    [
        (DIP, lambda s, t: s),
        (NOISY_TOP, lambda s, t: s),
        (PEAK, lambda s, t: 1 - s),
        (PEAK, lambda s, t: t + 1e-6 * s),
    ],
)
def test_fixed_steps_get_the_notice_too(tmp_path, rows, argument):
    with pytest.warns(cf.AccuracyWarning, match=PASSED):
        rising(tmp_path, rows, argument).run(1, 0.25)


@pytest.mark.parametrize(
    ("rows", "end"),
    [
        ("0,0\n0.6,0\n0.61,1\n1,1\n", 1),  # A switch is seen from the end of the step.
        ("0,0\n0.6,0.6\n0.61,0.599\n0.62,0.62\n1,1\n", 1),
        ("0,0\n0.5,1\n1,0\n", 1),
        (PEAK, 0.5),
    ],
)
def test_no_notice_is_given_unless_a_whole_peak_is_passed(tmp_path, recwarn, rows, end):
    rising(tmp_path, rows).run(end, 0.25)
    assert not [w for w in recwarn if w.category is cf.AccuracyWarning]


def test_all_ranks_hear_of_a_peak_that_one_node_passes(tmp_path):
    python(__file__, tmp_path, ranks=3)


@pytest.mark.parametrize("go_on", [lambda sim: sim.step(1), lambda sim: sim.run(1, 0.25)])
def test_the_notice_names_the_line_of_the_caller(tmp_path, go_on):
    with pytest.warns(cf.AccuracyWarning, match=PASSED) as caught:
        go_on(rising(tmp_path, PEAK))
    assert [notice.filename for notice in caught] == [__file__]


if __name__ == "__main__":
    for degree in (1, 2):
        sim = rising(Path(sys.argv[1]), PEAK, signal=lambda x: 0.5 * x[0], degree=degree)
        with pytest.warns(cf.AccuracyWarning, match=PASSED):
            sim.step(0.12)
