"""What a user may declare beside the equation, and how a wrong declaration is refused."""

import firedrake as fd
import pytest
from firedrake import div, dot, dx

from own_forms import poisson, with_a_riesz_map
from threefold.problems import Error, InputError, VariationalProblem
from threefold.solvers import SolveError, solve


@pytest.fixture
def given():
    return poisson()


def parts(given):
    return *fd.split(given["solution"]), *fd.TestFunctions(given["solution"].function_space())


def test_a_wrong_declaration_is_refused_by_name(given):
    u, p, v, q = parts(given)
    mistakes = {
        "hybridize: pressure cannot be broken": {"hybridize": ["pressure"]},
        "hybridize: no field 'flx'; did you mean 'flux'": {"hybridize": "flx"},
        r"interior facets \(dS\) with pressure": {
            "equation": given["equation"] + fd.jump(p) * fd.jump(q) * fd.dS
        },
        "levels: b: has no field": {"levels": {"a": ["flux"], "b": []}},
        "the field flux is there 2 times": {"levels": {"a": "flux", "b": ["flux", "pressure"]}},
        "levels: needs two named blocks, not 1": {"levels": {"a": ["flux", "pressure"]}},
        "levels: 'a b' must be a letter": {"levels": {"a b": "flux", "c": "pressure"}},
        "levels: must be a dict": {"levels": ["flux", "pressure"]},
        "preconditioner: must be a form": {"preconditioner": p * q},
        "preconditioner: has no term": {"preconditioner": p * div(v) * dx},
        "stored: must be a form with test": {"stored": p * dx},
        "stored: does not have the solution": {"stored": q * dx},
        "time: must be a scalar Constant": {"time": 0.0},
        "estimator: must be a form whose only": {"estimator": p * q * dx},
        "errors: p: must be an Error": {"errors": {"p": p}},
        "errors: p: the norm 'W14' is unknown": {"errors": {"p": Error(p, "W14")}},
        "errors: p: the exponent": {"errors": {"p": Error(p, "L^1/2")}},
        "errors: p: has no norm in Hdiv": {"errors": {"p": Error(p, "Hdiv")}},
        "errors: p: has a test or trial": {"errors": {"p": Error(q)}},
        "errors: flux is in exact too": {"errors": {"flux": Error(u)}, "exact": {"flux": [0, 0]}},
        "symbols: flux: must be LaTeX in a raw": {"symbols": {"flux": "\theta"}},
    }
    for message, change in mistakes.items():
        with pytest.raises(InputError, match=message):
            VariationalProblem(**given | change)


def test_a_tree_that_leaves_a_field_out_is_refused():
    space = fd.FunctionSpace(fd.UnitSquareMesh(1, 1), "DG", 0)
    solution = fd.Function(space * space * space)
    form = dot(solution, fd.TestFunction(solution.function_space())) * dx
    with pytest.raises(InputError, match="levels: the field c is left out"):
        VariationalProblem(form, solution, ["a", "b", "c"], levels={"one": "a", "two": "b"})


@pytest.mark.full
def test_a_mesh_that_cannot_be_hybridised_is_refused():
    straight = fd.UnitSquareMesh(2, 2)
    quadratics = fd.VectorFunctionSpace(straight, "CG", 2)
    curved = fd.Mesh(fd.Function(quadratics).interpolate(straight.coordinates))
    with pytest.raises(InputError, match="hybridize: needs straight triangles"):
        VariationalProblem(**poisson(mesh=curved))


@pytest.mark.full
def test_a_preconditioner_that_is_not_definite_is_named(given):
    u, p, v, q = parts(given)
    with pytest.raises(InputError, match="riesz needs a preconditioner"):
        solve(VariationalProblem(**given), "riesz")
    maps = {
        "no term with pressure": dot(u, v),
        "block of pressure is not positive": dot(u, v) - p * q,
        "block of flux is not positive": div(u) * div(v) - 5 * dot(u, v) + p * q,
        "block of flux is not positive definite; .* are zero": div(u) * div(v) + p * q,
    }
    for message, integrand in maps.items():
        with pytest.raises(InputError, match=f"preconditioner: .*{message}"):
            solve(VariationalProblem(**given, preconditioner=integrand * dx), "riesz")


@pytest.mark.full
def test_cells_that_do_not_determine_a_field_are_refused():
    mesh = fd.UnitSquareMesh(3, 3)
    solution = fd.Function(fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 1))
    u, p, v, q = parts({"solution": solution})
    form = (dot(u, v) - p * div(v) + (div(u) - 1) * q) * dx
    with pytest.raises(InputError, match=r"hybridize: .* do not determine pressure"):
        solve(VariationalProblem(form, solution, ["flux", "pressure"], hybridize="flux"), "direct")


def test_blocks_are_tuned_by_their_names(given):
    problem = VariationalProblem(**with_a_riesz_map(given), levels={"a": "flux", "b": "pressure"})
    for solver, prefix in {"riesz": "flux", "schur": "a"}.items():
        assert solve(problem, solver, {"ksp_max_it": 30})["solver"] == solver
        given["solution"].zero()
        with pytest.raises(SolveError, match="after 30 iterations"):
            solve(problem, solver, {f"fieldsplit_{prefix}_pc_type": "none", "ksp_max_it": 30})
        given["solution"].zero()


@pytest.mark.parametrize(("convected", "method"), [(0.0, "minres"), (1.0, "gmres")])
def test_riesz_takes_minres_if_signs_can_make_the_problem_symmetric(
    given, convected, method, capfd
):
    u, _, _, q = parts(given)
    given["equation"] += fd.Constant(convected) * u[0] * q * dx
    solve(VariationalProblem(**with_a_riesz_map(given)), "riesz", {"ksp_view": True})
    assert f"type: {method}" in capfd.readouterr().out


@pytest.mark.full
def test_errors_have_their_closed_forms(given):
    x = fd.SpatialCoordinate(given["solution"].function_space().mesh().unique())
    errors = {
        "L4": (Error(x[0], "L4"), 5**-0.25),
        "braces": (Error(x[0] ** 3, "L^{4/3}"), 5**-0.75),
        "div": (Error(x, "H(div; L^4/3)"), (2 / 3) ** 0.5 + 2),
        "Hdiv": (Error(x, "H(div)"), (2 / 3 + 4) ** 0.5),
        "own": (Error(x[0], lambda u, v: u * v * fd.ds(2)), 1),
    }
    problem = VariationalProblem(**given, errors={name: each for name, (each, _) in errors.items()})
    assert problem.errors() == pytest.approx({name: value for name, (_, value) in errors.items()})
