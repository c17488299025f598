"""Against Gatica, Inzunza and Sequeira."""

from dataclasses import replace

import firedrake as fd
import pytest

from support import SOLVERS, errors_of, posed, rates_between, solve, study_of, variant_of
from threefold.problems.declaration.balances import Imbalance
from threefold.problems.fem.integrals import norms
from threefold.problems.mesh.domain import box
from threefold.problems.mesh.geometry import Geometry
from threefold.problems.stress_diffusion.formulation import Solid
from threefold.studies.stress_diffusion import cube, square

full = pytest.mark.full


@pytest.mark.parametrize(
    ("degree", "exponent"),
    [(0, 3), *(pytest.param(*case, marks=full) for case in [(1, 3), (2, 3), (0, 4), (2, 4)])],
)
def test_errors_fall_at_the_rate_of_theorem_5_5(degree, exponent):
    # With the paper's E = 1000, the discrete diffusivity is indefinite at k = 0.
    cases = (
        posed("stress-diffusion-square", n, degree, young=10, exponent=exponent) for n in (8, 16)
    )
    assert min(rates_between(*cases).values()) > degree + 0.9


@full
@pytest.mark.parametrize("degree", [0, 1, 2])
def test_rates_in_three_dimensions(degree):
    variant = variant_of(study_of("stress-diffusion-cube"), degree, young=0.1)
    cases = (cube.STUDY._pose(box([0] * 3, [1] * 3, [n] * 3), variant) for n in (4, 8))
    assert min(rates_between(*cases).values()) > degree + 0.85


def test_singular_rates_are_those_of_table_6_4():
    rates = rates_between(*(posed("stress-diffusion-lshape", n) for n in (8, 16)))
    printed = {"pseudostress": -0.66, "displacement": 1, "concentration": 1, "stress": 0.33}
    assert rates == pytest.approx(printed, abs=0.03)


def test_recovered_stress_is_hookes():
    mesh = fd.UnitCubeMesh(1, 1, 1)
    x, y, z = fd.SpatialCoordinate(mesh)
    u, solid = fd.as_vector([x * y, z * z + x, y * z]), Solid(*map(fd.Constant, (3, 2, 1)))
    hooke = 4 * fd.sym(fd.grad(u)) + 3 * fd.div(u) * fd.Identity(3)
    sigma = solid.pseudostress(fd.grad(u))
    misses = {"both": [solid.stress(sigma) - hooke, solid.gradient(sigma) - fd.grad(u)]}
    assert norms(Geometry(mesh), misses, 2)["both"] < 1e-13


@pytest.mark.parametrize("solver", SOLVERS)
def test_nothing_locks(solver):
    def displacement(x, lame):
        return fd.as_vector([fd.sin(x[1]), fd.cos(x[0])]) + fd.as_vector([x[0] ** 2, 0]) / lame

    study, errors = study_of("stress-diffusion-square"), []
    for lame in (1e2, 1e7):
        variant = variant_of(study, lame=lame, shear=1, diffusivity=1)
        case = replace(square.STUDY, displacement=displacement)._pose(study.mesh(8), variant)
        errors.append(errors_of(case, solver))
    assert errors[1] == pytest.approx(errors[0], rel=0.05)


def test_momentum_balances_in_every_cell():
    problem = posed("stress-diffusion-square", 8).problem
    solve(problem)
    assert Imbalance(problem)() < 1e-10
