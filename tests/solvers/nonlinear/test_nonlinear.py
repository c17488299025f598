import logging

import firedrake as fd
import pytest

from support import SOLVERS, differences, fields, posed, solved, study_of, variant_of
from threefold.problems.declaration.balances import Imbalance
from threefold.problems.support.errors import InputError
from threefold.solvers.hybrid.hybrid_system import HybridSystem
from threefold.solvers.nonlinear.solver import Settings, Solver
from threefold.solvers.options.user_options import UserOptions
from threefold.solvers.support.errors import SolveError
from threefold.studies.boussinesq.cavity import STUDY


@pytest.fixture
def log(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("threefold"), "propagate", True)
    caplog.set_level(logging.INFO, "threefold")
    return caplog


@pytest.mark.parametrize("name", ["boussinesq-cavity", "stress-diffusion-square"])
def test_picard_and_newton_find_the_same_solution(name):
    problem = posed(name, 6).problem
    solved(problem, nonlinear="newton")
    reference = fields(problem)
    solved(problem, nonlinear="picard")
    assert max(differences(fields(problem), reference).values()) < 1e-7


def test_picard_assembles_the_solid_once(monkeypatch):
    assembled, assemble = [], HybridSystem.assemble

    def counting(system, load):
        assembled.append(next(iter(system.problem.fields)))
        return assemble(system, load)

    monkeypatch.setattr(HybridSystem, "assemble", counting)
    _, steps = solved(posed("stress-diffusion-square", 6, young=1).problem)
    assert steps > 2
    assert assembled == ["pseudostress", *["concentration"] * steps]


@pytest.mark.parametrize("solver", ["direct", pytest.param("lu", marks=pytest.mark.full)])
def test_continuation_where_newton_fails_from_zero(log, solver):
    case = posed("boussinesq-cavity", 8, buoyancy=[0, 2e5])
    solved(case.problem, solver)
    assert "step by step" in log.text
    assert Imbalance(case.problem)() < 1e-9
    # Convection carries more heat than the 1.57 of the paper's Ra = 2000.
    assert case.quantities()["floor_heat"] > 3


def test_continuation_that_cannot_arrive_is_a_failure(log):
    with pytest.raises(SolveError, match="Newton's iteration failed"):
        solved(posed("boussinesq-cavity", 2, buoyancy=[0, 1e12]).problem)
    assert "no solution was found beyond" in log.text


def test_too_few_steps_is_a_failure_and_starts_no_continuation(log):
    with pytest.raises(SolveError, match=r"after 2 steps \(DIVERGED_MAX_IT\).*-snes_max_it"):
        solved(posed("boussinesq-cavity", 4).problem, snes_max_it=2)
    assert "step by step" not in log.text


def test_small_steps_are_not_convergence():
    with pytest.raises(SolveError, match="DIVERGED"):
        solved(
            posed("boussinesq-square", 2).problem, nonlinear="picard", snes_linesearch_damping=1e-12
        )


@pytest.mark.parametrize("option", [{"snes_type": "qn"}, {"snes_linesearch_type": "bt"}], ids=str)
def test_methods_that_are_not_there_are_refused(option):
    with pytest.raises(InputError, match=next(iter(option))):
        solved(posed("boussinesq-square", 2).problem, **option)


def test_failed_linear_solve_is_reported_as_such():
    with pytest.raises(SolveError, match="linear solve failed"):
        solved(posed("boussinesq-square", 4).problem, "iterative", ksp_max_it=1)


@pytest.mark.parametrize("solver", SOLVERS)
def test_fluid_at_rest_converges_though_it_has_no_size(solver):
    study = study_of("boussinesq-cavity")
    domain = study.mesh(4)
    warm = 1 + fd.Constant(0) * fd.SpatialCoordinate(domain.mesh)[0]
    problem = STUDY._data(domain, variant_of(study), None, warm).problem()
    assert solved(problem, solver)[1] <= 8
    assert abs(fields(problem)["velocity"]).max() < 1e-10


def test_convergence_does_not_depend_on_units():
    # The same flow, with every stress a million times larger.
    cases = [
        posed(
            "navier-stokes-darcy-filter",
            0,
            viscosity=2e-5 * f,
            density=1e-3 * f,
            slip=1 / f,
            mobility=0.01 / f,
        )
        for f in (1, 1e6)
    ]
    steps = [solved(case.problem)[1] for case in cases]
    assert steps[0] == steps[1]
    small, large = (case.quantities() for case in cases)
    assert large["filtered_share"] == pytest.approx(small["filtered_share"], rel=1e-8)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("elasticity-triangle", 1),
        ("boussinesq-square", 2),
        ("navier-stokes-darcy-tombstone", 0),
        ("stress-diffusion-square", 4),
    ],
)
def test_petsc_reads_every_option_of_a_preset(name, size, solver):
    options, trees = UserOptions(), []
    Solver(posed(name, size).problem, Settings(solver, options, trees.append)).solve()
    assert options.in_effect(trees[0]) == trees[0].flattened()


def test_an_option_without_a_prefix_reaches_both_halves_of_picard():
    options = UserOptions({"ksp_rtol": "1e-8", "diffusion_ksp_rtol": "1e-7", "ksp_rtl": "1"})
    trees, problem = [], posed("stress-diffusion-square", 4).problem
    Solver(problem, Settings("direct", options, trees.append)).solve()
    in_effect = options.in_effect(trees[0])
    assert (in_effect["solid_ksp_rtol"], in_effect["diffusion_ksp_rtol"]) == ("1e-8", "1e-7")
    assert options.unused(problem.mesh.comm) == [
        "unused PETSc option -ksp_rtl; did you mean -ksp_rtol?"
    ]
