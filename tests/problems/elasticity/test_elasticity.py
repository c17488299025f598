"""Against Barrios, Behrens and Bustinza."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest

from support import SOLVERS, errors_of, posed, rates_between, solve, study_of, variant_of
from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.fem.integrals import mean
from threefold.problems.mesh.domain import box
from threefold.solvers.driver.adaptivity import estimator
from threefold.studies.elasticity import ElasticityStudy, examples

full = pytest.mark.full
SMOOTH = ElasticityStudy(
    mesh=None,
    displacement=lambda x: fd.as_vector(
        [fd.sin(2 * x[0]) * fd.exp(x[1]), -2 * fd.cos(2 * x[0]) * fd.exp(x[1])]
    ),
    pressure=lambda x: fd.cos(fd.pi * x[0]) * (1 + x[1]),
)
SIDES = {"dirichlet": (), "mixed": (2, 4)}


def on_square(example, cells, degree=0, **settings):
    variant = variant_of(study_of("elasticity-triangle"), degree, **settings)
    return example._pose(box([0, 0], [1, 1], [cells, cells]), variant)


def estimate(case):
    return estimator(case.problem.indicators(0))


@pytest.mark.parametrize("conditions", SIDES)
@pytest.mark.parametrize("degree", [0, 1, pytest.param(2, marks=full), pytest.param(3, marks=full)])
def test_errors_and_estimators_fall_at_the_rate_of_theorems_5_and_18(degree, conditions):
    example = replace(SMOOTH, loaded=SIDES[conditions])
    coarse, fine = (on_square(example, cells, degree) for cells in (8, 16))
    assert min(rates_between(coarse, fine).values()) > degree + 0.9
    effectivities = [np.hypot(*case.errors().values()) / estimate(case) for case in (coarse, fine)]
    assert effectivities[1] == pytest.approx(effectivities[0], rel=0.15)


@full
@pytest.mark.parametrize("conditions", ["dirichlet", "mixed"])
@pytest.mark.parametrize("degree", [0, 1])
def test_rates_in_three_dimensions(degree, conditions):
    cases = (posed("elasticity-cube", n, degree, conditions=conditions) for n in (4, 8))
    assert min(rates_between(*cases).values()) > degree + 0.85


@pytest.mark.parametrize("conditions", SIDES)
def test_uniform_shear_is_exact_and_has_no_estimated_error(conditions):
    def shear(x):
        return fd.as_vector([x[0] + 2 * x[1], 3 * x[0] - x[1]])

    example = replace(
        SMOOTH, displacement=shear, pressure=0, loaded=SIDES[conditions], unforced=True
    )
    case = on_square(example, 3, shear=7)
    assert max(*errors_of(case).values(), estimate(case)) < 1e-9


def test_oscillation_of_a_linear_traction():
    # On each of n edges, a slope of one leaves h * h^3 / 12.
    domain = box([0, 0], [1, 1], [5, 5])
    loaded = domain.facets_of(["xmax"])
    traction = fd.as_vector([fd.SpatialCoordinate(domain.mesh)[1], 0])
    conditions = [
        Condition(~loaded, Given.TRACE),
        Condition(loaded, Given.NO_TRACE, normal_component=traction),
    ]
    variant = variant_of(study_of("elasticity-sector"))
    case = examples.posed(domain, variant, fd.Constant([0, 0]), conditions)
    solve(case.problem)
    assert case.quantities()["oscillation"] == pytest.approx((5 * 0.2**4 / 12) ** 0.5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_mean_pressure_is_zero(solver):
    problem = posed("elasticity-cavity", 6).problem
    solve(problem, solver)
    assert abs(mean(problem.geometry, problem.outputs["pressure"], 2)) < 1e-12


@pytest.mark.parametrize("solver", SOLVERS)
def test_net_inflow_is_taken_up_as_by_the_multiplier_of_69(solver):
    # u = x has div u = 2. The multiplier's term is a uniform dilation, so the rest is unstressed.
    domain = box([0, 0], [1, 1], [4, 4])
    x = fd.SpatialCoordinate(domain.mesh)
    conditions = [Condition(domain.whole_boundary, Given.TRACE, x)]
    variant = variant_of(study_of("elasticity-cavity"), kappa1=1e-7)
    problem = examples.posed(domain, variant, fd.Constant([0, 0]), conditions).problem
    solve(problem, solver)
    assert fd.norm(problem.outputs["stress"]) < 1e-5
