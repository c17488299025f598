import logging

import pytest

from support import SOLVERS, differences, fields, posed_study, solve
from threefold.problems.support.errors import InputError
from threefold.solvers.linear import linear_solver, presets
from threefold.solvers.nonlinear.solver import Settings, Solver
from threefold.solvers.options.user_options import UserOptions
from threefold.solvers.support.errors import SolveError


@pytest.fixture(scope="module")
def square():
    return posed_study("square", 10).problem


def assert_all_read(problem, name):
    problem.unknowns.solution.zero()
    options, trees = UserOptions(), []
    Solver(problem, Settings(name, options, trees.append)).solve()
    assert options.in_effect(trees[0]) == trees[0].flattened()


@pytest.mark.parametrize("name", SOLVERS)
def test_petsc_reads_every_option_of_a_preset(square, name):
    assert_all_read(square, name)


@pytest.mark.full
def test_petsc_reads_every_option_for_large_problems(monkeypatch):
    monkeypatch.setitem(presets._LARGEST_COARSE_FACTORISATION, 3, 0)
    assert_all_read(posed_study("cube", 12, element="afw").problem, "iterative")


def test_an_option_deep_in_the_tree_wins(square):
    deep = {"fieldsplit_mechanics_mg_levels_ksp_max_it": 4}
    assert solve(square, "iterative", **deep) < solve(square, "iterative")


@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "lu"},
        {"fieldsplit_mechanics_pc_type": "cholesky"},
        {"fieldsplit_flow_pc_type": "lu"},
        {"pc_fieldsplit_type": "multiplicative"},
        {"ksp_type": "gmres"},
    ],
    ids=str,
)
@pytest.mark.parametrize("name", ["schur", "iterative"])
def test_parts_of_the_tree_can_be_replaced(square, name, options):
    solve(square, "direct")
    reference = fields(square)
    solve(square, name, **options)
    assert max(differences(fields(square), reference).values()) < 1e-6


def test_unread_option_is_named_with_the_nearest_one(square):
    options = UserOptions({"fieldsplit_flwo_ksp_type": "cg", "ksp_rtol": "1e-8"})
    Solver(square, Settings("schur", options)).solve()
    assert options.unused(square.mesh.comm) == [
        "unused PETSc option -fieldsplit_flwo_ksp_type; did you mean -fieldsplit_flow_ksp_type?"
    ]


@pytest.mark.parametrize("option", ["pc_type", "pc_fieldsplit_schur_fact_type", "ksp_rtol"])
def test_unknown_value_is_bad_input(square, option):
    with pytest.raises(InputError, match="nonsense"):
        solve(square, "schur", **{option: "nonsense"})


def test_too_few_iterations_is_a_failure(square):
    with pytest.raises(SolveError, match="DIVERGED_MAX_IT"):
        solve(square, "schur", ksp_max_it=1)


def test_one_sweep_of_a_poor_preconditioner_is_no_solution(square):
    with pytest.raises(SolveError, match="true relative residual"):
        solve(square, "direct", ksp_type="preonly", pc_type="jacobi")


def test_mumps_gets_more_workspace(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("threefold"), "propagate", True)
    caplog.set_level(logging.INFO, "threefold")
    assert solve(posed_study("square", 18, degree=1).problem, "lu", mat_mumps_icntl_14=-50) == 1
    assert "workspace" in caplog.text


def test_auto_picks_by_size_and_falls_back(square, monkeypatch):
    assert Solver(square, Settings()).name == "direct"
    monkeypatch.setitem(linear_solver._LARGEST_DIRECT, 2, 100)
    square.unknowns.solution.zero()
    auto = Solver(square, Settings(options=UserOptions({"ksp_max_it": "3"})))
    assert auto.name == "iterative"
    assert auto.solve() == 1
    assert auto.name == "direct"
