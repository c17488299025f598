"""Regions that are placed and removed, and initial stresses. A column's answers are exact."""

import numpy as np
import pytest

from cases import FIXED, ROLLER, at_times, box_case, case, content, summed
from support import SOLVERS
from threefold.problems.support.errors import InputError

full = pytest.mark.full
EVERY_SOLVER = ["direct", *(pytest.param(s, marks=full) for s in SOLVERS if s != "direct")]
SOIL, WEIGHT, CONFINED = {"lame": 2e6, "shear": 1e6}, 2e4, 4e6
WET = SOIL | {"biot": 1, "storage": 1e-9, "mobility": 1e-7}
PROBES = {"deep": [0.4, 1], "ground": [0.4, 4], "first": [0.4, 5], "second": [0.4, 6]}


def column(problem="elasticity", solver="auto", **tables):
    """Four of ground, and two more above that."""
    defaults = {
        "material": SOIL,
        "source": {"body_force": [0, -WEIGHT]},
        "initial": {"equilibrium": True},
        "time": {"end": 4, "step": 1},
        "output": {"probes": PROBES},
    }
    walls = {"xmin": ROLLER, "xmax": ROLLER, "ymin": ROLLER} | tables.pop("boundary", {})
    return box_case(problem, [1, 6], [1, 12], solver, boundary=walls, **defaults | tables)


def settled(step, probe):
    return -step["probes"][probe]["displacement"][1] * CONFINED / WEIGHT


@pytest.mark.parametrize("solver", EVERY_SOLVER)
def test_fill_in_two_lifts_and_its_removal(solver):
    lifts = {
        "lift 1": {"where": "4 < y < 5", "placed": 1},
        "lift 2": {"where": "y > 5", "placed": 2, "removed": 3},
    }
    before, one, two, after = steps = list(column(solver=solver, region=lifts).steps())
    assert before["probes"]["first"] == one["probes"]["second"] == after["probes"]["second"] == {}
    assert [settled(step, "ground") for step in steps] == pytest.approx([0, 4, 8, 4], abs=1e-6)
    assert [settled(step, "first") for step in steps[1:]] == pytest.approx(
        [4.5, 9.5, 4.5], rel=1e-6
    )
    assert settled(two, "second") == pytest.approx(5.5, rel=1e-6)
    for step, height in zip(steps, (4, 5, 6, 5), strict=True):
        assert summed(step, "force") == pytest.approx([0, WEIGHT * height], abs=0.01)
        assert step["boundaries"]["xmin"]["area"] == pytest.approx(height)
        assert step["ranges"]["pressure"][0] == pytest.approx(0, abs=0.01)
        assert step["imbalance"] < 1e-8


@full
def test_a_pit_is_dug_and_filled_again_without_its_old_stress():
    pit = {"where": "y > 4", "removed": 1, "placed": 2.5}
    top = {"ymax": {"normal_traction": -WEIGHT}}
    steps = list(
        column(region={"pit": pit}, boundary=top, initial={"equilibrium": True, "k0": 2}).steps()
    )
    assert [step["time"] for step in steps] == [1, 2, 2.5, 3, 4]
    assert [settled(step, "ground") for step in steps] == pytest.approx(
        [0, -12, -12, 0, 0], abs=1e-6
    )
    sideways = [steps[i]["probes"]["first"]["stress"][0][0] / WEIGHT for i in (0, 3)]
    assert sideways == pytest.approx([-4, -1])


@full
@pytest.mark.parametrize("solver", SOLVERS)
def test_wet_fill_loads_the_water_first_and_the_fluid_is_kept(solver):
    """The ground drains only where its top is named, and an Euler step's flux is its mean."""
    run = column(
        "biot",
        solver,
        material=WET,
        region={"fill": {"where": "y > 4", "placed": 0, "removed": 400, "biot": 0, "storage": 0}},
        drain={"blanket": {"where": "abs(y - 4) < 1e-6", "pressure": 0}},
        time={"steps": [[1e-3, 1e-3], [800, 40]], "scheme": "backward-euler"},
    )
    drained, last = 0, 0
    for step in run.steps():
        drained, last = (
            drained + step["drains"]["blanket"]["flux"] * (step["time"] - last),
            step["time"],
        )
        assert content(run) == pytest.approx(-drained, abs=1e-9)
        assert step["imbalance"] < 1e-7
        if last == 1e-3:
            assert step["probes"]["deep"]["pressure"] == pytest.approx(2 * WEIGHT / 1.004, rel=1e-4)
        if last == 400:
            assert settled(step, "ground") == pytest.approx(8, rel=1e-4)
    assert settled(step, "ground") == pytest.approx(0, abs=1e-3)


@full
def test_a_face_that_is_laid_bare_has_no_flow():
    run = column(
        "biot",
        material=WET,
        region={"pit": {"where": "y > 4", "removed": 5}},
        boundary={"ymax": {"pressure": 0}},
        time={"end": 1e3, "tolerance": 1e-2},
    )
    step = run.solve()
    assert step["probes"]["deep"]["pressure"] == pytest.approx(-2 * WEIGHT / 1.004, rel=1e-6)
    assert step["imbalance"] < 1e-7


@full
def test_a_lining_carries_only_what_comes_after_it():
    """A thick tube is squeezed by 1, then lined with its own material, and then squeezed by 3."""
    times = [1, 2, 3]
    run = case(
        "elasticity",
        {"grid": [np.linspace(1, 4, 31), [0, 0.1]], "axisymmetric": True},
        material=SOIL,
        region={"lining": {"where": "x < 2", "placed": 1}},
        boundary={
            "xmax": {"normal_traction": "-1 if t <= 2 else -3"},
            "ymin": ROLLER,
            "ymax": ROLLER,
        },
        time={"end": 3, "tolerance": 1e-3},
        output={"probes": {"lining": [1.55, 0.05], "rock": [3.05, 0.05]}, "times": times},
    )

    def hoop(inner, r):
        return -16 / (16 - inner**2) * (1 + inner**2 / r**2)

    _, lined, loaded = (step["probes"] for step in at_times(run, times))
    assert lined["lining"]["out_of_plane_stress"] == pytest.approx(0, abs=1e-6)
    assert lined["lining"]["displacement"] == pytest.approx([0, 0], abs=1e-12)
    assert loaded["lining"]["out_of_plane_stress"] == pytest.approx(2 * hoop(1, 1.55), rel=1e-3)
    assert loaded["rock"]["out_of_plane_stress"] == pytest.approx(
        hoop(2, 3.05) + 2 * hoop(1, 3.05), rel=1e-3
    )


@full
@pytest.mark.parametrize("kind", ["plane", "ring", "solid"])
def test_k0_by_layer_under_water(kind):
    across = [[0, 1]] * (2 if kind == "solid" else 1)
    up, down = "xyz"[len(across)], [0] * len(across)
    sides = [f"{axis}{end}" for axis in "xyz"[: len(across)] for end in ("min", "max")]
    run = case(
        "biot",
        {"grid": [*across, [-4, -2, 0]], "axisymmetric": kind == "ring"},
        material=WET,
        region={"crust": {"where": f"{up} > -2", "k0": 1.5}},
        source={"body_force": [*down, -WEIGHT], "fluid_weight": [*down, -1e4]},
        initial={"equilibrium": True, "k0": 0.6},
        boundary=dict.fromkeys([*sides, f"{up}min"], ROLLER) | {f"{up}max": {"pressure": 0}},
        time={"end": 1, "step": 1},
        output={
            "probes": {"crust": [0.3] * len(across) + [-1], "clay": [0.3] * len(across) + [-3]}
        },
    )
    for probe, expected in zip(run.solve()["probes"].values(), (-1.5e4, -1.8e4), strict=True):
        assert probe["effective_stress"][0][0] == pytest.approx(expected, rel=1e-6)
        assert probe["displacement"] == pytest.approx([*down, 0], abs=1e-9)
        if kind == "ring":
            assert probe["out_of_plane_stress"] == pytest.approx(probe["stress"][0][0])


@full
def test_a_block_whose_support_is_removed_is_refused():
    run = column(region={"slice": {"where": "2 < y < 3", "removed": 1}})
    with pytest.raises(InputError, match="rests on cells that are absent"):
        run.solve()
    assert run.time == 1


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"region": {"a": {"where": "y > 4", "placed": 1, "removed": 1}}}, "at the same time"),
        ({"region": {"a": {"where": "y > 4", "placed": -1}}}, "must not be negative"),
        ({"region": {"a": {"where": "y > -1", "removed": 1}}}, "leaves no cell"),
        ({"material": SOIL | {"placed": 1}}, "material.placed: unknown key"),
        ({"initial": {"k0": 0.5}}, "needs initial.equilibrium"),
        ({"initial": {"stress": np.ones((3, 3))}}, "have no xz or yz"),
        (
            {
                "problem": "biot",
                "material": WET,
                "region": {"fill": {"where": "y > 4", "placed": 1}},
                "boundary": {"ymax": {"pressure": 0}},
            },
            "nothing fixes the pressure of the steady state",
        ),
    ],
)
def test_refusals(tables, message):
    with pytest.raises(InputError, match=message):
        column(**tables)


def test_stages_need_time():
    with pytest.raises(InputError, match=r"without \[time\]"):
        box_case(
            "elasticity",
            [1, 1],
            [2, 2],
            material=SOIL,
            boundary={"ymin": FIXED},
            region={"a": {"where": "y > 0.5", "placed": 0}},
        )
