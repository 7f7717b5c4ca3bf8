"""Values after --vary, and values from Python."""

from pathlib import Path

import numpy as np
import pytest

from chemotaxis_fenicsx import InputError
from chemotaxis_fenicsx.studies.sweep.values import as_typed, meaning, parse_vary


@pytest.mark.parametrize(
    "values",
    [
        ["1", "-2.5", "1e-3"],
        ["afc", "low"],
        ["max(x, 0.5)", "where(x >= 1, (1 + y), 2)"],
        ["[8, 4]", "[[1, 0], [0, 2]]"],
        ['{ exchange = 1, outside = "min(t, 1)" }', "outflow"],
        ['"a, b.png"', "'c), d.png'", r'"say \", e"'],
        ["bob's.png", "eve's (2).png"],
    ],
)
def test_values_are_split_at_the_commas_between_them(values):
    assert parse_vary([f"a.b={','.join(values)}"]) == {"a.b": values}
    assert parse_vary([f"a.b = {' , '.join(values)}"]) == {"a.b": values}


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        (["a.b"], "Write section.key=values"),
        (["a.b="], "A value is missing"),
        (["a.b=1,,2"], "A value is missing"),
        (["a.b=1,"], "A value is missing"),
        (["a.b=max(1,2"], r"A closing \) is missing"),
        (['a.b="x,y'], 'A closing " is missing'),
        (["a.b=[1,2)"], "has no partner"),
        (["a.b=1", "a.b=2"], "varied twice"),
    ],
)
def test_a_slip_in_the_values_is_named(assignments, message):
    with pytest.raises(InputError, match=message):
        parse_vary(assignments)


@pytest.mark.parametrize(
    ("value", "typed", "meant"),
    [
        (np.int64(3), "3", 3),
        (np.float64(-1e-7), "-1e-07", -1e-7),
        (".5", ".5", 0.5),
        (float("inf"), "inf", "inf"),
        (True, "true", "true"),
        ("1 + x", "1 + x", "1 + x"),
        (Path("a, b.png"), "a, b.png", "a, b.png"),
        (Path("12"), '"12"', "12"),
        (np.array([8, 4]), "[8, 4]", "[8, 4]"),
        ({"value": "t"}, '{ "value" = "t" }', '{ "value" = "t" }'),
    ],
)
def test_a_python_value_is_what_one_would_type(value, typed, meant):
    assert as_typed("a.b", value) == typed
    assert meaning(typed) == meant
