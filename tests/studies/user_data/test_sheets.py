"""CSV files as people save them. Each gives the table that was typed, or names its fault."""

import pytest

from threefold.problems.support.errors import InputError
from threefold.studies.inputs.case_file import case_of

DAY = 86400
ROWS = [[0, 0], [1.5 * DAY, -12500], [14 * DAY, 1234500]]
UNITS = {"units": ["day", "kPa"]}
NAMED = UNITS | {"columns": ["day", "load"]}


@pytest.fixture
def read(tmp_path):
    def rows(text, options, start="2024-03-01", units="SI"):
        (tmp_path / "load.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        tables = {"problem": "biot", "time": {"start": start}, "units": units}
        tables["boundary"] = {"top": {"pressure": {"table": "load.csv", **options}}}
        return case_of(tables, "", folder=tmp_path).as_typed["boundary"]["top"]["pressure"]["table"]

    return rows


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("day,load\n0,0\n1.5,-12.5\n14,1234.5\n", UNITS),
        ("0,0\n1.5,-12.5\n14,1234.5", UNITS),
        ("\ufeffsep=;\r\nday;load\r\n0;0\r\n1,5;-12,5\r\n14;1.234,5\r\n", NAMED),
        ('Fill, stage 2,,\n,,\n,Day,Load\n,0,0\n,,\n,1.5,-12.5\n,14,"1,234.5"\n,,\n', UNITS),
        ('day,load\n"0","0"\n"1,5","\u221212,5"\n"14","1\xa0234,5"\n', UNITS),
        ("day\tload\n0\t0\n1.5\t-1.25E+01\n14\t1234.5\n".encode("utf-16"), NAMED),
        ("# day load\n0   0\n1.5 -12.5\n# a pause\n14  1234.5\n", NAMED),
        ("Gauge;7;2024\nnote;LOAD ;day\nstart;0;0\n;-12,5;1,5\na, b;1234,5;14\n", NAMED),
        ("n,load,day\n1,0,0\n2,-12.5,1.5\n3,1234.5,14\n", UNITS | {"columns": [3, 2]}),
        ("day,load\n14,1234.5\n1.5,-12.5\n0,0\n", UNITS),
        ("time (day),load [kN/m²]\n0,0\n1.5,-12.5\n14,1234.5\n", {"columns": ["time", "load"]}),
        ("time,load\nday,kPa\n0,0\n1.5,-12.5\n14,1234.5\n", {}),
        ("day,load \uff08kPa\uff09\n0,0\n1.5,-12.5\n14,1234.5\n", {}),
        ("day,load\n,kPa\n0,0\n1.5,-12.5\n14,1234.5\n", {}),
        ("day,load (kPa)\n,-\n0,0\n1.5,-12.5\n14,1234.5\n", {}),
        ("day,load (-)\n,[kPa]\n0,0\n1.5,-12.5\n14,1234.5\n", {}),
        ("day,load (kPa)\n\nFirst lift\n0,0\n1.5,-12.5\n14,1234.5\n", {}),
        ("day,load\n# checked (twice)\n,kPa\n0,0\n1.5,-12.5\n14,1234.5\n", {}),
        (",load (kPa)\n2024-03-01,0\n2024-03-02 12:00,-12.5\n2024-03-15,1234.5\n", {}),
        ("Loads in kPa\n0,0\n1.5,-12.5\n14,1234.5\n", UNITS),
        ("day,pressure at base\n0,0\n1.5,-12500\n14,1234500\n", {}),
        ("Days,load_kPa\n0,0\n1.5,-12.5\n14,1234.5\n", {}),
        ("date,p\n2024-03-01,0\n2024-03-02 12:00,-12500\n2024-03-15T00:00:00,1234500\n", {}),
        ("date;p\n01.03.2024;0\n02.03.2024 12:00;-12500\n15.03.24;1234500\n", {}),
        ("date,p\n3/1/2024,0\n3/2/2024 12:00 PM,-12500\n3/15/2024,1234500\n", {}),
        (
            "date,p\n1/3/2024,0\n2/3/2024 12:00,-12.5\n15/3/2024,1234.5\n",
            {"units": ["date", "kPa"]},
        ),
        ('date,p\n1-Mar-24,0\n2 March 2024 12:00,-12500\n"Mar 15, 2024",1234500\n', {}),
    ],
)
def test_a_file_gives_its_table(read, text, options):
    assert read(text, options) == ROWS


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("day,load\n0,0\n\n1,1O\n", UNITS, "load.csv: in row 4, '1O' is not a number"),
        ("0,O\n1,1\n2,2\n", UNITS, "in row 1, 'O' is not a number"),
        ("day,load\nO,0\n1,1\n2,2\n", UNITS, "in row 2, 'O' is not a number"),
        ("day,load\n0,0\n1,\n", UNITS, "in row 3, a value is missing"),
        ("day,load\n0,0\n1,2\nTotal,2\n", UNITS, "in row 4, 'Total'"),
        ("day,load\n0,0\n1,12,5\n", UNITS, "row 3 has more cells"),
        ("day;load\n0;0\n1;1,250\n", UNITS, "row 3, '1,250' may have decimals or thousands"),
        ("day;load\n0;0,5\n1;1.25\n", UNITS, "row 3, '1.25' has another decimal mark"),
        ("day,load\n0,0\n2,1\n1,1\n", UNITS, "in row 4, the time does not increase"),
        ("day,load\n0,0\n1,1e999\n", UNITS, "too large"),
        ("day,load,other\n0,0,0\n", UNITS, "has 3 columns; pick two"),
        ("day,lode\n0,0\n", NAMED, "did you mean 'lode'"),
        ("day,load,load\n0,0,1\n", NAMED, "several columns 'load'"),
        ("day,load (MPa)\n0,0\n", NAMED, "is in MPa, but units has kPa"),
        ("day,load (kpa)\n0,0\n", {}, "no known unit"),
        ("day,load_kpa\n0,0\n", {}, "under 'load_kpa' may be in kPa; give units"),
        ("day,kPa on top\n0,0\n", {}, "may be in kPa"),
        ("day,load {MPa}\n0,0\n", {}, "may be in MPa"),
        ("Loads in kPa\n0,0\n", {}, "may be in kPa"),
        ("days since start,load\n0,0\n", {}, "may be in day"),
        ("day,load (kPa)\n,MPa\n0,0\n", {}, "a second unit, MPa"),
        ("day,load (mm)\n0,0\n", {}, "wrong dimension"),
        ("date,p\n01/03/2024,0\n02/03/2024,1\n", {}, "row 2, '01/03/2024' has two meanings"),
        ("date,p\n13/03/2024,0\n03/14/2024,1\n", {}, "row 3, .* has no month 14"),
        ("date,p\n2024-02-30,0\n", {}, "row 2, .* is not a date"),
        ("date,p\n2024-03-02T00:00+01:00,0\n", {}, "time zone"),
        ("day,load\n#DIV/0!,0\n1,1\n", UNITS, "row 2, '#DIV/0!' is not a number"),
        ("date,p\n45352,0\n", {}, "row 2, '45352' is no date"),
        ("day,load\n", UNITS, "no row with a time and a value"),
        ("day,load (°)\n0,0\n".encode("cp1252"), UNITS, "line 1 is not UTF-8"),
        ("day,load\n0,0\n", {"colums": [1, 2]}, "did you mean 'columns'"),
        ("day,load\n0,0\n", {"units": ["kPa"]}, "one for each of the 2 columns"),
    ],
)
def test_a_fault_is_named_with_its_row(read, text, options, cause):
    with pytest.raises(InputError, match=f"boundary.top.pressure: .*{cause}"):
        read(text, options)


def test_options_settle_what_a_file_leaves_open(read):
    assert read("t;p\n0;1,250\n", {"decimal": ","}) == [[0, 1.25]]
    assert read("t;p\n0;1,250\n", {"decimal": "."}) == [[0, 1250]]
    assert read("t,p\n02/03/2024,1\n", {"dates": "day-first"}) == [[DAY, 1]]


def test_without_si_a_table_stands_as_it_is_and_says_so(read, caplog):
    assert read("day,load (kPa)\n1,2\n", {}, units=None) == [[1, 2]]
    assert "is taken as it stands" in caplog.text
    with pytest.raises(InputError, match="units needs"):
        read("day,load\n1,2\n", UNITS, units=None)
    with pytest.raises(InputError, match=r"time\.start"):
        read("date,load\n2024-03-02,2\n", {}, start=None)
