"""Locally recovered fields gain an order, and a recovered pressure makes no new extremum."""

from math import log

import firedrake as fd
import numpy as np
import pytest

from support import posed, results, run_here, solve
from threefold.problems import VariationalProblem
from threefold.problems.declaration.snapshot import Snapshot
from threefold.problems.variational.variational_problem import declaration_of, errors_with
from threefold.solvers import Solver
from threefold.studies import Case

full = pytest.mark.full


def recovered(problem):
    snapshots = [Snapshot(part, recovered=True).update() for part in problem.parts]
    return {name: each.expression for own in snapshots for name, each in own.recovered.items()}


@pytest.mark.parametrize(
    ("name", "sizes", "degree", "element"),
    [
        ("biot-square", (16, 32), 1, "cgg"),
        *(
            pytest.param(*case, marks=full)
            for case in [
                ("biot-square", (16, 32), 0, "peers"),
                ("biot-square", (16, 32), 0, "afw"),
                ("biot-square", (16, 32), 1, "afw"),
                ("biot-square", (8, 16), 2, "cgg"),
                ("biot-cube", (4, 8), 1, "cgg"),
                ("boussinesq-square", (8, 16), 1, None),
                ("navier-stokes-darcy-tombstone", (2, 3), 0, None),
                ("navier-stokes-darcy-tombstone", (2, 3), 1, None),
                ("stress-diffusion-square", (15, 30), 0, None),
                ("stress-diffusion-square", (15, 30), 1, None),
            ]
        ),
    ],
    ids=str,
)
def test_each_system_gains_an_order(name, sizes, degree, element):
    errors = []
    for size in sizes:
        case = posed(name, size, degree, element)
        solve(case.problem)
        errors.append(case.recovered_errors(recovered(case.problem)))
    coarse, fine = errors
    assert len(fine) == 1 if name.startswith("stress") else len(fine) == 2
    for field in fine:
        assert log(coarse[field] / fine[field], 2) > degree + 1.75, field


def poisson(cells, sign, weight):
    """Mixed Poisson, with either sign of the flux, and with its equation scaled."""
    mesh = fd.UnitSquareMesh(cells, cells)
    space = fd.FunctionSpace(mesh, "DG", 0) * fd.FunctionSpace(mesh, "RT", 1)
    solution, (x, y) = fd.Function(space), fd.SpatialCoordinate(mesh)
    (p, q), (r, v) = fd.split(solution), fd.TestFunctions(space)
    exact, mobility = fd.sin(fd.pi * x) * fd.sin(fd.pi * y), 1 + x
    form = fd.Constant(weight) * (sign * fd.dot(q, v) / mobility + p * fd.div(v))
    form += (sign * fd.div(q) - fd.div(mobility * fd.grad(exact))) * r
    return VariationalProblem(form * fd.dx(degree=4), solution, ["p", "q"], exact={"p": exact})


@pytest.mark.parametrize(("sign", "weight"), [(1, 1.0), pytest.param(-1, -3.0, marks=full)])
def test_a_users_own_pair_gains_an_order(sign, weight):
    errors = []
    for cells in (16, 32):
        problem = poisson(cells, sign, weight)
        Solver(problem).solve()
        errors.append(errors_with(problem, recovered(declaration_of(problem)))["p"])
    assert log(errors[0] / errors[1], 2) > 1.8


@pytest.mark.parametrize("degree", [pytest.param(0, marks=full), 1])
@pytest.mark.parametrize("step", [1e-4, 1e-2, 1])
def test_a_layer_thinner_than_a_cell_gives_no_new_extremum(column, degree, step):
    settings = {"discretization.degree": degree, "time.step": step, "time.end": step}
    settings |= {"mesh.cells": [1, 10], "output": {"probes": {"top": [0.5, 10]}}}
    own, fitted = (
        Case(column, settings | {"output.recovered": choice}).solve() for choice in (False, True)
    )
    (least, greatest), (lower, upper) = own["ranges"]["pressure"], fitted["ranges"]["pressure"]
    # The drained wall's value of zero is an extremum of the true pressure too.
    assert min(least, 0) - 1e-9 * greatest <= lower < upper <= greatest * (1 + 1e-9)
    assert fitted["probes"]["top"]["pressure"] == pytest.approx(0, abs=1e-9 * greatest)


@pytest.mark.usefixtures("no_pictures")
def test_a_study_adds_the_recovered_errors(tmp_path):
    words = ("study", "biot-square", "--element", "cgg", "--cells", "4,8", "--recovered")
    assert run_here(*words, "--output", tmp_path) == 0
    study = results(tmp_path)
    errors = study["rows"][-1]["errors"]
    assert study["degree"] == 1
    for field in ("displacement", "pressure"):
        assert errors[f"recovered_{field}"] < errors[field] / 2
    assert np.isfinite(study["rows"][-1]["rates"]["recovered_pressure"])
