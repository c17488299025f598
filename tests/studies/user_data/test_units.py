"""Values with units. Expected numbers follow from the units' definitions."""

import csv
import json
import math

import pytest

from support import ROOT, results, run_here
from threefold.problems.support.errors import InputError
from threefold.studies.inputs.case_file import case_of
from threefold.studies.inputs.systems import systems
from threefold.studies.runs.python_case import Case
from tiny_runs import EXAMPLES, tiny

COLUMN = ROOT / "tests" / "data" / "column.toml"
DARCY = 9.869232667160130e-13


def read(key, value, problem="biot", **constants):
    tables = {"problem": problem, "units": "SI", "constants": constants, "material": {key: value}}
    return case_of(tables, "").section("material").number(key)


@pytest.mark.parametrize(
    ("key", "typed", "expected"),
    [
        ("young", "30 MPa", 3e7),
        ("young", "30MPa", 3e7),
        ("young", " \N{MINUS SIGN}1.5e2\N{NO-BREAK SPACE}kN/m² ", -1.5e5),
        ("young", "2 N/mm2", 2e6),
        ("young", "1 ksf", 47880.2589803),
        ("young", "1 bar + 2 kPa", 102_000),
        ("young", "20 kN/m^3*(3 m)", 6e4),
        ("young", "max(1 MPa, 2 kPa) if 1 day > 3 h else 0", 1e6),
        ("young", "1e4", 1e4),
        ("permeability", "5 mD", 5e-3 * DARCY),
        ("permeability", "2 D", 2 * DARCY),
        ("permeability", "1e-9 cm**2", 1e-13),
        ("viscosity", "1 cP", 1e-3),
        ("viscosity", "1 mPa s", 1e-3),
        ("viscosity", "1 mPa.s", 1e-3),
        ("viscosity", "1 mPa·s", 1e-3),
        ("storage", "2 1/GPa", 2e-9),
        ("storage", "2/GPa", 2e-9),
        ("storage", "2 GPa^-1", 2e-9),
        ("storage", "2 m²/MN", 2e-6),
        ("storage", "1/(4 GPa)", 2.5e-10),
        ("mobility", "1 m^2/(kPa day)", 1e-3 / 86400),
        ("mobility", "8.64 m/day/(10 kN/m^3)", 1e-8),
        ("poisson", "30 %", 0.3),
        ("friction", "30 deg", 30),
        ("friction", "30°", 30),
        ("friction", "0.5 rad", math.degrees(0.5)),
    ],
)
def test_a_quantity_is_read_in_si(key, typed, expected):
    assert read(key, typed) == pytest.approx(expected, rel=1e-11, abs=0)


def test_constants_carry_their_units_in_any_order():
    constants = {
        "modulus": "weight*depth",
        "weight": "20 kN/m^3",
        "depth": "50 cm",
        "phi": "30 deg",
    }
    assert read("young", "modulus", **constants) == 1e4
    assert read("young", "modulus*sin(phi)", **constants) == pytest.approx(5e3)
    assert read("friction", "phi", **constants) == pytest.approx(30)
    assert read("mobility", "1 m^2/Pa/day", day=86400) == pytest.approx(1 / 86400)
    assert read("poisson", "1/h", h=4) == 0.25


def test_a_temperature_keeps_its_sign_and_its_zero():
    assert read("temperature", "-5 °C", "boussinesq") == pytest.approx(268.15)
    assert read("buoyancy", "2 m/s^2/degC", "boussinesq") == 2


@pytest.mark.parametrize(
    ("key", "typed", "cause"),
    [
        ("young", "30 m", r"material\.young: '30 m' has the wrong dimension; it needs that of Pa"),
        ("young", "depth", "wrong dimension"),
        ("young", "-depth/1 s", "wrong dimension"),
        ("young", "1 kPa + depth", "joins values of different dimensions"),
        ("young", "1 kPa*exp(depth)", "exp is given a dimension"),
        ("young", "30 mpa", "'mpa' is not a known unit; did you mean MPa"),
        ("young", "1/4 MPa", "not clear which number"),
        ("young", "10^3 kPa", "not clear which number"),
        ("young", "1,5 MPa", "decimals with a point"),
        ("young", "10 000 kPa", "without spaces"),
        ("young", "2*1d-3", "with e, not d"),
        ("young", "2 t*5", "tonne"),
        ("young", "2 depth", r"product with \*"),
        ("young", "5 kPa/h*1", "both a constant and a unit"),
        ("young", "2*20 degC", "must stand alone"),
        ("permeability", "1e-9 m/s", "it needs that of m²"),
        ("poisson", "3 m", "it needs none"),
        ("friction", "2*phi/3", "is in degrees"),
    ],
)
def test_a_wrong_or_doubtful_quantity_is_refused(key, typed, cause):
    with pytest.raises(InputError, match=cause):
        read(key, typed, depth="3 m", h=2, phi="30 deg")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"material.young": "3 GPa"}, 'units = "SI"'),
        ({"output.units": {"time": "day"}}, 'needs units = "SI"'),
        ({"units": "imperial"}, 'can only be "SI"'),
        ({"units": "SI", "time.end": "3 m"}, "time.end: .* needs that of s"),
        ({"units": "SI", "output.probes.base": ["1 s", 0]}, "probes.base: .* that of m"),
        ({"units": "SI", "output.units.stress": "mm"}, "output.units.stress: .* that of Pa"),
        ({"units": "SI", "output.units.stres": "kPa"}, "did you mean 'stress'"),
        ({"units": "SI", "output.units.time": "</script>"}, "not a known unit"),
        ({"units": "SI", "mesh.scale": 2, "mesh.box": [[0, 0], ["1 m", 5]]}, "mesh's own unit"),
        ({"units": "SI", "boundary.ymax": {"plate_force": "-5 kN"}}, "needs that of N/m"),
        ({"units": "SI", "material.youngs": "3 GPa"}, "unknown key"),
    ],
)
def test_units_are_refused_where_they_do_not_belong(changes, cause):
    with pytest.raises(InputError, match=cause):
        Case(COLUMN, changes)


@pytest.mark.usefixtures("no_pictures")
def test_a_case_in_kpa_and_days_agrees_with_one_in_si_numbers(tmp_path):
    (tmp_path / "load.csv").write_text("Site load\n\nday;load\n0;0\n0,5;-12,5\n")
    plain = {
        "material.young": 3e7,
        "material.permeability": 5e-6 * DARCY,
        "boundary.ymax.normal_traction": "-12500*min(t/43200, 1)",
        "time": "{end = 172800, step = 43200}",
    }
    file = json.dumps(str(tmp_path / "load.csv"))
    typed = {
        "units": "SI",
        "material.young": "30 MPa",
        "material.permeability": "0.005 mD",
        "boundary.ymax.normal_traction": f'{{table = {file}, units = ["day", "kPa"]}}',
        "time": '{end = "2 day", step = "12 h"}',
        "output.units": '{time = "day", stress = "kPa", displacement = "mm", force = "kN/m"}',
    }
    for name, changes in (("plain", plain), ("typed", typed)):
        changes["output.times"], changes["output.lines.axis"] = [172800], [[0.5, 0], [0.5, 10]]
        words = [f"--set={key}={value}" for key, value in changes.items()]
        assert run_here("solve", COLUMN, *words, "--output", tmp_path / name) == 0
    ours, theirs = (results(tmp_path / name)["steps"][-1] for name in ("typed", "plain"))
    assert ours["time"] == theirs["time"] == 172800
    pressure = theirs["probes"]["base"]["pressure"]
    assert ours["probes"]["base"]["pressure"] == pytest.approx(pressure, rel=1e-9)
    with (tmp_path / "typed" / "history.csv").open(encoding="utf-8") as table:
        *_, last = csv.DictReader(table)
    assert float(last["time [day]"]) == 2
    assert float(last["probes.base.pressure [kPa]"]) == pytest.approx(pressure / 1000)
    assert float(last["boundaries.ymin.force.y [kN/m]"]) == pytest.approx(12.5)
    with (tmp_path / "typed" / "profile_axis.csv").open(encoding="utf-8") as table:
        assert {"time [day]", "y [m]", "displacement.y [mm]"} < set(next(csv.reader(table)))


@pytest.mark.full
@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("example", [*EXAMPLES, "embankment", "slope", "pumping-test"])
def test_every_result_has_its_unit(tmp_path, example):
    assert run_here(*tiny(example, "units=SI"), "--output", tmp_path) == 0
    summary = results(tmp_path)["summary"]
    system = systems()[results(tmp_path)["problem"]]
    places = [own for group, each in summary.items() if group != "fields" for own in each.values()]
    names = {name.partition(".")[0] for own in (summary["fields"], *places) for name in own}
    assert names - {"mean_pressure"} <= {*system.units, *system.total_units}
