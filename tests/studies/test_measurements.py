"""Tables as labs save them, and what is refused before a fit runs."""

import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas
import pytest

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.studies.fit.measurements import read_table

ROWS = [(0.5, 0.25, 1.5), (0.5, 0.75, 2.0), (1.0, 0.25, 0.125)]
CLEAN = "t,x,u\n0.5,0.25,1.5\n0.5,0.75,2\n1,0.25,0.125\n"
CASE = """
mesh = { shape = "interval", cells = 4 }
parameters = { k = 1, idle = 2, dose = 0 }
fields.u = { diffusion = 1, reaction = "-(k + dose)*u" }
initial.u = 1
time.end = 2
[fit]
measurements = "data.csv"
parameters = { k = [0.1, 10] }
"""


def workbook(*sheets):
    book = openpyxl.Workbook()
    for n, rows in enumerate(sheets):
        sheet = book.create_sheet() if n else book.active
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        "# " + CLEAN,
        "Plate 3, 12 May\n\n" + CLEAN + ",,\nMeasured twice\n",
        CLEAN.replace("t,x,u", 'Time (h),X [µm],"u, cells/mm²"'),
        CLEAN.replace("t,x,u", "t (h) x (mm) u (1)").replace(",", "  "),
        CLEAN.replace("u\n", "u\nh,mm,cells\n"),
        CLEAN + "2,0.5,\n2,0.5,NA\n",
        "time,T,x,u\n0.5,37,0.25,1.5\n0.5,37,0.75,2\n1,37,0.25,0.125\n",
        "t\tnote\tx\tu\n0,5\t\t0,25\t1,5\n0,5\tdry\t0,75\t2\n1\t\t0,25\t0,125\n2\t\t1\t\n",
        ",t,x,u,replicate\n0,0.5,0.25,1.5,a\n1,0.5,0.75,2,b\n2,1,0.25,0.125,a\n",
        "observable;t;x;value\nu;0,5;0,25;1,5\nu;0,5;0,75;2\nu;1;0,25;0,125\n",
        workbook(
            [["Read me"]], [["A title"], [], [None, "t", "x", "u"], *[(None, *r) for r in ROWS]]
        ),
    ],
    ids=lambda _: "",
)
def test_a_table_gives_the_same_rows_however_it_is_saved(content, tmp_path):
    (path := tmp_path / "table").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    found = read_table(path, ["u"], [])
    assert np.column_stack([found.t, found.place[:, 0], found.value]).tolist() == [*map(list, ROWS)]


def test_a_count_does_not_set_a_parameter_that_differs_from_it_in_case():
    with pytest.warns(cf.AccuracyWarning, match='"n" is ignored. Did you mean "N"'):
        rows = read_table({"t": [1], "u": [2], "n": [3], "Dose": [4]}, ["u"], ["N", "dose"])
    assert np.isnan(rows.settings[0, 0]) and rows.settings[0, 1] == 4


def test_a_dataframe_may_have_its_time_as_the_index_but_no_column_twice():
    frame = pandas.DataFrame(ROWS, columns=["t", "x", "u"])
    for drop in (True, False):
        assert read_table(frame.set_index("t", drop=drop), ["u"], []).t.tolist() == [0.5, 0.5, 1]
    with pytest.raises(cf.InputError, match='two columns "u"'):
        read_table(frame.set_axis(["t", "u", "u"], axis=1), ["u"], [])


def test_data_in_formulas_may_be_a_workbook_too(tmp_path):
    (path := tmp_path / "dose.xlsx").write_bytes(workbook([["t", "dose"], [0, 1.234], [2, 3.234]]))
    assert cf.read_curve(path)(1.0) == pytest.approx(2.234)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (CLEAN + "1,1.5,1\n", "line 5 at (1.5) is outside the mesh"),
        (CLEAN + "3,0.5,1\n", "line 5 has the time 3, which is after [time] end = 2"),
        (CLEAN + "-1,0.5,1\n", "line 5 has the time -1"),
        (CLEAN + ",0.5,1\n", 'line 5 has nothing under "t"'),
        (CLEAN + "1,,1\n", 'line 5 has no x, but "u" depends on the place'),
        (CLEAN + "1,0.5,high\n", 'Line 5 has "high" under "u"'),
        (CLEAN + "1,0,5,1\n", "Line 5 has 4 cells"),
        (CLEAN + "Mean,0.4,1.2\n", 'Line 5 has "Mean" under "t"'),
        (CLEAN.replace("u", "density"), "observables.density ="),
        ("t,u_mas\n1,1\n2,1\n", 'The column "u_mas" is unknown. Did you mean "u_mass"?'),
        ("t,observable,value\n1,u_mass,1\n2,{v},1\n", 'line 3 has the unknown observable "{v}"'),
        ("t,u_mass,u_mass\n1,1,2\n", 'two columns "u_mass"'),
        ("t,u_mass,sd\n1,1,1\n2,1,0\n", "line 3 has the sd 0"),
        ("t,u_mass,k\n1,1,1\n2,1,1\n", 'sets "k", which is to be fitted'),
        ("t,u_mass,dose\n1,1,1\n2,1,\n", 'line 3 has nothing under "dose"'),
        ("t,u_mass\n1,1\n", "too few"),
        ("1,2\n3,4\n", 'no header with a column "t"'),
        ("t,u_mass\n" + "1,1\n" * 250_000, "limit of 250,000"),
        (workbook(*[[["t", "u_mass"], [1, 1], [2, 1]]] * 2), "several sheets"),
        (workbook([["t", "u_mass"], [1, "=1+1"], [2, 1]]), "B2 has no saved value"),
        (b"PK\3\4 and no more", "damaged workbook"),
    ],
    ids=lambda given: str(given)[-24:],
)
def test_a_bad_table_is_refused_by_its_row(chemotaxis, table, words):
    Path("case.toml").write_text(CASE)
    Path("data.csv").write_bytes(table.encode() if isinstance(table, str) else table)
    assert words in chemotaxis("fit", "case.toml", status=2).err
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("parameters.k=20", "k = 20 is where its fit starts, but that is outside its bounds"),
        ("fit.parameters.idle=[1, 3]", "parameters.idle cannot be fitted, since no formula"),
        ("fit.parameters.kk=[1, 3]", 'Did you mean "k"'),
        ("fit.parameters.k=[3, 1]", "lower bound must come first"),
        ("fit.observables.light=u", 'observables.light has no column "light"'),
        ("fit.observables.u=2*v", '"v" has no meaning here'),
        ("fit.observables.dose=u", "observables.dose has the name of a parameter"),
        ("fit.noise=poisson", "noise cannot be"),
        ("fit.measurements=none.csv", "none.csv: No such file"),
        ("fit.pictures.u={ 1 = 'a.png' }", "A picture needs a flat mesh"),
        ("initial.u=1 + noise/9", "Use smooth_noise"),
    ],
)
def test_a_bad_case_is_refused_by_its_key(chemotaxis, change, words):
    Path("case.toml").write_text(CASE)
    Path("data.csv").write_text(CLEAN)
    assert words in chemotaxis("fit", "case.toml", "--set", change, status=2).err
