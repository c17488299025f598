"""Mohr and Coulomb's yield, against limit loads that are known."""

import re

import numpy as np
import pytest

from cases import FIXED, ROLLER, box_case, case, mapped_file
from support import SOLVERS
from threefold.problems.support.errors import InputError
from threefold.solvers import SolveError

full = pytest.mark.full
EVERY_SOLVER = ["direct", *(pytest.param(s, marks=full) for s in SOLVERS if s != "direct")]
CLAY = {"young": 1e3, "poisson": 0.3, "cohesion": 1}
BEDS = {"bedding": [1, 2], "young_across": 400, "poisson_across": 0.2, "shear_across": 150}
PASSIVE = 3  # (1 + sin) / (1 - sin), at 30 degrees


def share_carried(run):
    with pytest.raises(SolveError, match="collapses") as failure:
        run.solve()
    return float(re.search(r"share of ([\d.]+)", str(failure.value))[1])


def sample(top, solver="auto", material=None, problem="elasticity", mesh=None, **tables):
    """A unit square with the pressure 2 on its side. It fails at 6 + 2 sqrt(3)."""
    return case(
        problem,
        {"box": [[0, 0], [1, 1]], "cells": [2, 2]} | (mesh or {}),
        solver,
        material=CLAY | {"friction": 30} | (material or {}),
        boundary={"xmin": ROLLER, "ymin": ROLLER, "xmax": {"normal_traction": -2}, "ymax": top},
        output={"probes": {"p": [0.7, 0.4]}},
        **{"initial": {"stress": (-2 * np.eye(3)).tolist()}} | tables,
    )


STRENGTH = 2 * PASSIVE + 2 * np.sqrt(PASSIVE)


@pytest.mark.parametrize("solver", EVERY_SOLVER)
def test_a_sample_flows_at_its_strength_and_unloads_elastically(solver):
    top = {"normal_displacement": {"table": [[0, 0], [3, -0.03], [4, -0.028]]}}
    steps = list(sample(top, solver, {"dilation": 10}, time={"end": 4, "step": 1}).steps())
    stresses, strains = (
        np.array([s["probes"]["p"][key] for s in steps]) for key in ("stress", "strain")
    )
    assert stresses[1:3, 1, 1] == pytest.approx(-STRENGTH, rel=1e-8)
    sine = np.sin(np.radians(10))
    assert (strains[2] - strains[1])[0, 0] == pytest.approx(
        0.01 * (1 + sine) / (1 - sine), rel=1e-5
    )
    assert stresses[3, 1, 1] + STRENGTH == pytest.approx(0.002 * 1e3 / 0.91, rel=1e-7)
    assert steps[3]["nonlinear_iterations"] == 1 + (solver == "iterative")
    assert max(step["imbalance"] for step in steps) < 1e-8


@full
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("load", ["normal_traction", "plate_force"])
def test_a_load_past_collapse_is_refused_with_the_share_that_was_carried(solver, load):
    assert share_carried(sample({load: -12}, solver)) == pytest.approx(
        (STRENGTH - 2) / 10, rel=0.01
    )


@full
@pytest.mark.parametrize("time", [{"step": 0.25}, {"tolerance": 1e-2}])
def test_a_rising_load_is_followed_up_to_collapse(time):
    run = sample({"normal_traction": "-2 - 10*t"}, time={"end": 1} | time)
    assert share_carried(run) == pytest.approx((STRENGTH - 2) / 10, rel=0.01)
    assert run.time == pytest.approx((STRENGTH - 2) / 10, rel=0.01)


@full
@pytest.mark.parametrize(
    "changes",
    [
        {"material": BEDS},
        {"mesh": {"axisymmetric": True}},
        {"discretization": {"element": "cgg"}},
        {"discretization": {"degree": 0}},
        {"discretization": {"degree": 2}},
    ],
)
def test_the_strength_is_that_whatever_the_stiffness_and_the_element(changes):
    step = sample({"normal_displacement": -0.1}, **changes).solve()
    area = step["boundaries"]["ymax"]["area"]
    assert step["boundaries"]["ymax"]["force"][1] / area == pytest.approx(-STRENGTH, rel=1e-3)


@full
def test_the_stress_across_the_plane_counts():
    """With no Poisson's ratio it would stay zero, and so be the least."""
    step = sample({"normal_traction": -8}, material={"poisson": 0}, initial={}).solve()
    assert step["probes"]["p"]["plastic_strain"] > 1e-4
    step = sample({"normal_traction": -8}, material={"poisson": 0}).solve()
    assert step["probes"]["p"]["plastic_strain"] < 1e-12


@full
def test_a_block_in_three_dimensions():
    rollers = dict.fromkeys(("xmin", "ymin", "zmin"), ROLLER)
    pressed = {"xmax": {"normal_traction": -2}, "ymax": {"normal_traction": -3}}
    run = box_case(
        "elasticity",
        [1, 1, 1],
        [1, 1, 1],
        material=CLAY | {"friction": 30},
        boundary=rollers | pressed | {"zmax": {"normal_displacement": -0.05}},
    )
    assert run.solve()["boundaries"]["zmax"]["force"][2] == pytest.approx(-STRENGTH, rel=1e-6)


@full
def test_an_undrained_sample_yields_in_its_effective_stress():
    """In plane strain and without dilation, the mean effective stress in the plane stays at 2."""
    wet = {"dilation": 0, "biot": 1, "storage": 0, "mobility": 1}
    run = sample(
        {"normal_displacement": "-0.02*t"},
        problem="biot",
        material=wet,
        time={"end": 1, "step": 0.5},
    )
    probe, shear = run.solve()["probes"]["p"], 2 * 0.5 + np.sqrt(0.75)
    assert probe["stress"][1][1] == pytest.approx(-2 - 2 * shear, rel=1e-6)
    assert probe["pressure"] == pytest.approx(shear, rel=1e-6)


@full
def test_a_solid_that_swells_between_walls():
    step = box_case(
        "stress-diffusion",
        [1, 1],
        [1, 1],
        material=CLAY | {"swelling": 0.01, "diffusivity": 1},
        boundary={
            "xmin": ROLLER | {"concentration": 1},
            "xmax": ROLLER,
            "ymin": ROLLER,
            "ymax": {"traction": [0, 0]},
        },
        output={"probes": {"p": [0.3, 0.6]}},
    ).solve()
    assert step["probes"]["p"]["stress"][0][0] == pytest.approx(-2, rel=1e-7)


@full
def test_the_factor_of_safety_of_a_sample():
    """Between 2 and 6, the shear stress on the worst plane is 2 / sqrt(3) of the normal 3."""
    run = sample({"normal_traction": -6})
    before = run.solve()
    expected = np.sqrt((1 + 2 / np.sqrt(3)) * (1 + 6 / np.sqrt(3))) / 2
    assert run.safety_factor() == pytest.approx(expected, rel=5e-3)
    assert run.solve() == before


def strip(footing, material=None, **tables):
    near = 0.5 * np.geomspace(0.03, 1, 5)
    xs, ys = (
        [0, *(1 - near[::-1]), 1, *(1 + near), 2, 2.5, 3, 4, 6],
        [-5, -3, -2, -1.4, -1, -0.7, *-near[::-1], 0],
    )
    boundary = {"xmin": ROLLER, "xmax": ROLLER, "ymin": FIXED}
    boundary["footing"] = {"where": "y > -1e-6 and x < 1"} | footing
    return case(
        "elasticity",
        {"grid": [xs, ys]},
        material=CLAY | (material or {}),
        boundary=boundary,
        **tables,
    )


@full
def test_prandtls_strip_is_pushed_in():
    steps = list(strip({"normal_displacement": "-0.1*t"}, time={"end": 1, "step": 0.25}).steps())
    forces = [-step["boundaries"]["footing"]["force"][1] for step in steps]
    assert forces[-1] == pytest.approx(2 + np.pi, rel=3e-3)
    assert forces[-1] == pytest.approx(forces[-2], rel=2e-3)
    assert max(step["nonlinear_iterations"] for step in steps) <= 60


@full
@pytest.mark.parametrize("load", ["normal_traction", "plate_force"])
def test_prandtls_strip_is_overloaded(load):
    carried = 7 * share_carried(strip({load: -7}))
    assert carried == pytest.approx(2 + np.pi, rel=3e-3)


@full
def test_a_footing_on_sand_that_does_not_dilate():
    """No single step of the flow rule solves it."""
    sand = {"friction": 30, "dilation": 0}
    step = strip({"normal_traction": -18}, sand).solve()
    assert step["boundaries"]["ymin"]["force"][1] == pytest.approx(18)
    assert step["imbalance"] < 1e-8


@full
def test_a_thick_cylinder_bursts():
    run = case(
        "elasticity",
        {"grid": [np.linspace(1, 2, 9), [0, 0.125]], "axisymmetric": True},
        material=CLAY,
        boundary={"xmin": {"normal_traction": -2}, "ymin": ROLLER, "ymax": ROLLER},
    )
    carried = share_carried(run)
    assert carried == pytest.approx(np.log(2), rel=0.01)


@full
@pytest.mark.parametrize("dilation", [{}, {"dilation": 0}])
def test_the_slope_of_griffiths_and_lane(tmp_path, dilation, caplog):
    caplog.set_level("INFO", "threefold")
    grid = np.linspace(0, 1, 21), np.linspace(0, 10, 11)
    run = case(
        "elasticity",
        mapped_file(tmp_path / "slope.msh", *grid, lambda s, y: (s * (32 - 2 * y), y)),
        material={"young": 1e8, "poisson": 0.3, "cohesion": 1e4, "friction": 20} | dilation,
        source={"body_force": [0, -2e4]},
        boundary={"left": ROLLER, "bottom": FIXED},
    )
    factor = run.safety_factor()
    assert factor == pytest.approx(1.38, rel=0.03)


@pytest.mark.parametrize(
    ("material", "message"),
    [
        ({"friction": 30}, "friction: needs a cohesion, which may be 0"),
        ({"cohesion": 0}, "must be positive where there is no friction"),
        ({"cohesion": -1}, "must not be negative"),
        ({"cohesion": 1, "friction": 90}, "is in degrees"),
        ({"cohesion": 1, "friction": 10, "dilation": 20}, "may not exceed the friction"),
    ],
)
def test_refusals(material, message):
    with pytest.raises(InputError, match=message):
        box_case("elasticity", [1, 1], [1, 1], material={"young": 1, "poisson": 0} | material)
