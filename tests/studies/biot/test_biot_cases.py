import csv
from dataclasses import replace
from math import log2

import firedrake as fd
import numpy as np
import pytest

from support import (
    SOLVERS,
    assert_same_steps,
    assignments,
    results,
    run_here,
    unstructured_box,
    write_gmsh,
)

pytestmark = pytest.mark.usefixtures("no_pictures")
# The data of column.toml.
LOAD, HEIGHT, BIOT, STORAGE, MOBILITY, LAME, SHEAR = 1e4, 10, 0.6, 6e-12, 1e-10, 4e9, 4e9
COMPLIANCE = 1 / (LAME + 2 * SHEAR)
CAPACITY = STORAGE + BIOT**2 * COMPLIANCE
UNDRAINED_PRESSURE = BIOT * COMPLIANCE * LOAD / CAPACITY
MATERIAL = "[material]\nlame = 4e9\nshear = 4e9\nbiot = 0.6\nstorage = 6e-12\nmobility = 1e-10\n"


def terzaghi(time):
    """The series for the degree of consolidation, and for the pressure at the base."""
    j = np.arange(1, 2000, 2)
    decay = np.exp(-((j * np.pi) ** 2) * MOBILITY / CAPACITY * time / HEIGHT**2 / 4)
    pressure = np.sum(4 / (j * np.pi) * np.sin(j * np.pi / 2) * decay)
    return 1 - np.sum(8 / (j * np.pi) ** 2 * decay), UNDRAINED_PRESSURE * pressure


def consolidation(step):
    settlement = -step["probes"]["top"]["displacement"][-1]
    return 1 - (LOAD - settlement / (COMPLIANCE * HEIGHT)) / (BIOT * UNDRAINED_PRESSURE)


def steps_of(case, *words, **values):
    folder = case.parent / "out"
    assert run_here("solve", case, "--output", folder, *words, *assignments(**values)) == 0
    return results(folder)["steps"]


def test_terzaghi(column):
    steps = steps_of(column)
    degree, pressure = terzaghi(3.6)
    assert consolidation(steps[-1]) == pytest.approx(degree, rel=1e-3)
    assert steps[-1]["probes"]["base"]["pressure"] == pytest.approx(pressure, rel=1e-3)
    assert steps[-1]["ranges"]["pressure"][1] == pytest.approx(pressure, rel=1e-3)
    for step in steps:
        totals = step["boundaries"]
        assert totals["ymax"]["force"] == pytest.approx([0, -LOAD])
        assert np.sum([t["force"] for t in totals.values()], axis=0) == pytest.approx(0, abs=1e-5)
        assert step["imbalance"] < 1e-10


def test_water_that_leaves_is_what_the_column_loses(column):
    steps = steps_of(column, time__scheme="backward-euler")
    drained = 0.09 * sum(step["boundaries"]["ymax"]["flux"] for step in steps)
    with fd.CheckpointFile(str(column.parent / "out" / "checkpoint.h5"), "r") as file:
        content = file.load_function(file.load_mesh(), "fluid_content")
    assert drained == pytest.approx(-fd.assemble(content * fd.dx), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("scheme", "order"), [("bdf2", 2), pytest.param("backward-euler", 1, marks=pytest.mark.full)]
)
def test_order_in_time(column, scheme, order):
    values = [
        steps_of(column, time__scheme=scheme, time__end=18, time__step=18 / count)[-1]
        for count in (20, 40, 80)
    ]
    coarse, middle, fine = (step["probes"]["base"]["pressure"] for step in values)
    assert log2((coarse - middle) / (middle - fine)) == pytest.approx(order, abs=0.15)


def test_bdf2_keeps_its_accuracy_over_uneven_steps(column):
    steps = steps_of(column, output__times=[0.5, 1.0, 2.345])
    assert {0.5, 1.0, 2.345, 3.6} <= {step["time"] for step in steps}
    assert consolidation(steps[-1]) == pytest.approx(terzaghi(3.6)[0], rel=1e-3)
    assert (column.parent / "out" / "solution.pvd").read_text().count("<DataSet") == 3


@pytest.mark.parametrize("solver", ["lu", "schur", "iterative"])
def test_every_solver_takes_the_same_steps(column, solver):
    reference = steps_of(column, time__end=0.36)
    assert_same_steps(steps_of(column, "--solver", solver, time__end=0.36), reference)


@pytest.mark.parametrize(
    ("dimension", "element"),
    [
        (2, "afw"),
        pytest.param(3, "afw", marks=pytest.mark.full),
        *(pytest.param(d, "peers", marks=pytest.mark.full) for d in (2, 3)),
    ],
)
@pytest.mark.parametrize("solver", SOLVERS)
def test_oedometer_between_oblique_rollers(tmp_path, dimension, element, solver):
    """A turned box under a uniform pressure and load is in uniform, uniaxial strain."""
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(dimension, dimension))).Q
    arrays = unstructured_box([1] * dimension, 0.5)
    write_gmsh(
        tmp_path / "box.msh", replace(arrays, points=arrays.points @ turn.T), {"xmax": "lid é"}
    )
    walls = [name for name in arrays.boundaries if name != "xmax"]
    (tmp_path / "case.toml").write_text(
        f'problem = "biot"\n[mesh]\nfile = "box.msh"\n{MATERIAL}'
        + "".join(f"[boundary.{name}]\nnormal_displacement = 0\n" for name in walls)
        + '[boundary."lid é"]\nnormal_traction = -1e4\n'
        + "tangential_displacement = 0\npressure = 5e3\n",
        encoding="utf-8",
    )
    (step,) = steps_of(
        tmp_path / "case.toml",
        "--solver",
        solver,
        discretization__element=element,
        output__probes__inside=(turn @ np.full(dimension, 0.4)).tolist(),
    )
    axis = turn[:, 0]
    strain = -(LOAD - BIOT * 5e3) * COMPLIANCE * np.outer(axis, axis)
    effective = 2 * SHEAR * strain + LAME * np.trace(strain) * np.eye(dimension)
    probe = step["probes"]["inside"]
    assert np.array(probe["strain"]) == pytest.approx(strain, rel=1e-6)
    assert np.array(probe["effective_stress"]) == pytest.approx(effective, rel=1e-6)
    assert step["boundaries"]["lid é"]["force"] == pytest.approx(-LOAD * axis, rel=1e-6)


def test_given_flux_displacement_and_sources(tmp_path):
    (tmp_path / "case.toml").write_text(
        f'problem = "biot"\n[mesh]\nbox = [[1, 1], [3, 2]]\ncells = [4, 2]\n{MATERIAL}'
        "[boundary.xmin]\ndisplacement = [1e-3, 2e-3]\nflux = -1e-7\n"
        "[boundary.xmax]\ntraction = [30, 40]\npressure = 100\n"
        '[output]\nprobes = { "=held" = [1, 1.5] }\n'
    )
    (step,) = steps_of(tmp_path / "case.toml", source__body_force=[0, -5], source__fluid=1e-8)
    inlet, outlet = step["boundaries"]["xmin"], step["boundaries"]["xmax"]
    assert [inlet["flux"], outlet["flux"]] == pytest.approx([-1e-7, 1.2e-7], rel=1e-8)
    # Darcy's law for the mean flux, over a length of 2.
    assert inlet["mean_pressure"] == pytest.approx(100 + 2 * 1.1e-7 / MOBILITY)
    assert inlet["force"] == pytest.approx([-30, -40 + 2 * 5])
    assert step["probes"]["=held"]["displacement"] == pytest.approx([1e-3, 2e-3], rel=1e-4)
    with (tmp_path / "out" / "history.csv").open() as history:
        (row,) = csv.DictReader(history)
    assert float(row["boundaries.xmax.force.y"]) == pytest.approx(40)
    assert not [heading for heading in row if heading.startswith("=")]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("young", "yuong", "material.yuong: unknown key; did you mean 'young'"),
        ("young = 1e10", "young = -1e10", "material.young: must be positive"),
        ("young = 1e10", "young = nan", "finite"),
        ("young = 1e10", "young = 1e10\nshear = 1", "exclude each other"),
        ("poisson = 0.25", "poisson = 0.5", "below 0.5"),
        ("biot = 0.6", "", "material.biot: is missing"),
        ("boundary.ymax", "boundary.top", "no such boundary; choices: xmin, xmax, ymin, ymax"),
        ("pressure = 0", "pressure = 0\nflux = 1", "exclude each other"),
        ("pressure = 0", "leakage = -1", "must not be negative"),
        ("normal_traction = -1e4", "traction = [0, 0, 1]", "list of 2 numbers"),
        ("[boundary.ymin]\nnormal_displacement = 0", "", "1 rigid-body motion"),
        (
            "pressure = 0\n\n[time]\nend = 3.6\nstep = 0.09",
            "flux = 1",
            "nothing fixes the pressure",
        ),
        ("box = [[0, 0], [1, 10]]\ncells = [1, 20]", 'file = "absent.msh"', "No such file"),
        ("cells = [1, 20]", "cells = [0, 20]", "mesh.cells"),
        ("step = 0.09", 'step = 0.09\nscheme = "bdf"', "did you mean 'bdf2'"),
        ("top = [0.5, 10]", "top = [0.5, 11]", "probes.top: [0.5, 11.0] is outside"),
        ("[time]", "[time", "not valid TOML"),
        ('"biot"', '"boit"', "did you mean 'biot'"),
    ],
)
def test_bad_case_exits_2_with_the_cause(column, capsys, old, new, cause):
    column.write_text(column.read_text().replace(old, new))
    assert run_here("solve", column, "--output", column.parent / "out") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (column.parent / "out").exists()


def test_two_conditions_on_one_facet_are_refused(column, capsys):
    # 4 is the number of ymax.
    assert run_here("solve", column, "--set", "boundary.4.flux=1") == 2
    assert "shares facets with 'ymax'" in capsys.readouterr().err


def test_missing_case_file(tmp_path, capsys):
    assert run_here("solve", tmp_path / "absent.toml") == 2
    assert "absent.toml: No such file" in capsys.readouterr().err
