"""A script that was written for release 0.1.0 finds the same names, arguments and members."""

import inspect
import tomllib
from importlib import import_module

import firedrake as fd
import pytest

from release.outputs import assert_keeps, expected
from release.runs import CASES, DATA, case_file
from threefold import problems, solvers, studies


def variational_problem(
    equation, solution, fields, *, bcs=None, exact=None, quantities=None, norms=None,
    multipliers=None, free_mode=None, schur_approximation=None,
): ...  # fmt: skip


# Each public callable, with a function that has its arguments as they were released.
SIGNATURES = {
    "studies.Case": lambda source, set=None, solver="auto": None,
    "studies.Case.steps": lambda self: None,
    "studies.Case.solve": lambda self: None,
    "studies.Case.function": lambda self, name: None,
    "studies.ConvergenceStudy": lambda *, mesh, problem, degree=0, cells=4, levels=4: None,
    "problems.VariationalProblem": variational_problem,
    "problems.VariationalProblem.function": lambda self, name: None,
    "problems.VariationalProblem.errors": lambda self: None,
    "solvers.solve": lambda problem, solver="auto", options=None: None,
    "solvers.inf_sup": lambda problem: None,
    "solvers.load_checkpoint": lambda path: None,
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_every_released_call_still_fits(name):
    package, first, *members = name.split(".")
    module = import_module(f"threefold.{package}")
    assert first in module.__all__
    function = getattr(getattr(module, first), *members) if members else getattr(module, first)
    now = dict(inspect.signature(function).parameters)
    order = list(now)
    for position, old in enumerate(inspect.signature(SIGNATURES[name]).parameters.values()):
        new = now.pop(old.name)
        assert old.default is old.empty or new.default == old.default, old.name
        if old.kind is old.POSITIONAL_OR_KEYWORD:
            assert (new.kind, order.index(old.name)) == (old.kind, position), old.name
        else:
            assert new.kind in (old.KEYWORD_ONLY, old.POSITIONAL_OR_KEYWORD), old.name
    for added in now.values():
        assert added.default is not added.empty or added.kind is added.VAR_KEYWORD, added.name


def test_the_errors_are_exported_and_raised(tmp_path):
    assert {"InputError", "FileError"} <= set(problems.__all__)
    assert "SolveError" in solvers.__all__
    assert issubclass(problems.FileError, Exception)
    with pytest.raises(problems.InputError):
        studies.Case(tmp_path / "missing.toml")
    with pytest.raises(solvers.SolveError):
        studies.Case(case_file("press"), {"petsc.ksp_max_it": 0}).solve()


def test_a_case_has_its_members():
    tables = tomllib.loads(case_file("ground").read_text())
    case = studies.Case(
        source=tables, set={"time.end": 0.2, "output.recovered": False}, solver="lu"
    )
    assert case.time == 0
    assert next(case.steps())["time"] == case.time == 0.1
    assert_keeps(case.solve(), expected("ground")["results"]["steps"][1])
    assert fd.assemble(1 * fd.dx(case.mesh)) == pytest.approx(6)
    for name, value in expected("ground")["results"]["steps"][1]["probes"]["inside"].items():
        assert name in case.fields
        assert case.function(name).ufl_shape == fd.Constant(value).ufl_shape


@pytest.mark.parametrize("name", CASES)
def test_every_case_key_is_accepted(name):
    """An unknown key is refused here. The runs in test_results.py show that each has its effect."""
    probes = expected(name)["results"]["steps"][0]["probes"].values()
    assert {field for probe in probes for field in probe} <= set(
        studies.Case(case_file(name)).fields
    )


def test_a_variational_problem_has_its_members_and_results(monkeypatch):
    monkeypatch.syspath_prepend(DATA / "cases")
    mesh, row = fd.UnitSquareMesh(2, 2), expected("own-study")["results"]["rows"][0]
    problem = import_module("own_study").seepage(mesh, 1, fd.Constant(3), "L2")
    assert (problem.mesh, tuple(problem.fields)) == (mesh, ("flux", "pressure"))
    record = solvers.solve(problem=problem, solver="lu", options={"ksp_rtol": 1e-10})
    assert_keeps(record, {"solver": "lu", "dofs": row["dofs"], "linear_iterations": None})
    assert_keeps(problem.errors(), row["errors"])
    moment = fd.assemble(fd.SpatialCoordinate(mesh)[0] * problem.function("pressure") * fd.dx)
    assert moment == pytest.approx(row["quantities"]["moment"])


@pytest.mark.full
def test_a_bare_residual_is_solved_and_a_linear_one_has_inf_sup_constants():
    space = fd.FunctionSpace(fd.UnitSquareMesh(2, 2), "DG", 0)
    u, v = fd.Function(space), fd.TestFunction(space)
    record = solvers.solve(problems.VariationalProblem((u + u**3 - 2) * v * fd.dx, u, "u"))
    assert record["nonlinear_iterations"] > 1
    assert u.dat.data_ro == pytest.approx(1)

    w = fd.Function(space * space)
    (u, p), (v, q) = fd.split(w), fd.TestFunctions(space * space)
    form = (u * v + 3 * p * v + 3 * u * q - q) * fd.dx
    constants = solvers.inf_sup(problems.VariationalProblem(form == 0, w, ["u", "p"]))
    assert constants["p"] == pytest.approx(3)
