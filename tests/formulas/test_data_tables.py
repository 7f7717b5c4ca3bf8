"""Tables as spreadsheets save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chemotaxis_fenicsx import InputError, read_curve
from chemotaxis_fenicsx.formulas.data.table import parse_table

ROWS = [(0, 0.25), (0.5, -1.5), (2, 1234.5)]
CLEAN = "0,0.25\n0.5,-1.5\n2,1234.5\n"
GERMAN = "Zeit;Dosis (µM)\r\n0;0,25\r\n0,5;-1,5\r\n2;1234,5\r\n"
IMAGEJ = " ,Distance_(microns),Gray_Value\n1,0.000,0.250\n2,0.500,-1.500\n3,2.000,1234.500\n"
SETTINGS = "Plate,Plate 1\nDate,2024-03-05\nTime,14:02:11\nWavelength,600\nReads,3\n\n"
GROWTH = "Time,OD600\n0:00:00,0.05\n0:15:00,0.08\n25:00:30,0.5\n"
CLOCKS = {
    "alone": GROWTH,
    "below settings": SETTINGS + GROWTH,
    "tabs": (SETTINGS + GROWTH).replace(",", "\t"),
    "spaces": GROWTH.replace(",", " "),
    "decimal commas": (SETTINGS + GROWTH).replace(",", ";").replace(".", ","),
    "wavelength as heading": SETTINGS + GROWTH.replace("OD600", "600"),
    "days": GROWTH.replace("25:", "1.01:") + "~End\n",
    "temperature": "Time,T° 600,A1\n0:00:00,37,0.05\n0:15:00,37,0.08\n25:00:30.0,37,0.5\n",
}
SAME = {
    "clean": CLEAN,
    "header": "t,dose\n" + CLEAN.rstrip(),
    "titles": '"Run 3, ""dish"" B"\nTemperature,37\n2024-05-01\n\nt,10 mM\n' + CLEAN,
    "title alone": "3rd run\n" + CLEAN,
    "header over two lines": '"t\n(s)","dose\n(mM)"\n' + CLEAN,
    "notes": "# 1,2\n" + CLEAN.replace("\n", "\n# ok\n", 1) + "Measured on Monday\n",
    "empty rows and columns": ",,,,\n,t,,dose,\n,0,,0.25,\n,,,,\n,0.5,,-1.5,\n \n,2,,1234.5,\n",
    "column of notes": "t,dose,Notes\n0,0.25,\n,,a pause\n0.5,-1.5,well 3\n2,1234.5,7\n",
    "notes below settings": "Wavelength,600\nt,dose,Notes\n" + CLEAN.replace("\n", ",ok\n"),
    "settings with a comment": "Wavelength,600\nName,Comment,Date\nt,dose\n" + CLEAN,
    "title with a time": "12:30:00,5\nt,dose\n" + CLEAN,
    "ImageJ": IMAGEJ,
    "ImageJ with tabs": IMAGEJ.replace(",", "\t"),
    "time as a title": "12:30:00\n" + CLEAN,
    "R": '"","t","dose"\n"1",0,0.25\n"2",0.5,-1.5\n"3",2,1234.5\n',
    "pandas": ",t,dose\n0,0,0.25\n1,0.5,-1.5\n2,2,1234.5\n",
    "cycles": "Cycle Nr.,Time [s],Temp. [°C],B7\n1,0,37,0.25\n2,0.5,37,-1.5\n3,2,37,1234.5\n",
    "temperature as argument": "Temperature,A1\n" + CLEAN,
    "semicolons": GERMAN,
    "separator line": "sep=;\n" + GERMAN,
    "tabs": GERMAN.replace(";", "\t"),
    "aligned": "0\t\t0.25\n0.5\t-1.5\n2\t\t1234.5",
    "spaces": "  t   dose\n  0   0,25\n0,5   -1,5\n  2 1234,5 \n",
    "spaces after commas": CLEAN.replace(",", ", "),
    "quotes": '"0","0,25"\n"0,5","-1,5"\n"2","1.234,5"\n',
    "thousands": '0,.25\n5E-1,\N{MINUS SIGN}1.5\n+2.,"1,234.5"\n',
    "spaced thousands": GERMAN.replace("1234", "1\N{NARROW NO-BREAK SPACE}234"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "descending": "2,1234.5\n0.5,-1.5\n0,0.25\n",
    "repeated row": "0,0.25\n" + CLEAN,
    **{code: GERMAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    **{
        code: f"{word};{word}\n{GERMAN}".encode(code, "replace")
        for code, word in (("cp1251", "Доза"), ("cp932", "表"))
    },
}
REFUSED = {
    "": "It has no row of numbers",
    "t,dose\n": "It has no row of numbers",
    "dose,Time (h)\n0,1\n1,2\n": 'Line 1 has "Time (h)" over the second column',
    "t,dose,unit\n0,1,mM\n1,500,µM\n": "Line 2 has 3 cells",
    "t,dose\n0,1\n": "Line 2 has its only pair",
    "t,dose\n0,1\n\n1,n/a\n2,3\n": 'Line 4 has "n/a", which is no number',
    "t,dose\n0,nan\n1,2\n2,3\n": 'Line 2 has "nan"',
    "O,1\n1,2\n2,3\n": 'Line 1 has "O"',
    "0 s,1 mM\n1,2\n2,3\n": 'Line 1 has "0 s"',
    "0;1\n1,2\n2,3\n": 'Line 1 has only one cell, "0;1"',
    "0,1\n#N/A,2\n2,3\n": 'Line 2 has "#N/A"',
    "0,1\n1,2\n2,\n": "Line 3 has only one cell",
    "0,1\n1,2\nTotal,3\n": 'Line 3 has "Total"',
    '0,1\n1,2\n"2,3\nend\n': "Line 3 has only one cell",
    "0,1\n1,,2\n": "Line 2 has its numbers in other columns than line 1",
    "0,1\n1,10²\n": 'Line 2 has "10²"',
    "0,1\n1,5%\n": 'Line 2 has "5%"',
    "0,1\n1,1e999\n": "too large",
    "0,0,25\n0,5,1,5\n": "with decimal commas put semicolons",
    "t,a,b\n0,1,2\n1,2,3\n": "Line 2 has 3 cells",
    "0;1\n1;1.250\n": 'Line 2 has "1.250", whose point may mark the decimals or the thousands',
    '0,0.5\n1,"1,250"\n': 'Line 2 has "1,250", whose comma',
    "0;0,5\n1;1.250\n": "Write 1,2500 or 1250",
    "0;0,5\n1;2.5\n": 'Line 1 has "0,5", with a decimal comma, but line 2 has "2.5"',
    "0,1\n1,2\n30,3\n4,4\n": "Line 4 has 4 after 30 in line 3",
    "0,1\n1,2\n1,3\n": "Lines 2 and 3 give two values at 1",
    ",a,b\n0,1,2\n5,2,3\n": "Line 2 has 3 cells",
    "t,dose\n0,0,25\n1,1,5\n": "Line 2 has 3 cells",
    "t\tdose\n1\t2\t0.1\n2\t3\t0.1\n": "Line 2 has 3 cells",
    "\tt\tdose\n\t1\t2\t0.1\n\t2\t3\t0.1\n": "Line 2 has 3 cells",
    " ,X,Y\n1,0,1\n2,1,NaN\n3,2,1\n": 'Line 3 has "NaN"',
    " ,X,Y\n1,0,1\n2,1,2\n3,2,\n": "Line 4 has only one cell",
    "Time,Temperature,growth\n0,30,1\n1,37,2\n": "Line 2 has 3 cells",
    "Time,A1,A2\n0:00:00,1,2\n0:15:00,2,3\n": "Line 2 has 3 cells",
    "0:00,1\n0:15,2\n": 'Line 1 has "0:00", but a clock time needs hours, minutes and seconds',
    "0:00:00,1\n0:75:00,2\n": 'Line 2 has "0:75:00"',
    "14:00:00,1\n14:15:00,2\n": 'Line 1 has "14:00:00" as the earliest time',
    "0:00:00,1\n5,2\n0:15:00,3\n": 'Line 2 has "5". Write all times like 0:15:00',
    "0:00:00,1\n0:15:00,OVRFLW\n": 'Line 2 has "OVRFLW"',
    "t,OD\n0:00:00,OVRFLW\n0:15:00,1\n0:30:00,2\n": 'Line 2 has "OVRFLW"',
    "t,OD\n0:00:00,\n0:15:00,1\n0:30:00,2\n": "Line 2 has only one cell",
    "1,0:00:00\n2,0:15:00\n": 'Line 1 has the time "0:00:00" in the second column',
    " ,X,Y\n1,0,\n2,1,2\n3,2,1\n": "Line 2 has only one cell",
    " ,X,Y\n1,0,\n2,1,\n": "has only one cell",
    SETTINGS + "t,OD\n0 s,1\n900 s,2\n": 'Line 8 has "0 s"',
    "PK\3\4": "Save the sheet as .xlsx or as CSV",
    "\1\2\3\0\0\0": "neither text",
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "dose.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_curve(path)

    return read


@pytest.mark.parametrize("form", SAME)
def test_a_table_has_the_same_rows_however_it_is_saved(read, form):
    grid = read(SAME[form]).grid
    assert list(zip(grid.knots[0], grid.levels, strict=True)) == ROWS


@pytest.mark.parametrize("form", CLOCKS)
def test_the_clock_of_a_plate_reader_gives_seconds(read, form):
    grid = read(CLOCKS[form]).grid
    assert (grid.knots[0].tolist(), grid.levels.tolist()) == ([0, 900, 90_030], [0.05, 0.08, 0.5])


@pytest.mark.parametrize("content", REFUSED)
def test_a_doubtful_table_is_refused_with_the_line_and_the_cause(read, content):
    with pytest.raises(InputError) as refusal:
        read(content)
    assert "dose.csv: " in str(refusal.value)
    assert REFUSED[content] in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "value"),
    [("0,1\n1,1.250", 1.25), ("0;0,5\n1;1,250", 1.25), ("0;2.000,5\n1;1.250", 1250)],
)
def test_the_rest_of_the_table_tells_decimals_from_thousands(read, content, value):
    assert read(content)(1) == value


def test_rows_are_joined_by_straight_lines_and_the_ends_are_held(read):
    dose = read(CLEAN)
    found = dose([-np.inf, -1, 0.25, 0.5, 1.25, 2, 9, np.nan])
    np.testing.assert_array_equal(found, [0.25, 0.25, -0.625, -1.5, 616.5, 1234.5, 1234.5, np.nan])
    assert (dose.name, dose(0.25)) == ("dose", -0.625)


@given(
    st.lists(st.floats(-1e30, 1e30), min_size=2, max_size=6),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", ","), (" ", ".")]),
)
def test_any_numbers_come_back_exactly(values, signs):
    rows = (f"{n}{signs[0]}{f'{v:.17e}'.replace('.', signs[1])}" for n, v in enumerate(values))
    assert parse_table("\n".join(rows).encode()).levels.tolist() == values


def test_the_limits_are_enforced_and_a_missing_file_is_named(read, tmp_path):
    with pytest.raises(InputError, match="more rows than the limit of 250,000"):
        read("1,1\n" * 250_001)
    with pytest.raises(InputError, match="limit of 20,000,000 bytes"):
        read(b" " * 20_000_001)
    with pytest.raises(InputError, match=r"gone\.csv: No such file"):
        read_curve(tmp_path / "gone.csv")
