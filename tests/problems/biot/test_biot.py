from math import pi

import firedrake as fd
import pytest

from support import SOLVERS, posed_study, rates_between, solve, study_of
from threefold.problems.biot.material import Material
from threefold.problems.declaration.balances import Imbalance
from threefold.problems.support.errors import InputError
from threefold.studies.biot.manufactured import Manufactured

full = pytest.mark.full


def rates(name, sizes, *arguments, **settings):
    return rates_between(*(posed_study(name, size, *arguments, **settings) for size in sizes))


@pytest.mark.parametrize(
    ("name", "sizes", "degree", "element"),
    [
        ("square", (18, 34), 0, "peers"),
        pytest.param("square", (34, 66), 1, "peers", marks=full),
        ("nonconvex", (1, 2), 0, "peers"),
        ("cube", (4, 8), 0, "peers"),
        ("cube", (4, 8), 0, "afw"),
        pytest.param("square", (18, 34), 0, "afw", marks=full),
        pytest.param("square", (18, 34), 1, "afw", marks=full),
        pytest.param("square", (10, 18), 2, "afw", marks=full),
        ("square", (34, 66), 1, "cgg"),  # the rotation nears its rate slowly
        pytest.param("square", (18, 34), 2, "cgg", marks=full),
        pytest.param("cube", (8, 12), 1, "cgg", marks=full),
        pytest.param("cube", (3, 6), 2, "cgg", marks=full),
        # The rotation nears its rate slowly.
        pytest.param("cube", (16, 20), 1, "peers", marks=full),
        pytest.param("cube", (4, 8), 1, "afw", marks=full),
        pytest.param("nonconvex", (4, 5), 0, "peers", marks=full),
        pytest.param("nonconvex", (4, 5), 1, "peers", marks=full),
    ],
)
def test_errors_fall_at_the_rate_of_theorem_5_1(name, sizes, degree, element):
    for field, rate in rates(name, sizes, degree, element).items():
        assert rate > degree + 0.85, field


def test_pressure_error_is_that_of_the_best_approximation():
    # For constants on right triangles it is |grad p| h / sqrt(18), which is pi / (6 N).
    posed = posed_study("square", 18)
    solve(posed.problem)
    assert posed.errors()["pressure"] == pytest.approx(pi / (6 * 18), rel=2e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_mass_and_momentum_balance_in_every_cell(solver):
    problem = posed_study("square", 10).problem
    imbalance = Imbalance(problem)
    assert imbalance() > 0.1
    solve(problem, solver)
    assert imbalance() < 1e-8


@pytest.mark.parametrize(
    ("dimension", "element"),
    [
        (2, "peers"),
        *(pytest.param(*case, marks=full) for case in [(2, "afw"), (3, "peers"), (3, "afw")]),
    ],
)
def test_solution_in_the_spaces_is_reproduced(dimension, element):
    geometry = study_of("biot-square").mesh(4) if dimension == 2 else study_of("biot-cube").mesh(2)
    material = Material.isotropic(*map(fd.Constant, (3.0, 2.0, 0.7, 0.2, 5.0)))
    gradient = fd.as_matrix(
        [row[:dimension] for row in [[1, 2, 0], [-3, 1, 2], [1, 0, 4]][:dimension]]
    )
    exact = Manufactured(geometry, material, lambda x: gradient * x, lambda x: 1 + x[0] - 2 * x[1])
    # phi vanishes at the ends of Gamma, and a linear pressure does not.
    problem = exact.data(element, 1, weak_flux=False).problem()
    solve(problem)
    assert max(exact.errors(problem).values()) < 1e-10


def test_peers_locks_and_afw_does_not():
    hard = {"lame": 1e8, "storage": 0, "mobility": 1e-12}
    assert rates("locking", (8, 16), 0, "peers", **hard)["stress"] < 0
    assert min(rates("locking", (8, 16), 0, "afw", **hard).values()) > 0.9


@pytest.mark.parametrize("degree", [1, pytest.param(2, marks=full)])
def test_cgg_does_not_lock(degree):
    hard = {"lame": 1e8, "storage": 0, "mobility": 1e-12}
    assert min(rates("locking", (32, 64), degree, "cgg", **hard).values()) > degree + 0.85


@pytest.mark.parametrize(("element", "degree"), [("peers", 2), ("cgg", 0)])
def test_an_element_refuses_a_degree_that_it_lacks(element, degree):
    with pytest.raises(InputError, match="afw"):
        posed_study("square", 4, degree, element)
