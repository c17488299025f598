"""Against Colmenares, Gatica and Moraga."""

import firedrake as fd
import pytest

from support import fields, posed, rates_between, solve, study_of, variant_of
from threefold.problems.declaration.balances import Imbalance
from threefold.problems.fem.integrals import mean
from threefold.studies.boussinesq.cavity import STUDY

full = pytest.mark.full


@pytest.mark.parametrize(
    ("name", "sizes", "degree"),
    [
        ("square", (8, 16), 1),
        pytest.param("square", (8, 16), 2, marks=full),
        pytest.param("ushape", (3, 4), 1, marks=full),
        pytest.param("ushape", (2, 3), 2, marks=full),
        pytest.param("cube", (2, 4), 2, marks=full),
    ],
)
def test_errors_fall_at_the_rate_of_theorem_6_3(name, sizes, degree):
    rates = rates_between(*(posed(f"boussinesq-{name}", size, degree) for size in sizes))
    assert len(rates) == 7
    if name == "cube":
        # The skew part of t nears its rate more slowly than these few cells can show.
        assert rates.pop("velocity_gradient") > degree + 0.65
    assert min(rates.values()) > degree + 0.8, rates


def test_another_viscosity_and_conductivity_keep_the_rate():
    settings = {"viscosity": 0.3, "conductivity": [[2, 1], [-0.5, 1]], "buoyancy": [3, 1]}
    rates = rates_between(*(posed("boussinesq-square", n, **settings) for n in (8, 16)))
    assert min(rates.values()) > 1.8


def test_cavity_is_symmetric_balanced_and_has_no_mean_pressure():
    case = posed("boussinesq-cavity", 6)
    problem, (x, _) = case.problem, fd.SpatialCoordinate(case.domain.mesh)
    solve(problem)
    assert Imbalance(problem)() < 1e-10
    u, p = problem.outputs["velocity"], problem.outputs["pressure"]
    assert abs(mean(problem.geometry, p, 4)) < 1e-10
    assert abs(mean(problem.geometry, (x - 0.5) * u[1], 4)) < 1e-10
    # Warm fluid rises in the middle.
    assert mean(problem.geometry, abs(x - 0.5) * u[1], 4) < 0


def test_outputs_have_their_physical_signs_at_rest():
    # Warm at the top: no flow, heat runs down, and the pressure carries the buoyancy phi g.
    study = study_of("boussinesq-cavity")
    domain = study.mesh(4)
    y = fd.SpatialCoordinate(domain.mesh)[1]
    variant = variant_of(study, buoyancy=[0, 0], conductivity=3)
    problem = STUDY._data(domain, variant, None, y).problem()
    solve(problem)
    values = fields(problem)
    assert abs(values["velocity"]).max() < 1e-12
    assert values["heat_flux"] == pytest.approx(0 * values["heat_flux"] + [0, -3], abs=1e-10)

    variant = variant_of(study, buoyancy=[0, 5])
    problem = STUDY._data(domain, variant, None, 1 + 0 * y).problem()
    solve(problem)
    values, height = fields(problem), domain.corners[:, :, 1]
    assert abs(values["velocity"]).max() < 1e-10
    assert values["pressure"] == pytest.approx(5 * (height - 0.5), abs=1e-9)
    assert values["stress"][:, :, 0, 0] == pytest.approx(-values["pressure"], abs=1e-9)
