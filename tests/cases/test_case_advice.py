"""A slip in a case file is met with the text that works, and nothing is ignored in silence."""

import re
import warnings
from pathlib import Path

from mpi4py import MPI

import pytest

from chemotaxis_fenicsx import InputError
from chemotaxis_fenicsx.cases.bundled import bundled
from chemotaxis_fenicsx.cases.case import read_case
from chemotaxis_fenicsx.cases.setup import build_simulation

CASE = """[mesh]
shape = "interval"
cells = 4
[initial]
u = 1
c = 0
[time]
end = 1
[output]
picture = false
"""


@pytest.fixture
def read(tmp_path):
    def read(*overrides, text=CASE):
        (tmp_path / "dish.toml").write_text(text, encoding="utf-8")
        return read_case(tmp_path / "dish.toml", "dish.toml", overrides)

    return read


def notices(case):
    with warnings.catch_warnings(record=True, action="always") as caught:
        build_simulation(case, MPI.COMM_SELF)
    return [str(each.message) for each in caught if str(each.message).startswith(case.source)]


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("upper = [1., 1.]", "upper = [1.0, 1.0]"),
        ("upper = [\n  -.5, 2.e3,\n]", "-0.5, 2.0e3,"),
        ("upper = [2*pi, max(1, 2)]", 'upper = ["2*pi", "max(1, 2)"]'),
        ("upper = (1, 2)", "upper = [1, 2]"),
        ("upper = [1 2]", "upper = [1, 2]"),
        ("step = .5  # Or 0,1", "step = 0.5"),
        ("step: 1", "step = 1"),
        ("blow_up = False", "blow_up = false"),
        ("step = None", "Leave the key out"),
        ("scheme = low", 'scheme = "low"'),
        ("u = x <= 1", 'u = "x <= 1"'),
        ("options = { pc_type = lu, view = True }", '{ pc_type = "lu", view = true }'),
        ("upper = 1, 2", "upper = [1, 2]"),
        ('u = "1 +', "not closed"),
        ("```", "backticks"),
        ("picture = true", "given twice"),
    ],
)
def test_a_slip_in_toml_is_shown_mended(read, line, advice):
    with pytest.raises(InputError, match=re.escape(advice)):
        read(text=f"{CASE}{line}\n")


@pytest.mark.parametrize(
    ("assignment", "expected"),
    [
        ("mesh.upper=[2.]", [2]),
        ("mesh.upper=[1/4]", [0.25]),
        ("mesh.cells=1e2", [100]),
        ("mesh.cells=2^5", [32]),
        ("time.step=.5", 0.5),
        ("solver.tol=.5e-3", 5e-4),
        ("stop.blow_up=True", True),
        ("solver.repair=False", False),
        ("solver.petsc_options={pc_type=lu}", {"pc_type": "lu"}),
    ],
)
def test_a_value_on_the_command_line_need_not_be_strict_toml(read, assignment, expected):
    section, key = assignment.split("=")[0].split(".")
    assert read(assignment).tables[section][key] == expected


@pytest.mark.parametrize(
    ("assignment", "advice"),
    [
        ("model.D=1", 'Did you mean "cell_diffusion"?'),
        ("model.chi=1", 'Did you mean "sensitivity"?'),
        ("model.signals.food.D=1", 'Did you mean "diffusion"?'),
        ("model.dt=1", '"step" in [time]'),
        ("model.capacity=1", 'preset = "logistic_growth"'),
        ("time.dt=1", 'Did you mean "step"?'),
        ("time.T=1", 'Did you mean "end"?'),
        ("solver.t_end=1", '"end" in [time]'),
        ("mesh.nx=1", 'Did you mean "cells"?'),
        ("mesh.cells=8x4", "a list like [8, 4]"),
        ("mesh.cells=9/2", "4.5. It must be a whole number"),
        ("initial.u0=1", 'Did you mean "u"?'),
        ("params.a=1", 'Did you mean "parameters"?'),
        ("dt=0.1", '"time.step=0.1"'),
        ("model.growth=None", "Leave the key out"),
    ],
)
def test_a_usual_symbol_leads_to_its_key(read, assignment, advice):
    with pytest.raises(InputError, match=re.escape(advice)):
        read(assignment)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("parameters.rate=5 model.preset=logistic_growth", 'rate = "rate" in [model]'),
        ("parameters.chi=5", 'sensitivity = "chi" in [model]'),
        ("parameters.interval=5", "interval has no effect"),
        ("time.step=5", "step = 5 is longer than the run"),
        ("time.step=0.5 output.every=0.1", "cut short"),
        ("initial.seed=3", "seed has no effect"),
        ("initial.u=1+y", "[initial] uses y, but the mesh has only x"),
        ("model.signal_time_scale=0", "[initial] c is replaced"),
        ("solver.scheme=low solver.limiter_nu=0.5", "limiter_nu has no effect"),
        ("solver.max_nodes=100", "max_nodes has no effect"),
        ("solver.max_levels=3", "max_levels has no effect"),
    ],
)
def test_what_has_no_effect_gets_a_notice(read, overrides, message):
    (notice,) = notices(read(*overrides.split()))
    assert message in notice


@pytest.mark.parametrize("name", bundled())
def test_a_bundled_case_gets_no_notice(name):
    assert notices(read_case(bundled()[name], name, ["mesh.cells=4"])) == []


def test_a_saved_case_is_quiet_until_an_idle_parameter_is_set(chemotaxis):
    Path("dish.toml").write_text(CASE + "[parameters]\nL = 2\n")
    changes = ("--set", "mesh.upper=[L]", "--step", 1, "--scheme", "low")
    assert "no effect" not in chemotaxis("run", "dish.toml", "--out", "a", *changes).err
    assert "no effect" not in chemotaxis("run", "a/case.toml").err
    printed = chemotaxis("run", "a/case.toml", "--set", "parameters.L=3").err
    assert printed.count("notice: a/case.toml: [parameters] L has no effect") == 1
