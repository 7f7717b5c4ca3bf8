# ruff: noqa: RUF001
import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
from ufl.corealg.traversal import unique_pre_traversal

from chemotaxis_fenicsx import InputError
from chemotaxis_fenicsx.formulas.formula import Formula
from chemotaxis_fenicsx.model.pointwise import Pointwise, placeholders, uniform_value


def folded(text, **parameters):
    return float(Formula("f", text, ["x", "y"], {"a": 0.0, **parameters})({"x": 0.5, "y": 2.0}))


def symbolic(text):
    x, y = placeholders(2)
    function = Pointwise("f", Formula("f", text, ["x", "y"], {"a": 0.0})({"x": x, "y": y}), [x, y])
    data = {datum: uniform_value(datum, ()) for datum in function.data}
    return float(function([np.float64(0.5), np.float64(2)], data))


@pytest.mark.parametrize("evaluate", [folded, symbolic])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("log10(200*x) + log2(4*y)", 5),
        ("2*π*x", math.pi),
        ("e^x * e**-y", math.exp(-1.5)),
        ("1 − x – y", -1.5),
        ("3×x·y ÷ 4", 0.75),
        ("-x² + y⁻¹ + y¹⁰ + 2·10³", 3024.25),
        ("(x ≤ 0.5) + 2*(x ≥ 1) + 4*(x ≠ y)", 5),
        ("x\xa0+\u2009y\u200b", 2.5),
        ("√y * √(4*y)", 4),
        ("arcsin(x) + arccos(x) + arctan(2*x) + arctan2(y, y)", math.pi),
        ("pow(y, 3) + sign(-x) + sign(x - 0.5)", 7),
        ("min(3, y, x) + max(x, 1, y, 0)", 2.5),
        ("min(4,3,y)", 2),
        ("x + 1/(1 + exp(1000))", 0.5),
        ("x + where(a > 0, 1/a, 0) + where(a > 0, x/a, 1)", 1.5),
        ("x + (a > 0 and sqrt(a - 1) > x) + (a == 0 or x > 0/a)", 1.5),
        ("where(x > 1, ln(a - 1), y)", 2),
    ],
)
def test_what_has_one_plain_meaning_is_accepted(evaluate, text, expected):
    assert evaluate(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "working"),
    [
        ("2(x+1)", "2*(x+1)"),
        ("2x + 1e-3y", "2*x + 1e-3*y"),
        ("(x+1)(y-1) x", "(x+1)*(y-1)*x"),
        ("x(1 - x)", "x*(1 - x)"),
        ("sin(2πx)", "sin(2*pi*x)"),
        ("2e^x", "2*e^x"),
        ("x[0]*x[1]", "x*y"),
        ("np.exp(-x) * math.pi", "exp(-x) * pi"),
        ("|x - 1| + |y|", "abs(x - 1) + abs(y)"),
        ("x > 0 && y < 1 || !(x > y)", "x > 0 and y < 1 or not (x > y)"),
        ("1 + (x^2 if x < 1 else y)", "1 + where(x < 1, x^2, y)"),
        ("x < 1 ? 2 : 3", "where(x < 1, 2, 3)"),
        ("x.^2 .* y", "x^2 * y"),
        ("e^{-x}", "e^(-x)"),
        ("sin²(x)", "sin(x)^2"),
        ("log(x, 3)", "(ln(x) / ln(3))"),
        ("where(x = 1, 2, 3)", "where(x == 1, 2, 3)"),
    ],
)
def test_a_refusal_shows_the_text_that_works(text, working):
    with pytest.raises(InputError, match=re.escape(f'Write "{working}".')):
        folded(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("r", "sqrt(x^2 + y^2)"),
        ("e", "exp(1)"),
        ("x[3]", "coordinates are x, y and z"),
        ("χ*x", '"chi"'),
        ("xy", "x*y"),
        ("sech(x)", "1 / cosh(x)"),
        ("lambda*x", '"lam"'),
        ("x = y", "x == y"),
        ("0·5", "a point as in 0.5"),
        ("1 000", "without units or spaces"),
        ("max(x, 0,5)", "decimal comma"),
        ("sqrt(-1) > 0", "no real value"),
        ("1" + "0" * 400, "no real value"),
    ],
    ids=lambda text: text[:24],
)
def test_what_is_ambiguous_or_undefined_is_refused(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        folded(text)


def test_the_names_of_a_case_win_over_built_in_ones():
    assert folded("e^2 + log10 + sign", e=3.0, log10=10.0, sign=100.0) == 119
    with pytest.raises(InputError, match=re.escape('Write "sign*(x)"')):
        folded("sign(x)", sign=-1.0)
    with pytest.raises(InputError, match='"e" has no meaning here'):
        Formula("f", "e^2", (), {}, declared=["e"])


def nested(formula, depth, factor=""):
    for _ in range(depth):
        formula = f"0.5 < {factor}({formula}) < 2"
    return formula


def test_nested_comparisons_share_their_operands():
    (x,) = placeholders(1)
    expression = Formula("f", nested("x < 0.5", 45, "x*"), "x", {})({"x": x})
    assert sum(1 for _ in unique_pre_traversal(expression)) < 20 * 45


@pytest.mark.parametrize(("formula", "expected"), [("x < 1", 1), ("y < 1", 0)])
def test_deeply_nested_comparisons_keep_their_value(formula, expected):
    assert folded(nested(formula, 45)) == symbolic(nested(formula, 45)) == expected
    assert symbolic(f"-1 < ({formula}) < 0.5") == 1 - expected
    assert symbolic(f"-1 < ({formula}) < 2") == 1


def test_an_infinity_on_the_way_is_compiled_in_a_source(chemotaxis):
    Path("a.toml").write_text("""
        mesh = { shape = "interval", cells = 2 }
        parameters = { width = 0 }
        model = { cell_source = "tanh((1 + x) / width) + min(2*x, exp(1000))" }
        initial = { u = 1, c = 0 }
        time = { end = 1, step = 1 }
        output = { picture = false }
    """)
    chemotaxis("run", "a.toml", "--out", "out")
    assert json.loads(Path("out/summary.json").read_text())["mass"] == pytest.approx(3)
