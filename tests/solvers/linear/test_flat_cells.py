"""Layered ground, whose cells are far wider than they are high."""

import json

import pytest

from cases import ROLLER
from support import results, threefold
from threefold.solvers.linear import presets
from threefold.studies import Case
from threefold.studies.inputs.section import flattened

full = pytest.mark.full


def layers(ratio, cells, **discretization):
    """Sand in layers of 1 m, with a seal halfway down and a load that fades away from one side."""
    *across, down = cells
    *sides, up = "xyz"[: len(cells)]
    width = ratio * across[0]
    top = {"pressure": 0, "normal_traction": f"-1e5*exp(-(3*x/{width})^2)"}
    seal = {"where": f"0 < {up} - {down // 2} < 1", "young": 8e6, "mobility": 1e-17}
    return {
        "problem": "biot",
        "mesh": {"box": [[0] * len(cells), [width] * len(across) + [down]], "cells": list(cells)},
        "material": {"young": 3e7, "poisson": 0.3, "biot": 1, "storage": 2e-10, "mobility": 1e-9},
        "region": {"seal": seal},
        "boundary": {
            **{axis + end: ROLLER for axis in sides for end in ("min", "max")},
            f"{up}min": {"displacement": [0] * len(cells)},
            f"{up}max": top,
        },
        "time": {"end": 86400, "step": 86400},
        "output": {"probes": {"seal": [0.3 * ratio] * len(across) + [down // 2 + 0.3]}},
        "discretization": discretization,
    }


def assert_same_probe(step, reference):
    ours, theirs = step["probes"]["seal"], reference["probes"]["seal"]
    # In the seal, at 300:1, rounding makes even lu and direct differ by about 1e-6.
    assert ours["pressure"] == pytest.approx(theirs["pressure"], rel=1e-5)
    assert ours["displacement"][-1] == pytest.approx(theirs["displacement"][-1], rel=1e-6)


@pytest.mark.parametrize("ratio", [10, 300, *(pytest.param(r, marks=full) for r in (3, 30))])
@pytest.mark.parametrize(
    ("cells", "degree"),
    [
        ((20, 20), 1),
        pytest.param((6, 6, 10), 0, marks=full),
        pytest.param((4, 4, 30), 0, marks=full),
        pytest.param((3, 3, 8), 1, marks=full),
    ],
    ids=str,
)
def test_iterative_holds_on_flat_cells(ratio, cells, degree):
    tables = layers(ratio, cells, degree=degree)
    step = Case(tables, solver="iterative").solve()
    assert step["linear_iterations"] <= 60
    assert_same_probe(step, Case(tables, solver="direct").solve())


@full
@pytest.mark.parametrize("ratio", [10, 300])
def test_it_holds_with_an_algebraic_coarse_solve(ratio, monkeypatch):
    monkeypatch.setitem(presets._LARGEST_COARSE_FACTORISATION, 3, 0)
    limit = {"fieldsplit_mechanics_mg_coarse_pc_gamg_coarse_eq_limit": 600}
    tables = layers(ratio, (10, 10, 12), degree=0) | {"petsc": limit}
    assert Case(tables, solver="iterative").solve()["linear_iterations"] <= 60


@full
def test_it_holds_where_ranks_cut_the_layers(tmp_path):
    tables = layers(300, (3, 3, 40), degree=0)
    (tmp_path / "case.toml").write_text(
        "".join(f"{key} = {json.dumps(value)}\n" for key, value in flattened(tables).items())
    )
    threefold("solve", tmp_path / "case.toml", "--solver=iterative", "--output", tmp_path, ranks=3)
    (step,) = results(tmp_path)["steps"]
    assert step["linear_iterations"] <= 60
    assert_same_probe(step, Case(tables, solver="direct").solve())


@full
@pytest.mark.parametrize(("ratio", "element"), [(2, "cgg"), (30, "afw")])
def test_the_default_element_suits_the_cells(ratio, element):
    default, chosen = (
        Case(layers(ratio, (2, 2, 4), **given)).solve()["dofs"]
        for given in ({}, {"element": element})
    )
    assert default == chosen


def test_cgg_warns_of_flat_cells(caplog):
    for ratio, warns in ((5, False), (30, True)):
        caplog.clear()
        Case(layers(ratio, (2, 4), element="cgg")).solve()
        assert ("flatter than 10:1" in caplog.text) == warns
