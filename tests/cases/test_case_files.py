import json
import math
import tomllib
from pathlib import Path

import numpy as np
import pytest

from chemotaxis_fenicsx import InputError
from chemotaxis_fenicsx.cases.case import read_case
from chemotaxis_fenicsx.formulas.formula import Formula
from chemotaxis_fenicsx.model.pointwise import uniform_value

CASE = """# Größe in µm
[mesh]
shape = "interval"
cells = 8
[model]
cell_diffusion = 0.05
[initial]
u = "2 + x^2"
c = 0
[time]
end = 0.02
step = 0.01
[output]
picture = false
"""


def value(text):
    return uniform_value(Formula("f", text, ["x"], {"a": 3.0})({"x": 0.5}), ())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2^3^2", 512),
        ("-x^2 + 2**-1", 0.25),
        ("a*x^2", 0.75),
        ("1/2", 0.5),
        ("sin(pi*x) + exp(1)*log(2)", 1 + math.e * math.log(2)),
        ("(x < 1) + 2*(0 < x <= 0.4) + 4*(x != 2)", 5),
        ("x > 0 and not x > 1 or a < 0", 1),
        ("where(x > 1, 7, max(x, a)) + atan2(1, 1)", 3 + math.pi / 4),
    ],
)
def test_formulas_mean_what_they_do_on_paper(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "cannot hold the character"),
        ("x.real", "A formula holds"),
        ("open(x)", '"open" is no function'),
        ("sinn(x)", 'Did you mean "sin"'),
        ("0,5*x", "decimal comma"),
        ("exp(-0,5*x)", "decimal comma"),
        ("2x", r"2\*x"),
        ("9^9^9^9", "no real value"),
        ("1/0", "no real value"),
        ("(" * 51 + "x" + ")" * 51, "limit of 50"),
        ("-" * 5000 + "x", "limit of 200"),
        ("x" + " + 1" * 2500, "limit is 10000"),
    ],
    ids=lambda text: text[:24],
)
def test_other_formulas_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        value(text)


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_case_reads_the_same_however_it_was_saved(tmp_path, encoding, ending):
    (tmp_path / "plain").write_text(CASE, encoding="utf-8")
    (tmp_path / "other").write_text(CASE, encoding=encoding, newline=ending)
    assert read_case(tmp_path / "other", "") == read_case(tmp_path / "plain", "")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cell_diffusion", "sensitivty", 'no key "sensitivty". Did you mean "sensitivity"?'),
        ("[time]", "[tmie]", 'Did you mean "time"?'),
        ("picture = false", "scheme = 'low'", "It belongs in [solver]."),
        ("0.05", "0,05", "decimal comma"),
        ("0.05", '"0,05"', "decimal comma"),
        (" 0.05", "\xa00.05", "non-breaking space"),
        ("0.05", "-0.05", "cell_diffusion is -0.05"),
        ('"2 + x^2"', "2 + x^2", "needs quotes"),
        ("2 + x^2", "x - 1", "u0 is -1 at (0)"),
        ("2 + x^2", "2 + t", '"t" has no meaning here'),
        ("c = 0", "", "[initial] needs c"),
        ("step = 0.01", "step = 0", "[time] step is 0"),
        ("end = 0.02", "", "[time] needs end"),
        ("cells = 8", "cells = 10_000_000_000", "The limit is 20,000,000"),
        ('"interval"', '"dsik"', '"disk"'),
        ("[output]", "[solver]\nscheme = 'afk'\n[output]", '"afc"'),
        ("[model]", "[model]\npreset = 'logistic'", '"logistic_growth"'),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(chemotaxis, old, new, message):
    Path("dish.toml").write_text(CASE.replace(old, new), encoding="utf-8")
    (line,) = chemotaxis("run", "dish.toml", status=2).err.splitlines()
    assert line.startswith("error: dish.toml: ")
    assert message in line
    assert not Path("results").exists()


def test_a_case_reaches_signals_formulas_sources_and_solver_options(chemotaxis):
    Path("full.toml").write_text("""
        mesh = { shape = "interval", cells = 4, upper = 2 }
        parameters = { rate = "1/2" }
        initial = { u = 1, food = 3 }
        time = { end = 0.1, step = 0.1 }
        output = { picture = false }
        solver = { solver = "snes", petsc_options = { ksp_type = "preonly", pc_type = "lu" } }
        [model]
        growth = "-rate * u"
        cell_source = "10 * t"
        signals.food = { production = "-u * food", decay = 0 }
        signals.waste = { time_scale = 0, decay = 4, sensitivity = "-1 / (1 + food)" }
    """)
    chemotaxis("run", "full.toml", "--out", "out")
    summary = json.loads(Path("out/summary.json").read_text())
    u = (1 + 0.1 * 1) / (1 + 0.1 * 0.5)  # One backward Euler step from a uniform state.
    found = [summary[key] for key in ("u_max", "food_min", "waste_max")]
    np.testing.assert_allclose(found, [u, 3 / (1 + 0.1 * u), u / 4], rtol=1e-8)


def test_overrides_apply_and_the_resolved_case_repeats_the_run(chemotaxis):
    Path("dish.toml").write_text(CASE, encoding="utf-8")
    changes = ["--set", "time.rtol=1e-3", "--set", "initial.u=1 + x", "--scheme", "low"]
    chemotaxis("run", "dish.toml", "--out", "first", *changes)
    resolved = tomllib.loads(Path("first/case.toml").read_text())
    assert resolved["time"] == {"end": 0.02, "rtol": 1e-3}
    assert (resolved["initial"]["u"], resolved["solver"]["scheme"]) == ("1 + x", "low")
    chemotaxis("run", "first/case.toml", "--out", "second")
    assert Path("first/diagnostics.csv").read_text() == Path("second/diagnostics.csv").read_text()
