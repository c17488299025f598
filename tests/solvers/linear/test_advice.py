"""What a user is told of an option that has no effect, and of a solve that fails."""

import re

import pytest

import plain_forms
from support import SOLVERS, posed_study, solve
from threefold import solvers
from threefold.problems.support.errors import InputError
from threefold.solvers.linear.memory_estimate import MemoryEstimate
from threefold.solvers.nonlinear.solver import Settings, Solver
from threefold.solvers.options.user_options import UserOptions, as_options
from threefold.solvers.support.errors import SolveError
from threefold.studies.inputs import case_file


@pytest.fixture(scope="module")
def square():
    return posed_study("square", 10).problem


def unused(problem, solver, given):
    options = UserOptions(given)
    Solver(problem, Settings(solver, options)).solve()
    return options.unused(problem.mesh.comm)


@pytest.mark.parametrize(
    ("solver", "option", "cause"),
    [
        ("lu", "ksp_atol", "of no use here, as this solver does not iterate"),
        ("schur", "fieldsplit_flow_ksp_rtol", "-fieldsplit_flow_ksp_type is preonly"),
        ("direct", "snes_rtol", "this problem is linear"),
        ("direct", "fieldsplit_0_ksp_rtol", "has no splits"),
        ("schur", "fieldsplit_2_ksp_rtol", "named -fieldsplit_mechanics_ and -fieldsplit_flow_"),
    ],
)
def test_an_option_of_no_use_is_not_called_misspelt(square, solver, option, cause):
    (message,) = unused(square, solver, {option: "1e-5"})
    assert cause in message
    assert "did you mean" not in message


@pytest.mark.parametrize(
    ("numbered", "named"),
    [
        ("fieldsplit_0_", "fieldsplit_mechanics_"),
        ("fieldsplit_1_fieldsplit_0_", "fieldsplit_flow_fieldsplit_total_pressure_"),
        ("fieldsplit_flow_fieldsplit_1_", "fieldsplit_flow_fieldsplit_pressure_"),
    ],
)
def test_a_numbered_split_is_answered_with_a_name_that_works(square, numbered, named):
    (message,) = unused(square, "iterative", {numbered + "ksp_type": "preonly"})
    assert message.endswith(f"did you mean -{named}ksp_type?")
    assert not unused(square, "iterative", {named + "ksp_type": "preonly"})


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("method", ["fgmres", "preonly", "minres", "richardson"])
def test_advice_names_nothing_that_is_in_use(square, solver, method):
    options = {"ksp_type": method, "pc_type": "jacobi", "ksp_max_it": 20, "ksp_monitor": ""}
    with pytest.raises(SolveError) as failure:
        solve(square, solver, **options)
    advice = str(failure.value).partition(";")[2]
    assert re.search("try|give", advice)
    assert not re.search(f"--solver {solver}|-ksp_type {method}|-ksp_monitor", advice)


def test_a_solver_that_auto_has_given_up_is_not_advised(square, monkeypatch):
    def estimate(_, solver):
        return MemoryEstimate(1, 1) if solver == "iterative" else MemoryEstimate(1e18, 1e18)

    monkeypatch.setattr(MemoryEstimate, "of", estimate)
    with pytest.raises(InputError, match="try --solver iterative"):
        solve(square, "direct")
    with pytest.raises(InputError, match=r"with direct need .*; use a coarser mesh"):
        solve(square, "auto", ksp_max_it=2)


def test_the_option_that_minres_is_told_of_makes_it_converge(square):
    for attempt in (
        lambda **options: solve(square, "iterative", **options),
        lambda **options: solvers.solve(plain_forms.stokes(mass=1), "schur", options),
    ):
        with pytest.raises(SolveError, match="MINRES needs") as failure:
            attempt(ksp_type="minres")
        name, value = re.search(r"give -(\w+) (\w+)", str(failure.value)).groups()
        attempt(ksp_type="minres", **{name: value})


def test_gamg_gets_the_rigid_motions(capfd):
    """Without them its iterations grow with the mesh, to 175 on the finer one."""
    gamg = {"fieldsplit_mechanics_pc_type": "gamg"}
    coarse = solve(posed_study("square", 10).problem, "iterative", ksp_view="", **gamg)
    assert "has attached near null space" in capfd.readouterr().out
    assert solve(posed_study("square", 30).problem, "iterative", **gamg) < 1.3 * coarse < 45


NESTED = {"ksp_monitor": True, "fieldsplit": {"flow_": {"pc_type": "lu", "ksp": {"rtol": 0.5}}}}
FLAT = {"ksp_monitor": "", "fieldsplit_flow_pc_type": "lu", "fieldsplit_flow_ksp_rtol": "0.5"}


def test_nested_options_are_flattened_as_in_firedrake():
    assert as_options({**NESTED, "mg_levels": {}}) == FLAT
    assert case_file.read_petsc_options(case_file.case_of({"petsc": NESTED}, "")) == FLAT
    with pytest.raises(InputError, match=r"petsc\.ksp\.rtol: must be text, a number"):
        case_file.read_petsc_options(case_file.case_of({"petsc": {"ksp": {"rtol": [1]}}}, ""))


def test_nested_options_reach_the_solver(caplog):
    def iterations(options):
        return solvers.solve(plain_forms.stokes(mass=1), "schur", options)["linear_iterations"]

    nested = iterations({"fieldsplit_velocity": {"pc_type": "jacobi"}})
    assert nested == iterations({"fieldsplit_velocity_pc_type": "jacobi"}) > iterations({})
    assert "unused" not in caplog.text
