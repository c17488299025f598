"""Against Bermudez, Gatica and Silva."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest

from support import SOLVERS, errors_of, posed, rates_between, solve, study_of, variant_of
from threefold.problems.declaration.balances import Imbalance
from threefold.problems.fem.integrals import mean
from threefold.problems.fem.multiplier import surface_of
from threefold.problems.mesh.domain import box
from threefold.problems.mesh.netgen_meshes import Polyline, plane
from threefold.problems.navier_stokes_darcy.interface import subdomains
from threefold.problems.support.errors import InputError
from threefold.studies.navier_stokes_darcy.tombstone import STUDY

full = pytest.mark.full
VARIANT = variant_of(study_of("navier-stokes-darcy-tombstone"), mobility=[[2, 0.5], [0.5, 1]])
# Rectangles of porous cells, in a square of 12 by 12.
SHAPES = {
    "closed": [(3, 8, 4, 7)],
    "two closed pieces": [(1, 4, 2, 6), (6, 11, 5, 10)],
    "bent": [(0, 7, 0, 5)],
    "two open pieces": [(4, 9, 0, 12)],
    "a ring, with fluid inside": [(1, 11, 1, 3), (1, 11, 9, 11), (1, 3, 1, 11), (9, 11, 1, 11)],
}


def with_blocks(blocks, refinement=1):
    domain = box([0, 0], [1, 1], [12 * refinement] * 2)
    x, y = 12 * domain.corners.mean(axis=1).T
    inside = [(x > a) & (x < b) & (y > c) & (y < d) for a, b, c, d in blocks]
    return subdomains(domain, np.any(inside, axis=0))


def with_disc(edges):
    turns = np.linspace(0, 2 * np.pi, edges + 1)
    circle = (np.add((0.5, 0.45), 0.3 * np.column_stack([np.cos(turns), np.sin(turns)]))).round(15)
    lines = [
        Polyline([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)], "fluid", boundary="wall"),
        Polyline(list(map(tuple, circle.tolist())), "porous", "fluid"),
    ]
    domain = plane(lines, size=2.2 / edges)
    return subdomains(domain, domain.cells_of("porous"))


@pytest.mark.parametrize(
    ("name", "sizes", "refinement"),
    [("tombstone", (2, 3), 2), pytest.param("cube", (8, 16), 2, marks=full)],
)
def test_errors_fall_at_the_rate_of_theorem_5_5(name, sizes, refinement):
    cases = (posed(f"navier-stokes-darcy-{name}", size) for size in sizes)
    rates = rates_between(*cases, refinement)
    assert len(rates) == 8
    assert min(rates.values()) > 0.9, rates


@full
@pytest.mark.parametrize(("degree", "settings"), [(1, {}), (2, {"viscosity": 2})], ids=str)
def test_errors_fall_faster_at_higher_degrees(degree, settings):
    # The paper's law has a kink at zero shear, so its body force is too rough for the rate 3.
    cases = (posed("navier-stokes-darcy-tombstone", size, degree, **settings) for size in (1, 2))
    rates = rates_between(*cases, 2)
    assert min(rates.values()) > degree + 0.85, rates


@pytest.mark.parametrize("shape", SHAPES)
def test_uniform_flow_is_exact_whatever_the_interface(shape):
    # phi vanishes at an interface's ends, so only a closed one lets the fluid move.
    speed = 0.0 if shape in ("bent", "two open pieces") else 1.0
    assert_exact(with_blocks(SHAPES[shape]), [speed, speed / 2], VARIANT)


@full
def test_uniform_flow_is_exact_round_a_closed_insert_in_three_dimensions():
    domain, insert = box([0] * 3, [1] * 3, [10] * 3), box([0.2] * 3, [0.7] * 3, [2] * 3)
    inside = np.all(abs(domain.corners.mean(axis=1) - 0.45) < 0.25, axis=1)
    domains = subdomains(domain, inside, surface_of(insert, list(insert.boundaries)))
    assert_exact(domains, [1, 2, 3], variant_of(study_of("navier-stokes-darcy-cube")))


def assert_exact(domains, velocity, variant):
    example = replace(
        STUDY,
        velocity=lambda x: fd.Constant(velocity) + fd.Constant(0) * x,
        fluid_pressure=lambda x: 3 + fd.Constant(0) * x[0],
        darcy_pressure=lambda x: x[0] - 2 * x[1],
    )
    errors = errors_of(example._pose(domains, variant))
    del errors["darcy_pressure"]  # which is constant in each cell
    assert max(errors.values()) < 1e-8, errors


def test_rates_round_a_curved_insert_with_an_odd_number_of_edges():
    cases = (STUDY._pose(with_disc(edges), VARIANT) for edges in (41, 83))
    rates = rates_between(*cases, refinement=83 / 41)
    assert min(rates.values()) > 0.85, rates


@pytest.mark.parametrize(
    ("blocks", "cause"),
    [
        ([(2, 5, 2, 5), (5, 8, 5, 8)], "touches itself"),
        ([(4, 5, 4, 5)], "too few edges"),
        ([(0, 12, 0, 12)], "both a fluid and a porous"),
    ],
)
def test_interfaces_that_cannot_work_are_refused(blocks, cause):
    with pytest.raises(InputError, match=cause):
        with_blocks(blocks)


@pytest.mark.parametrize("solver", SOLVERS)
def test_laws_balance_and_the_darcy_pressure_has_no_mean(solver):
    problem = posed("navier-stokes-darcy-tombstone", 2).problem
    solve(problem, solver)
    porous = problem.parts[1]
    # The source and the boundary's flux agree only as well as their quadrature.
    assert Imbalance(problem)() < 1e-8
    assert abs(mean(porous.geometry, problem.outputs["darcy_pressure"], 1)) < 1e-12


def test_filter_passes_on_all_that_enters_it():
    case = posed("navier-stokes-darcy-filter", 0)
    solve(case.problem)
    porous = case.problem.parts[1]
    crossing = porous.pairs[0].normal_integrals(porous.unknowns.function("darcy_velocity"))
    assert abs(crossing.sum()) < 1e-10 * abs(crossing).sum()
    # Poiseuille's drop along the gap is 12 mu Q L / d^3, for mu between one and two times air's.
    drop = 12 * 1.81e-5 * 0.25**2 * 0.25 / 0.05**3
    assert 0.9 * drop < case.quantities()["inlet_pseudotraction"] < 2 * drop
