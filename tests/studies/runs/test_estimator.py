"""The estimator that all systems share: its effectivity, and the meshes that it leads to."""

import json

import numpy as np
import pytest

from cases import ROLLER, box_case, example, sealed_square
from support import assert_same_rows, assert_same_steps, results, run_here, threefold
from threefold.studies.runs.benchmark_scripts import footing
from threefold.studies.runs.python_case import Case

full = pytest.mark.full
pytestmark = pytest.mark.usefixtures("no_pictures")
SYSTEMS = ["biot", "boussinesq", "navier-stokes-darcy", "stress-diffusion"]
AS_IT_IS = {"tolerance": 10}  # estimates the error, and refines nothing
EXTREME = "--set lame=1e8 --set mobility=1e-10"


def rows_of(folder, command):
    assert run_here("study", *command.split(), "--output", folder) == 0
    return results(folder)["rows"]


def rate(rows, dimension=2):
    sizes, errors = (np.log([row[key] for row in rows]) for key in ("dofs", "total_error"))
    return -dimension * np.polyfit(sizes, errors, 1)[0]


@full
@pytest.mark.parametrize(
    "command",
    [
        "biot-square --cells 6,10,18",
        "biot-square --cells 4,8,16 --degree 1",
        "biot-square --cells 4,8,16 --degree 2 --element cgg",
        f"biot-square --cells 6,10,18 {EXTREME}",
        f"biot-square --cells 4,8,16 --degree 1 --element afw {EXTREME}",
        "biot-nonconvex --levels 3",
        "biot-cube --cells 2,4,8",
        "biot-locking --cells 8,16,32",
        "boussinesq-square --levels 3",
        "boussinesq-ushape --levels 3 --degree 2",
        "boussinesq-cube",
        "navier-stokes-darcy-tombstone --levels 4",
        "navier-stokes-darcy-cube --cells 4,8",
        "stress-diffusion-square --cells 8,16,32",
        "stress-diffusion-lshape --levels 3",
        "stress-diffusion-cube --levels 3",
        "elasticity-cube --levels 3",
    ],
)
def test_effectivity_is_near_one_and_steady(tmp_path, command):
    effectivities = np.array([row["effectivity"] for row in rows_of(tmp_path, command)])
    assert np.all((effectivities > 1 / 3) & (effectivities < 3))
    assert effectivities[-1] == pytest.approx(effectivities[-2], rel=0.25)


@full
@pytest.mark.parametrize("system", SYSTEMS)
def test_adaptivity_recovers_the_rate_at_a_corner(tmp_path, system):
    """The solutions have r^(2/3) there, and the degree is 1."""
    uniform = rows_of(tmp_path / "uniform", f"{system}-corner --levels 4")
    assert rate(uniform[-2:]) < 0.8
    adapted = rows_of(tmp_path / "adapted", f"{system}-corner --adaptive")
    assert rate(adapted[-5:]) > 1.8
    assert all(1 / 3 < row["effectivity"] < 3 for row in adapted)


@full
@pytest.mark.parametrize(
    "command",
    [
        *(f"{system}-corner --levels 4" for system in SYSTEMS),
        "biot-cube --levels 3",
        "navier-stokes-darcy-cube --levels 2",
        "stress-diffusion-cube --levels 2",
        "boussinesq-cube --levels 2",
    ],
)
def test_two_ranks_adapt_as_one_does(tmp_path, command):
    rows = rows_of(tmp_path / "one", f"{command} --adaptive")
    assert rows[-1]["total_error"] < rows[0]["total_error"]
    threefold("study", *command.split(), "--adaptive", "--output", tmp_path / "two", ranks=2)
    assert_same_rows(results(tmp_path / "two")["rows"], rows, 1e-5)


def test_a_solution_that_the_elements_hold_has_no_estimated_error():
    tables = {"boundary": {"ymin": ROLLER | {"pressure": 0}, "ymax": {"pressure": 1}}}
    case = sealed_square(material={"biot": 0}, adapt=AS_IT_IS, **tables)
    assert case.solve()["estimator"] < 1e-6


def test_the_relative_estimator_has_no_unit():
    def estimator(length, stress, time):
        material = {"young": stress, "poisson": 0.3, "biot": 1, "storage": 1 / stress}
        boundary = {"ymin": ROLLER, "xmin": ROLLER, "xmax": {"pressure": stress}}
        material["mobility"] = length**2 / stress / time
        tables = {"material": material, "boundary": boundary, "time": {"end": time, "step": time}}
        return box_case("biot", [length, length], [2, 2], adapt=AS_IT_IS, **tables).solve()[
            "estimator"
        ]

    assert 1e-3 < estimator(1, 1, 1) < 1
    assert estimator(50, 1e7, 1e5) == pytest.approx(estimator(1, 1, 1), rel=1e-6)


def test_a_case_in_time_is_run_again_on_each_mesh():
    def run(cells, **tables):
        tables |= {"boundary": {"ymax": {"pressure": 1}}, "time": {"end": 0.02, "step": 0.01}}
        output = {"probes": {"a": [0.4, 0.9]}}
        return list(sealed_square(cells, output=output, **tables).steps())

    steps = run((1, 1), adapt={"tolerance": 0.02})
    cycles = steps[-1]["cycle"] + 1
    assert [step["time"] for step in steps] == [0.01, 0.02] * cycles
    assert steps[-1]["estimator"] <= 0.02 < steps[1]["estimator"]
    expected = run((1, 100))[-1]["probes"]["a"]["pressure"]
    assert steps[-1]["probes"]["a"]["pressure"] == pytest.approx(expected, abs=0.005)


@full
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("heated-cavity", {"mesh.cells": [3, 3], "constants.Ra": 1e3}),
        ("channel", {"mesh.cells": [2, 3]}),
        ("lithiation", {"mesh.cells": [10, 5]}),
    ],
)
def test_steady_cases_adapt_to_their_tolerance(name, changes):
    first = example(name, **changes, adapt=AS_IT_IS).solve()["estimator"]
    steps = list(example(name, **changes, adapt__tolerance=first / 3).steps())
    assert steps[-1]["estimator"] <= first / 3 < steps[-2]["estimator"]


@full
def test_the_strip_footing_is_within_its_tolerances(tmp_path):
    """Against a run whose tolerances are both four times smaller."""

    def readings(**changes):
        steps = list(example("strip-footing", **changes).steps())
        last = {round(step["time"] / 86400, 6): step["probes"] for step in steps}
        return [last[day]["footing"]["displacement"][1] for day in (10, 100, 1000)]

    assert readings() == pytest.approx(
        readings(time__tolerance=2.5e-3, adapt__tolerance=5e-3), rel=0.01
    )


@full
def test_the_footing_adapts_from_five_cells_to_one_percent():
    """The reference is the finest job of the benchmark."""
    steps = list(Case(footing.case([5, 5, 5]) | {"adapt": {"tolerance": 0.2}}).steps())
    probes = [steps[-footing.DAYS :][day - 1]["probes"] for day in footing.READ_ON]
    figures = [[-p["footing"]["displacement"][2], p["clay"]["pressure"]] for p in probes]
    assert np.ravel(figures) == pytest.approx([19.19e-3, 11.38e3, 20.27e-3, 2.363e3], rel=0.01)


def drawing(path, dimension):
    """A square or a cube with a round hole at its corner."""
    from netgen import occ

    if dimension == 2:
        shape = occ.Rectangle(3, 3).Face() - occ.Circle((0, 0), 1).Face()
    else:
        shape = occ.Box((0, 0, 0), (3, 3, 3)) - occ.Sphere((0, 0, 0), 1)
    shape.WriteStep(str(path))
    return {"geometry": str(path), "size": 2}


def round_a_hole(mesh, dimension, **tables):
    boundary = {f"{x}0": {"where": f"{x} < 1e-9", **ROLLER} for x in "xyz"[:dimension]}
    radius = "x^2 + y^2" + " + z^2" * (dimension == 3)
    boundary["hole"] = {"where": f"{radius} < 1.001", "normal_traction": -1}
    material = {"young": 1, "poisson": 0.3}
    tables |= {"mesh": mesh, "material": material, "boundary": boundary}
    return {"problem": "elasticity", **tables}


@pytest.mark.parametrize("dimension", [2, pytest.param(3, marks=full)])
@pytest.mark.parametrize("how", ["refine", pytest.param("adapt", marks=full)])
def test_refining_a_drawing_follows_its_curves(tmp_path, dimension, how):
    mesh = drawing(tmp_path / "hole.step", dimension)
    coarse = Case(round_a_hole(mesh, dimension, adapt=AS_IT_IS)).solve()
    if how == "refine":
        case = Case(round_a_hole(mesh | {"refine": 1}, dimension))
    else:
        case = Case(round_a_hole(mesh, dimension, adapt={"tolerance": coarse["estimator"] / 3}))
    fine = case.solve()
    # The chords of a circle miss its length as h^2.
    missed = [np.pi / 2 - step["boundaries"]["hole"]["area"] for step in (coarse, fine)]
    assert 0 < missed[1] < 0.3 * missed[0]
    assert np.linalg.norm(case.mesh.coordinates.dat.data_ro, axis=1).min() > 1 - 1e-6


@full
def test_a_drawing_is_followed_on_two_ranks_and_after_a_restart(tmp_path):
    tables = round_a_hole(drawing(tmp_path / "hole.step", 2), 2, adapt={"tolerance": 2e-3})
    tables["output"] = {"probes": {"a": [1.1, 0.2]}}
    (path := tmp_path / "hole.toml").write_text('problem = "elasticity"')
    words = ["solve", path]
    for table, keys in list(tables.items())[1:]:
        words += [f"--set={table}={json.dumps(keys, separators=(',', '='))}"]
    assert run_here(*words, "--output", tmp_path / "whole") == 0
    assert run_here(*words, "--output", tmp_path / "broken", "--max-time", 0) == 3
    threefold(*words, "--output", tmp_path / "broken", "--restart", ranks=2)
    assert_same_steps(*(results(tmp_path / name)["steps"] for name in ("broken", "whole")))
