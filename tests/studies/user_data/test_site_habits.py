"""What people type and record on a site: it is understood, or the run says what is wrong."""

import csv
import json
import re
from datetime import date

import pytest

from support import ROOT, results, run_here
from threefold.problems.support.errors import InputError
from threefold.studies.results.figure import taken_apart
from threefold.studies.runs.python_case import Case

COLUMN, DAY = ROOT / "tests" / "data" / "column.toml", 86400
SI = {"units": "SI", "mesh.cells": [4, 4]}
# The column's drained settlement under its load, q H / M.
SETTLEMENT = 1e4 * 10 / 1.2e10


def dated(end, **time):
    return SI | {"time": {"end": end, "step": "1 day", **time}}


@pytest.mark.parametrize("end", [date(2025, 10, 12), "2025-10-12", "2025-10-12 00:00"])
def test_a_time_may_be_a_date(end):
    case = Case(COLUMN, dated(end, start=date(2025, 10, 10)))
    assert [step["time"] for step in case.steps()] == [DAY, 2 * DAY]


def test_a_date_without_a_start_is_not_taken_for_a_subtraction():
    with pytest.raises(InputError, match=r"time\.end: is a date; give the date of t = 0"):
        Case(COLUMN, dated("2025-10-12"))


@pytest.mark.parametrize(("year", "where"), [(2024, "after"), (2025, None), (2026, "before")])
def test_a_table_outside_the_run_is_pointed_out(tmp_path, caplog, year, where):
    (tmp_path / "load.csv").write_text("date,load (kPa)\n2025-03-01,0\n2025-03-09,-5\n")
    load = {"boundary.ymax.normal_traction": {"table": str(tmp_path / "load.csv")}}
    Case(COLUMN, dated("2 day", start=date(year, 3, 1)) | load)
    assert re.findall(r"load\.csv is (\w+) the run", caplog.text) == [where] * bool(where)


def test_that_warning_goes_once_a_restart_reaches_the_table(column, no_pictures):
    (column.parent / "load.csv").write_text("time,load\n2,-1e4\n3,-2e4\n")
    settings = (
        "mesh.cells=[1, 2]",
        "time.step=1",
        "boundary.ymax.normal_traction={table='load.csv'}",
    )
    out = column.parent / "out"
    for end, more, warns in (0.5, [], 1), (1, ["--restart"], 1), (3, ["--restart"], 0):
        words = (f"--set={each}" for each in (*settings, f"time.end={end}"))
        assert run_here("solve", column, *words, "--output", out, *more) == 0
        assert sum("after the run" in each for each in results(out)["warnings"]) == warns


def test_a_hydraulic_conductivity_is_sent_to_the_mobility():
    with pytest.raises(InputError, match="For a hydraulic conductivity, write mobility"):
        Case(COLUMN, SI | {"material.permeability": "1e-7 m/s"})


@pytest.mark.parametrize(
    ("where", "verdict"),
    [
        ("y == 10 and x < 0.5", None),
        ("y > 9.9 and x <= 0.5", None),
        ("y > 9.9 and x < 0.4", "larger"),
        ("y > 9.9 and x < 0.6", "smaller"),
    ],
)
def test_a_where_that_ends_inside_a_facet_is_pointed_out(caplog, where, verdict):
    Case(COLUMN, SI | {"boundary.strip": {"where": where, "normal_traction": -1}})
    assert re.findall(r"% (\w+) than its where", caplog.text) == [verdict] * bool(verdict)


@pytest.mark.parametrize(("young", "warns"), [(1e4, True), ("10 GPa", False)])
def test_a_stiffness_in_the_wrong_unit_shows_in_the_motion(column, no_pictures, young, warns):
    settings = "units='SI'", f"material.young={young}", "time={end=1e8, step=1e8}"
    out = column.parent / "out"
    assert run_here("solve", column, *(f"--set={each}" for each in settings), "--output", out) == 0
    assert any("small strains" in each for each in results(out)["warnings"]) == warns


def with_settlement(column, *more):
    """A steady column whose settlement was recorded as positive, and its command to fit."""
    text = column.read_text().replace("[time]\nend = 3.6\nstep = 0.09", "")
    reading = f'value = "{1000 * SETTLEMENT} mm"', "error = 1e-8", *more
    table = "[measured.plate]", 'probe = "top"', 'field = "displacement.y"', *reading
    column.write_text("\n".join(['units = "SI"', text.replace("1e10", '"25 GPa"'), *table]))
    return "fit", column, "--vary", "material.young", "--output", column.parent / "out"


def test_readings_of_the_opposite_sign_are_pointed_out(column, capfd, no_pictures):
    assert run_here(*with_settlement(column), "--max-time", 0) == 3
    assert "give scale = -1" in capfd.readouterr().err
    assert run_here("solve", column, "--output", column.parent / "once") == 0
    assert "opposite sign" in results(column.parent / "once")["warnings"][0]


@pytest.mark.parametrize(("offset", "young"), [(0, 10), (-SETTLEMENT, 5)])
def test_a_fit_shows_its_values_in_the_units_that_were_typed(column, no_pictures, offset, young):
    assert run_here(*with_settlement(column, "scale = -1", f"offset = {offset}")) == 0
    out = column.parent / "out"
    found = json.loads((out / "fit.json").read_text())["parameters"]["material.young"]
    assert found["value"] == pytest.approx(1e9 * young, rel=1e-6)
    page = (out / "report.html").read_text()
    assert "material.young [GPa]" in page
    assert f"<td>young</td><td>{young} GPa</td>" in page
    # The summary has a steady case's answers too.
    assert f"top displacement.y [m] {offset - SETTLEMENT:.5g}" in re.sub(r"(<[^>]*>)+", " ", page)
    assert not results(out)["warnings"]


def test_a_sweep_has_the_peaks_that_are_not_the_last_values(column, no_pictures):
    settings = "units='SI'", "time={end=40, step=20}", "output.units={stress='kPa'}"
    swept = "--sweep", "boundary.ymax.normal_traction=-1 kPa,-0.003 MPa"
    out = column.parent / "out"
    words = *(f"--set={each}" for each in settings), *swept, "--output", out
    assert run_here("solve", column, *words) == 0
    rows = csv.DictReader((out / "sweep.csv").read_text().splitlines())
    for row, entry in zip(rows, results(out)["sweep"], strict=True):
        # The pressure only falls, so its peak is that of the first step.
        first = results(out / entry["folder"])["steps"][0]["probes"]["base"]["pressure"]
        assert float(row["greatest.base.pressure [kPa]"]) == pytest.approx(first / 1000)
    titles = [title for title, _ in taken_apart(out / "sweep.png")]
    assert "greatest.base.pressure [kPa]" in titles
    assert not any("fluid_content" in title or "t.top.disp" in title for title in titles)
