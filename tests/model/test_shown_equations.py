"""The equations that a model shows are read back, and evaluated against the model."""

import ast
import html
import math
import re
from xml.etree import ElementTree

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from launch import ROOT

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.formulas.formula import Formula
from chemotaxis_fenicsx.model.display.mathml import as_mathml
from chemotaxis_fenicsx.model.display.statements import statements

FUNCTIONS = {name: getattr(math, name) for name in ("exp", "sqrt", "sin", "cos", "tanh", "pi")}
FUNCTIONS |= {"ln": math.log, "where": lambda test, yes, no: yes if test else no}
PLACE = {"x": 0.3, "y": 0.8, "t": 1.7}
# Any linear function of the flux can stand in for its divergence.
WEIGHTS = np.array([0.7, -1.3])


class Sample(float):
    """The value of a field, with a gradient and a rate of change."""

    def __new__(cls, seed):
        numbers = np.random.default_rng(seed).uniform(0.2, 0.9, 4)
        sample = super().__new__(cls, numbers[0])
        sample.gradient, sample.rate = numbers[1:3], numbers[3]
        return sample


class Tensors(ast.NodeTransformer):
    def visit_List(self, node):
        return ast.Call(ast.Name("tensor", ast.Load()), [self.generic_visit(node)], [])


def evaluate(text, values):
    text = re.sub(r"d\(?(\w+)\)?/dt", r"\1.rate", text).replace("^", "**")
    tree = ast.Expression(Tensors().visit(ast.parse(text.replace("]]*", "]]@"), mode="eval").body))
    calculus = {"grad": lambda a: a.gradient, "div": WEIGHTS.dot, "tensor": np.array}
    calculus["abs"] = lambda a: float(np.linalg.norm(a))
    return eval(compile(ast.fix_missing_locations(tree), "", "eval"), FUNCTIONS | calculus | values)


def sides(model, values):
    """The values of both sides of each printed equation."""
    equations, _, named = str(model).partition("\nwhere\n")
    values = PLACE | values
    for name, text in re.findall(r"^ +(\w+) = (.*)", named, re.M):
        values[name] = evaluate(text, values)
    found = re.findall(r"^(\S.*?) = (.*)", equations, re.M)
    return [evaluate(side, values) for equation in found for side in equation]


def reaction(function):
    return cf.Model({"a": cf.Field(reaction=function)})


@pytest.fixture(scope="module")
def square():
    return mesh.create_unit_square(MPI.COMM_SELF, 1, 1)


def test_the_printed_equations_have_the_values_of_the_model():
    model = cf.Model(
        {
            "cells": cf.Field(
                diffusion=lambda cells, x: 0.1 * (1 + cells) / (2 - x[1]),
                taxis={"food": lambda food, slope: 3 / (1 + food) ** 2 / slope, "waste": -0.5},
                velocity=lambda x, t: [x[1] * (1 - x[1]), -t],
                reaction=lambda cells, food, waste: cells * (food - (waste - cells)) - waste / 4,
                source=lambda x, t: -ufl.exp(-t) * ufl.sin(2 * math.pi * x[0]),
                time_scale=lambda food: 2 + food,
            ),
            "food": cf.Field(diffusion=[[2, -1e-7], [-1e-7, 3]], reaction=lambda food: -food),
            "waste": cf.Field(
                diffusion=1, reaction=lambda cells, waste: cells - waste, time_scale=0
            ),
        }
    )
    a, b, c = map(Sample, range(3))
    x, y, t = PLACE.values()
    chi = 3 / (1 + b) ** 2 / np.linalg.norm(b.gradient)
    drift = chi * b.gradient - 0.5 * c.gradient + [y * (1 - y), -t]
    flux = 0.1 * (1 + a) / (2 - y) * a.gradient - a * drift
    supply = a * (b - c + a) - c / 4 - math.exp(-t) * math.sin(2 * math.pi * x)
    expected = [(2 + b) * a.rate, WEIGHTS @ flux + supply]
    expected += [b.rate, WEIGHTS @ [[2, -1e-7], [-1e-7, 3]] @ b.gradient - b]
    expected += [0, WEIGHTS @ c.gradient + a - c]
    assert sides(model, {"cells": a, "food": b, "waste": c}) == pytest.approx(expected, rel=1e-12)


def test_a_short_form_shows_the_equations_of_its_fields():
    model = cf.presets.attraction_repulsion(attraction=3, repulsion=2, repellent_decay=5)
    u, a, r = map(Sample, range(3))
    expected = [u.rate, WEIGHTS @ (u.gradient - 3 * u * a.gradient + 2 * u * r.gradient)]
    expected += [a.rate, WEIGHTS @ a.gradient + u - a, r.rate, WEIGHTS @ r.gradient + u - 5 * r]
    assert sides(model, {"u": u, "attractant": a, "repellent": r}) == pytest.approx(expected)


def test_zeros_and_ones_are_left_out():
    model = cf.KellerSegel(signal_time_scale=0, growth=lambda u, c: 2 * u * (1 - u / 3))
    assert str(model).splitlines() == [
        "du/dt = div(grad(u) - u*grad(c)) + 2*u*(1 - u/3)",
        "    on the boundary: no flux",
        "0 = div(grad(c)) + u - c",
        "    on the boundary: no flux",
    ]
    assert str(cf.Model({"wall": cf.Field()})) == "d(wall)/dt = 0"
    assert repr(model).startswith("KellerSegel(cell_diffusion=1.0")


def test_each_condition_is_shown_with_its_part():
    boundary = {
        "all": cf.Value(lambda t: 2 * t),
        "left": cf.Flux(-3),
        "pores": cf.Exchange(4, outside=lambda x: x[0]),
        "right": cf.Outflow(),
        "top": None,
    }
    model = cf.Model({"a": cf.Field(velocity=[1, 0], boundary=boundary)})
    assert str(model).split("\n    ") == [
        "da/dt = -div(a*[1, 0])",
        "on left: the inward flux is -3",
        "on pores: the inward flux is 4*(x - a)",
        "on right: outflow with the velocity",
        "on top: no flux",
        "elsewhere: a = 2*t",
    ]


def test_a_signal_with_no_level_is_said_to_have_mean_zero():
    options = {"signal_time_scale": 0, "signal_production": lambda u, c: u - 1}
    assert "c has mean zero" in str(cf.KellerSegel(signal_decay=0, **options))
    assert "mean zero" not in str(cf.KellerSegel(signal_decay=1, **options))


def test_constants_show_their_present_value_and_functions_their_name(square):
    space = fem.functionspace(square, ("Lagrange", 1))
    porosity, first, second = fem.Function(space, name="porosity"), *map(fem.Function, [space] * 2)
    flow = fem.Function(fem.functionspace(square, ("Lagrange", 1, (2,))), name="flow")
    rate = fem.Constant(square, 0.25)
    field = cf.Field(
        diffusion=porosity,
        velocity=flow,
        reaction=lambda a: rate * a + first - second,
        source=ufl.dot(ufl.grad(porosity), flow),
    )
    model = cf.Model({"a": field})
    assert str(model).splitlines()[0] == (
        "da/dt = div(porosity*grad(a) - a*flow) + f + 0.25*a - f_2"
        " + flow[0]*d(porosity)/dx + flow[1]*d(porosity)/dy"
    )
    rate.value = 0.0
    assert ") + f - f_2" in str(model)


def test_two_tables_of_one_name_are_told_apart(tmp_path):
    (path := tmp_path / "dose.csv").write_text("0,1\n1,2\n")
    a, b = cf.read_curve(path), cf.read_curve(path)
    model = cf.Model({"u": cf.Field(reaction=lambda t: a(t) + a(2 * t) - b(t))})
    assert sorted(re.findall(r"(dose\w*)\(", str(model))) in (
        ["dose", "dose", "dose_2"],
        ["dose", "dose_2", "dose_2"],
    )


def test_the_dimension_is_named_only_where_it_is_a_guess(square):
    def bowl(x):
        return ufl.dot(x, x)

    assert str(reaction(bowl)) == "da/dt = x^2 + y^2\nThis is the form for a mesh of dimension 2."
    assert str(reaction(lambda x: bowl(x) - x[2])) == "da/dt = x^2 + y^2 + z^2 - z"
    one = fem.Constant(square, 1.0)
    assert str(reaction(lambda x: one * bowl(x))) == "da/dt = x^2 + y^2"


def test_a_manufactured_source_is_shown():
    model = cf.with_exact_solution(
        cf.Model({"a": cf.Field(diffusion=2)}), a=lambda x, t: ufl.exp(-t) * ufl.cos(3 * x[0])
    )
    a, source = Sample(0), 17 * math.exp(-PLACE["t"]) * math.cos(3 * PLACE["x"])
    assert sides(model, {"a": a}) == pytest.approx([a.rate, 2 * WEIGHTS @ a.gradient + source])


def test_shared_parts_are_named_where_they_would_fill_any_page():
    def iterated(a):
        for _ in range(60):
            a = 2.5 * a * (1 - a)
        return a

    def drifting(a):
        for _ in range(60):
            a = a + ufl.sin(a) / 64
        return a

    a = Sample(0)
    for function in (iterated, drifting):
        assert len(str(model := reaction(function))) < 10_000
        assert sides(model, {"a": a})[1] == pytest.approx(float(function(float(a))))


def test_what_is_not_known_is_shown_as_ufl_shows_it(square):
    size = ufl.CellDiameter(square)
    model = reaction(lambda a, t: a * size + ufl.bessel_J(1, t))
    assert str(model) == f"da/dt = {size}*a + bessel_J(1, t)"


def test_a_model_that_cannot_be_solved_says_why():
    assert re.match(
        'This model cannot be solved. The reaction of "a"', str(reaction(lambda a: [a]))
    )


def test_a_notebook_gets_latex():
    field = cf.Field(
        diffusion=2e-5, reaction=lambda rho_a: -rho_a / (1 + rho_a), boundary={"50%": cf.Value(1)}
    )
    latex = cf.Model({"rho_a": field})._repr_latex_().replace(r"\text{rho}{\_}\text{a}", "R")
    assert latex.startswith("$$") and latex.endswith("$$")
    assert r"\nabla \cdot \left(2 \times 10^{-5}\,\nabla R\right) - \frac{R}{1 + R}" in latex
    assert r"\text{on 50}{\%}\text{: }R = 1" in latex
    assert r"\frac{\partial\,u}{\partial t}" in cf.KellerSegel()._repr_latex_()


def read_mathml(element):
    """The formula that a reader sees, in which only the layout in two dimensions groups."""
    parts = [read_mathml(child) for child in element]
    signs = {"\N{MINUS SIGN}": "-", "·": "*", "\N{MULTIPLICATION SIGN}": "*", "π": "pi"}
    signs |= {"[": "(", "]": ")", "≥": ">=", "≠": "!="}
    match element.tag:
        case "mfrac":
            return "(({})/({}))".format(*parts)
        case "msup":
            return "{}^({})".format(*parts)
        case "msub":
            return "_".join(parts)
        case "msqrt":
            return f"sqrt({''.join(parts)})"
        case "mspace":
            return "*"
        case "mrow" if parts[0] == "|":
            return f"abs({''.join(parts[1:-1])})"
        case "mrow" if parts[0] == "{":
            (yes, test), (no, _) = ([*map(read_mathml, row)] for row in element[1])
            return f"where({test.removeprefix('if ')}, {yes}, {no})"
    return "".join(parts) or signs.get(element.text, re.sub(r"\s", " ", element.text or ""))


def combined(inner):
    forms = ["({} + {})", "({} - {})", "({} * {})", "({} / {})", "(abs({})^{})", "(-{}^2 * {})"]
    forms += ["({})^3 / {}", "min({}, -{})", "tanh({} - {})", "sqrt(1 + ({} * {})^2)"]
    forms += ["where({} < 0.45, {}, -t)", "(not ({} >= 0.45 and a > 0.1 or {} < -0.45))"]
    return st.builds(str.format, st.sampled_from(forms), inner, inner)


LEAVES = st.sampled_from(["a", "x", "t", "1", "2", "(-1)", "(-0.5)", "3e-5", "pi"])


@settings(max_examples=100)
@given(st.recursive(LEAVES, combined, max_leaves=10))
def test_any_formula_keeps_its_value_as_text_and_as_mathml(text):
    values = PLACE | {"a": Sample(0)}
    try:
        expected, formula = float(evaluate(text, values)), Formula("f", text, values, {})
        formula(values)
    except (ArithmeticError, cf.InputError):
        assume(False)
    model = reaction(lambda a, x, t: formula({"a": a, "x": x[0], "t": t}))
    # A number that nobody typed is shown to six digits, which a power or a difference magnifies.
    close = pytest.approx(expected, rel=1e-3, abs=1e-5)
    assume("\nwhere" not in str(model))
    assert float(sides(model, values)[1]) == close
    markup = re.sub(
        r"&(?!lt|gt)\w+;", lambda m: html.unescape(m[0]), as_mathml(statements(model.fields))
    )
    typeset = read_mathml(ElementTree.fromstring(markup.replace("<wbr>", "")))
    assert float(evaluate(typeset.partition("=")[2], values)) == close


def test_the_manual_shows_what_is_printed(capsys):
    page = (ROOT / "docs/report.md").read_text()
    code, printed = re.findall(r"```(?:python|text)\n(.*?)```", page, re.S)
    exec(code, {})
    assert capsys.readouterr().out == printed
