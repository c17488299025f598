"""Drains, regions of a given pressure, and mobilities that follow the solution."""

import numpy as np
import pytest

from cases import ROLLER, at_times, box_case, case, summed
from support import SOLVERS
from threefold.problems.support.errors import InputError

full = pytest.mark.full
EVERY_SOLVER = ["direct", *(pytest.param(s, marks=full) for s in SOLVERS if s != "direct")]
UNIT = {"young": 1, "poisson": 0, "biot": 0, "storage": 0, "mobility": 1}
MIDDLE = "abs(y - 1) < 1e-6"


def column(solver="auto", material=None, base=None, top=None, cells=6, **tables):
    """Three units high. Its base has the pressure 9, and its top 0."""
    ends = {"ymin": ROLLER | (base or {"pressure": 9}), "ymax": top or {"pressure": 0}}
    return box_case(
        "biot",
        [1, 3],
        [2, cells],
        solver,
        material=UNIT | (material or {}),
        boundary={"xmin": ROLLER, "xmax": ROLLER} | ends,
        output={"probes": {"low": [0.3, 0.4], "high": [0.3, 2.2], "top": [0.5, 3]}}
        | tables.pop("output", {}),
        **tables,
    )


@pytest.mark.parametrize("solver", EVERY_SOLVER)
@pytest.mark.parametrize("leakage", [None, 0, 0.1, 30, 1e14])
def test_a_drain_between_two_layers(solver, leakage):
    """Their conductances are 1 below it and 50 above it."""
    own = {"pressure": 2} if leakage is None else {"leakage": leakage, "outside_pressure": 2}
    step = column(
        solver,
        region={"sand": {"where": "y > 1", "mobility": 100}},
        drain={"Blanket": {"where": MIDDLE} | own},
    ).solve()
    at_drain = 2 if leakage is None else (9 + 2 * leakage) / (51 + leakage)
    assert step["drains"]["Blanket"]["flux"] == pytest.approx(9 - 51 * at_drain, abs=1e-6)
    assert step["probes"]["low"]["pressure"] == pytest.approx(9 + 0.4 * (at_drain - 9), rel=1e-7)
    assert step["probes"]["high"]["pressure"] == pytest.approx(0.4 * at_drain, rel=1e-7)
    assert step["imbalance"] < 1e-7


@full
@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("kind", ["plane", "ring", "solid"])
def test_crossing_drains_are_like_drained_walls(kind, degree):
    """Two drains cut a corner off a larger body, and that is also solved on its own."""
    if kind == "solid" and degree == 2:
        pytest.skip("slow to compile")
    more, mesh = [[0, 1]] * (kind == "solid"), {"axisymmetric": True} if kind == "ring" else {}
    held = {"ymin": {"displacement": [0] * (2 + len(more))}}
    probe, given = [0.6, 0.3, *[0.4] * len(more)], {"pressure": "x*y"}

    def solved(axis, **tables):
        return case(
            "biot",
            mesh | {"grid": [axis, axis, *more]},
            material=UNIT,
            source={"fluid": "1 + x if x < 1 and y < 1 else 0"},
            discretization={"degree": degree},
            output={"probes": {"p": probe}, "recovered": False},
            **tables,
        ).solve()

    drains = {"wall": {"where": "abs(x - 1) < 1e-6"} | given, "roof": {"where": MIDDLE} | given}
    whole = solved([0, 0.5, 1, 1.5], boundary=held, drain=drains)
    part = solved([0, 0.5, 1], boundary=held | {"xmax": given, "ymax": given})
    # In a ring, the flux has a degree more on a wall than it has on a drain.
    slack = 0.15 ** (degree + 1) if kind == "ring" else 1e-8
    for field in ("pressure", "flux"):
        assert whole["probes"]["p"][field] == pytest.approx(part["probes"]["p"][field], abs=slack)
    removed = sum(each["flux"] for each in whole["drains"].values())
    assert removed == pytest.approx(summed(part, "flux"), rel=1e-8)


@full
def test_a_leaky_disc_is_exact_up_to_the_axis():
    step = case(
        "biot",
        {"box": [[0, 0], [1, 3]], "cells": [2, 6], "axisymmetric": True},
        material=UNIT,
        boundary={"ymin": ROLLER | {"pressure": 9}, "ymax": {"leakage": 0.5}},
        drain={"disc": {"where": MIDDLE, "leakage": 1.75}},
        output={"probes": {"axis": [0, 0.9]}},
    ).solve()
    assert step["drains"]["disc"]["flux"] == pytest.approx(1.75 * 3 * np.pi, rel=1e-7)
    assert step["probes"]["axis"]["pressure"] == pytest.approx(3.6, rel=1e-7)


@full
def test_a_drain_that_opens_halves_the_path_of_consolidation():
    times = [1.05, 1.2, 2]
    run = column(
        material={"biot": 1},
        base={"flux": 0},
        top={"normal_traction": -1},
        cells=48,
        drain={"mid": {"where": "abs(y - 1.5) < 1e-6", "leakage": "1e9 if t > 1 else 0"}},
        time={"end": 2, "tolerance": 1e-3},
        output={"times": times},
    )
    m = np.pi * (np.arange(200) + 0.5)
    for step in at_times(run, times):
        done = 1 - np.sum(2 / m**2 * np.exp(-(m**2) * (step["time"] - 1) / 1.5**2))
        assert step["probes"]["top"]["displacement"][1] == pytest.approx(-3 * done, rel=5e-3)


@pytest.mark.parametrize("solver", [pytest.param(s, marks=full) for s in SOLVERS])
def test_a_region_has_its_pressure_up_to_its_edge(solver):
    run = column(
        solver,
        material={"biot": 1, "mobility": 1e9},
        region={"reservoir": {"where": "1 < y < 2", "pressure": "-t"}},
        time={"end": 2, "step": 1},
    )
    step = run.solve()
    assert step["probes"]["low"]["pressure"] == pytest.approx(9 - 0.4 * 11)
    assert step["probes"]["high"]["pressure"] == pytest.approx(-1.6)
    assert step["probes"]["top"]["displacement"][1] == pytest.approx(3.5 - 2 - 1)
    assert step["imbalance"] < 1e-7


@full
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "law",
    ["exp(pressure/9)", "exp(tr(strain)/9)*I", "exp((effective_stress[1][1] + stress[1][1])/9)"],
)
def test_a_mobility_that_follows_the_solution(solver, law):
    """In an unloaded column, the pressure, the strain and the effective stress are all one."""
    step = column(solver, {"biot": 1, "mobility": law}, cells=24).solve()
    assert step["boundaries"]["ymax"]["flux"] == pytest.approx(3 * (np.e - 1), rel=1e-4)
    assert step["nonlinear_iterations"] <= 7


def test_a_constant_keeps_the_name_of_an_unknown():
    step = column(material={"mobility": "2*pressure"}, constants={"pressure": 3}).solve()
    assert step["boundaries"]["ymax"]["flux"] == pytest.approx(18)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"drain": {"d": {"where": "abs(y - 1.25) < 1e-6", "pressure": 0}}},
            "no facet inside the mesh",
        ),
        ({"drain": {"ymax": {"pressure": 0}}}, r"give it in \[boundary\]"),
        ({"drain": {"d": {"pressure": 0}}}, "no such facets, so give a where"),
        ({"drain": {"d": {"where": MIDDLE}}}, "needs a pressure, or a leakage"),
        ({"drain": {"d": {"where": MIDDLE, "leakage": -1}}}, "must not be negative"),
        ({"material": {"pressure": 1}}, "material.pressure: unknown key"),
        ({"material": {"mobility": "1/tr(stress)"}}, "positive and finite with no stress"),
        ({"material": {"storage": "pressure"}}, "'pressure' cannot be used here"),
        (
            {
                "drain": {"d": {"where": MIDDLE, "leakage": 0}},
                "base": {"flux": 0},
                "top": {"flux": 0},
            },
            "nothing fixes the pressure",
        ),
    ],
)
def test_refusals(tables, message):
    with pytest.raises(InputError, match=message):
        column(**tables)
