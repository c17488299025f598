"""What nothing fixes in one piece of a mesh, or at one time, is refused on its own."""

from dataclasses import replace

import numpy as np
import pytest

from cases import FIXED, ROLLER, Case, sealed_square
from support import results, unstructured_box, write_gmsh
from threefold.problems.support.errors import InputError
from tiny_runs import on_ranks

LEFT, RIGHT = "x < 1.5", "x > 1.5"
SOLID = {"young": 1, "poisson": 0.3}
GROUND = SOLID | {"biot": 1, "storage": 0, "mobility": 1}
AIR = {"viscosity": 1, "conductivity": 1, "buoyancy": [0, 0]}


@pytest.fixture
def two_squares(tmp_path):
    one = unstructured_box([1, 1], 0.4)
    points = np.concatenate([one.points, one.points + np.array([2, 0])])
    cells = np.concatenate([one.cells, one.cells + len(one.points)])
    both = replace(one, points=points, cells=cells, tagged_facets={}, boundaries={})
    write_gmsh(path := tmp_path / "two.msh", both)
    return {"file": str(path)}


def ground(right=None):
    boundary = {"all": {"where": "y > -1"} | FIXED, "drain": {"where": "x < 1e-6", "pressure": 0}}
    tables = {"material": GROUND, "boundary": boundary, "time": {"end": 3, "step": 1}}
    return tables | {"problem": "biot", "region": {"right": {"where": RIGHT} | (right or {})}}


LOOSE = {
    "pressure": [
        ground(),
        ground({"storage": 1}) | {"initial": {"equilibrium": True}},
        {
            "problem": "elasticity",
            "material": SOLID,
            "region": {"rubber": {"where": RIGHT, "poisson": 0.5}},
            "boundary": {"all": {"where": "y > -1"} | FIXED},
        },
        {
            "problem": "boussinesq",
            "material": AIR,
            "boundary": {
                "all": {"where": "y > -1", "temperature": 0},
                "vent": {"where": "x < 1e-6", "traction": [0, 0]},
            },
        },
        {
            "problem": "navier-stokes-darcy",
            "material": {"viscosity": 1, "density": 1, "mobility": 1, "slip": 1},
            "region": {"bed": {"where": "y < 0.5", "porous": True}},
            "boundary": {"drain": {"where": f"y < 1e-6 and {LEFT}", "pressure": 0}},
        },
    ],
    "concentration": [
        {
            "problem": "stress-diffusion",
            "material": SOLID | {"diffusivity": 1},
            "region": {"active": {"where": LEFT, "species": "1 - concentration"}},
        }
    ],
}


@pytest.mark.parametrize(
    ("unknown", "tables"), [(unknown, each) for unknown, own in LOOSE.items() for each in own]
)
def test_piece_with_a_free_mode_is_refused(two_squares, unknown, tables):
    cause = rf"2 pieces, and in the one round \[2.[3-7].*\] nothing fixes the {unknown}"
    with pytest.raises(InputError, match=cause):
        Case(tables | {"mesh": two_squares})


def test_fluid_that_can_drift_in_one_piece_is_refused(two_squares):
    boundary = {"all": {"where": RIGHT, "traction": [0, 0]}}
    with pytest.raises(InputError, match=r"round \[2.* nothing holds the fluid"):
        Case({"problem": "boussinesq", "mesh": two_squares, "material": AIR, "boundary": boundary})


@pytest.mark.full
def test_sealed_piece_that_stores_fluid_is_solved_until_it_no_longer_does(two_squares):
    tables = ground({"storage": "0.5*(t <= 2)", "fluid": 1, "biot": 0})
    case = Case(tables | {"mesh": two_squares, "output": {"probes": {"p": [2.5, 0.5]}}})
    steps = case.steps()
    assert [next(steps)["probes"]["p"]["pressure"] for _ in range(2)] == pytest.approx([2, 4])
    with pytest.raises(InputError, match=r"round \[2.* nothing fixes the pressure at time 3"):
        next(steps)


@pytest.mark.parametrize(
    ("top", "storage"),
    [
        pytest.param({"leakage": "t < 1.5"}, 0, marks=pytest.mark.full),
        ({}, "t < 1.5"),
        ({}, "t > 2.9"),
    ],
)
def test_whole_body_whose_pressure_is_free_only_at_times_is_refused(top, storage):
    tables = {"material": {"storage": storage}, "boundary": {"ymax": ROLLER | top}}
    with pytest.raises(InputError, match=r"(nothing fixes the pressure|stores fluid) at time [23]"):
        sealed_square(time={"end": 3, "step": 1}, **tables).solve()


@pytest.mark.full
@pytest.mark.parametrize("ranks", [2, 3])
def test_pieces_are_found_across_ranks(two_squares, column, ranks):
    def words(storage):
        changes = [
            f"mesh={{file='{two_squares['file']}', refine=1}}",
            "boundary={all={where='y>-1', displacement=[0,0]}, drain={where='x<1e-6', pressure=0}}",
            f"region.right={{where='{RIGHT}', storage={storage}, biot=0, fluid=1}}",
            "output={probes={p=[2.5, 0.5]}}",
            "time.end=0.09",
        ]
        return [
            "solve",
            column,
            *(f"--set={c}" for c in changes),
            "--output",
            column.parent / "out",
        ]

    codes, messages = on_ranks(ranks, words(0), words(0.01))
    assert codes == [2, 0], messages
    assert messages.count("2 pieces, and in the one round [2.5, 0.5]") == 1
    (step,) = results(column.parent / "out")["steps"]
    assert step["probes"]["p"]["pressure"] == pytest.approx(9)
