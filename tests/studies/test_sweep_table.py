"""sweep.csv, as a spreadsheet and as `read_sweep` see it."""

import codecs
import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from chemotaxis_fenicsx import InputError, read_sweep
from chemotaxis_fenicsx.results.sweep_table import write_table

ROW = {"run": "run-001", "reason": "t_end", "message": None}


def cell_for(value, folder):
    write_table(folder, [ROW | {"value": value}])
    with open(folder / "sweep.csv", encoding="utf-8-sig", newline="") as file:
        (row,) = csv.DictReader(file)
    return row["value"]


@pytest.mark.parametrize(
    "text",
    [
        *("=1+1", "+x", "-u * c", "@home", "\tx", "\rx", " =x", "#N/A", "'quoted'", ""),
        *("1/2", "3-4", "2024-01-02", "1.2.2024", "Mar-1", "1 sept", "12:30", "9 PM", "5%", "(1)"),
        *("007", "1e5", "1,5"),
    ],
)
def test_text_that_a_spreadsheet_would_change_is_marked_as_text(tmp_path, text):
    assert cell_for(text, tmp_path) == f"'{text}"
    assert read_sweep(tmp_path)[0]["value"] == text


@pytest.mark.parametrize("text", ["afc", "1 + x", "2*t", "[8, 4]", "dish-2.png", "true", "nan"])
def test_harmless_text_is_left_as_it_is(tmp_path, text):
    assert cell_for(text, tmp_path) == read_sweep(tmp_path)[0]["value"] == text


@pytest.mark.parametrize(("number", "cell"), [(-2, "-2"), (-1.5e-7, "-1.5e-07"), (0.1, "0.1")])
def test_numbers_stay_numbers(tmp_path, number, cell):
    assert cell_for(number, tmp_path) == cell


def test_only_a_table_that_is_not_ascii_has_a_byte_order_mark(tmp_path):
    cell_for("Schale-\N{LATIN SMALL LETTER A WITH DIAERESIS}.png", tmp_path)
    assert (tmp_path / "sweep.csv").read_bytes().startswith(codecs.BOM_UTF8 + b"run,")
    cell_for("dish.png", tmp_path)
    assert (tmp_path / "sweep.csv").read_bytes().startswith(b"run,")


@given(st.lists(st.text() | st.none() | st.floats(allow_nan=False, allow_infinity=False)))
def test_any_values_are_read_back_as_they_were(tmp_path_factory, values):
    rows = [ROW | {"value": value} for value in [*values, "last"]]
    write_table(folder := tmp_path_factory.getbasetemp(), rows)
    assert read_sweep(folder) == rows


def test_a_column_that_only_some_runs_have_is_empty_in_the_others(tmp_path):
    write_table(tmp_path, [ROW, ROW | {"steps": 3}])
    assert [row["steps"] for row in read_sweep(tmp_path)] == [None, 3.0]


@pytest.mark.parametrize(
    "content", [b"", b"run;reason;message\n", b"run,reason,message\na\n", b"\xff"]
)
def test_a_damaged_or_absent_table_is_refused(tmp_path, content):
    with pytest.raises(InputError, match="holds no sweep"):
        read_sweep(tmp_path)
    (tmp_path / "sweep.csv").write_bytes(content)
    with pytest.raises(InputError, match="is damaged"):
        read_sweep(tmp_path)
