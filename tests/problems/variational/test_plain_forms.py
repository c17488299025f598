"""A user's own form, through the public interface."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import avg, div, dot, dx, grad, inner, jump

from plain_forms import darcy, poisson, stokes
from threefold.problems import InputError, VariationalProblem
from threefold.solvers import SolveError, solve

either_solver = pytest.mark.parametrize("solver", ["lu", "schur"])


def assert_exact(problem, solver, tolerance=1e-8, **options):
    record = solve(problem, solver, options)
    assert max(problem.errors().values()) < tolerance
    return record


@either_solver
@pytest.mark.parametrize("sealed", [False, True])
def test_uniform_flow_is_exact(solver, sealed):
    problem = darcy(sealed=sealed)
    record = assert_exact(problem, solver)
    assert (record["solver"], record["dofs"]) == (solver, 56 + 32)
    assert record["linear_iterations"] <= 3
    assert fd.assemble(problem.function("pressure") * dx) == pytest.approx(0, abs=1e-10)


@either_solver
def test_a_real_multiplier_takes_up_a_source_that_cannot_leave(solver):
    problem = darcy(sealed=True, source=2.0, real=True)
    assert_exact(problem, solver)
    assert float(problem.function("mean")) == pytest.approx(-2)


def test_a_source_that_cannot_leave_is_refused_and_the_function_is_kept():
    problem = darcy(sealed=True, source=2.0)
    problem.function("pressure").assign(7)
    with pytest.raises(InputError, match=r"constant in pressure.*net is 2"):
        solve(problem)
    assert np.all(problem.function("pressure").dat.data_ro == 7)


@pytest.mark.parametrize("solver", ["direct", "iterative", "shur"])
def test_other_solvers_are_refused_by_name(solver):
    with pytest.raises(InputError, match=f"{solver}.*schur"):
        solve(darcy(), solver)


def test_options_reach_the_named_splits_and_do_not_linger():
    problem = darcy()
    weak = {"fieldsplit_flux_pc_type": "none", "-ksp_max_it": 2}
    with pytest.raises(SolveError, match="after 2 iterations"):
        solve(problem, "schur", weak)
    assert solve(problem, "schur")["linear_iterations"] <= 3


def test_a_misspelt_option_is_reported(monkeypatch):
    warnings = []
    monkeypatch.setattr("threefold.solvers.options.user_options._log.warning", warnings.append)
    solve(darcy(), options={"ksp_rtoll": 1e-3})
    assert warnings == ["unused PETSc option -ksp_rtoll; did you mean -ksp_rtol?"]


def test_bad_input_is_refused_by_cause():
    mesh = fd.UnitSquareMesh(2, 2)
    space = fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0)
    solution = fd.Function(space)
    (u, p), (v, q) = fd.split(solution), fd.TestFunctions(space)
    form = (dot(u, v) - p * div(v) - q * div(u)) * dx
    good = {"equation": form, "solution": solution, "fields": ["flux", "pressure"]}
    mistakes = {
        "needs a form": {"equation": dot(u, v)},
        "needs a test function": {"equation": p * dx},
        "write a == L": {"equation": fd.derivative(form, solution) - q * dx},
        "split\\(solution\\) in forms": {"equation": form + solution.sub(1) * q * dx},
        "test function of pressure": {"equation": (dot(u, v) - p * div(v)) * dx},
        "no tag 7; choices: 1, 2, 3, 4": {"equation": form + q * fd.ds(7)},
        "bcs\\[0\\]: the mesh has no tag 9": {"bcs": fd.DirichletBC(space.sub(0), 0, 9)},
        "pressure has no degree of freedom": {"bcs": fd.DirichletBC(space.sub(1), 0, 1)},
        "use W.sub": {"bcs": fd.DirichletBC(fd.FunctionSpace(mesh, "CG", 1), 0, 1)},
        "each of 2 spaces": {"fields": ["flux"]},
        "must be a letter": {"fields": ["flux", "../p"]},
        "twice": {"fields": ["p", "P"]},
        "did you mean 'pressure'": {"exact": {"presure": 0}},
        "has the shape": {"exact": {"flux": 0}},
        "did you mean 'Hdiv'": {"norms": {"flux": "HDiv"}},
        "give each once": {"multipliers": ["flux", "pressure"]},
        "without test functions": {"quantities": {"flow": q * dx}},
        "fix it already": {"free_mode": {"pressure": 1}},
        "but not all": {"schur_approximation": form},
    }
    for message, change in mistakes.items():
        with pytest.raises(InputError, match=message):
            VariationalProblem(**good | change)


@pytest.mark.full
@either_solver
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("viscosity", [1e-6, 1e18])
def test_poiseuille_flow_is_exact_in_any_units(solver, real, viscosity):
    problem = stokes(8, real=real, viscosity=viscosity)
    solve(problem, solver)
    assert problem.errors()["velocity"] < 1e-9
    assert problem.errors()["pressure"] < 1e-9 * viscosity
    mean = fd.assemble(problem.function("pressure") * dx) / viscosity
    assert mean == pytest.approx(3 * real, abs=1e-9)


@pytest.mark.full
@either_solver
@pytest.mark.parametrize("real", [False, True])
def test_a_nonlinear_form_gets_newtons_method(solver, real):
    record = assert_exact(stokes(viscosity=0.1, convection=True, real=real), solver)
    assert 2 <= record["nonlinear_iterations"] <= 5


@pytest.mark.full
def test_auto_splits_only_where_that_is_cheap():
    chosen = [solve(problem)["solver"] for problem in (darcy(), stokes(), stokes(mass=1))]
    assert chosen == ["schur", "lu", "schur"]


@pytest.mark.full
@pytest.mark.parametrize("sign", [1, -1])
def test_the_pressures_mass_matrix_keeps_stokes_iterations_bounded(sign):
    """Silvester and Wathen: it is spectrally equivalent to the Schur complement."""
    counts = [
        assert_exact(stokes(cells, mass=sign), "schur", 1e-6)["linear_iterations"]
        for cells in (8, 32)
    ]
    assert 3 < counts[1] <= 1.25 * counts[0] < 40
    assert_exact(stokes(16, mass=sign), "schur", 1e-6, fieldsplit_velocity_pc_type="hypre")


@pytest.mark.full
@either_solver
def test_any_cells_and_one_field(solver):
    for mesh in (fd.UnitIntervalMesh(4), fd.UnitSquareMesh(3, 3, quadrilateral=True)):
        assert_exact(poisson(mesh), solver)


@pytest.mark.full
@either_solver
def test_facet_terms_and_fields_that_are_no_multipliers(solver):
    """u = x by interior penalties, and its projection p on the Lagrange functions."""
    mesh = fd.UnitSquareMesh(6, 6)
    space = fd.FunctionSpace(mesh, "DG", 1) * fd.FunctionSpace(mesh, "CG", 1)
    solution, x, n = fd.Function(space), fd.SpatialCoordinate(mesh)[0], fd.FacetNormal(mesh)
    (u, p), (v, q) = fd.split(solution), fd.TestFunctions(space)
    form = (dot(grad(u), grad(v)) + (p - x) * v + (p - u) * q) * dx
    form += (100 * jump(u) * jump(v) - dot(avg(grad(u)), jump(v, n))) * fd.dS
    form += (100 * (u - x) - dot(grad(u), n)) * v * fd.ds
    assert_exact(VariationalProblem(form, solution, ["u", "p"], exact={"u": x, "p": x}), solver)


@pytest.mark.full
@either_solver
def test_a_loose_body_is_refused_until_real_multipliers_hold_it(solver):
    mesh = fd.UnitSquareMesh(4, 4)
    vectors, real = fd.VectorFunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "R", 0)
    u, v = fd.Function(vectors), fd.TestFunction(vectors)
    with pytest.raises(InputError, match="rigid-body motion"):
        VariationalProblem(inner(grad(u), grad(v)) * dx, u, "u")
    solution, x = fd.Function(vectors * real * real), fd.SpatialCoordinate(mesh)
    (u, *force), (v, *tests) = fd.split(solution), fd.TestFunctions(solution.function_space())
    form = inner(grad(u), grad(v)) * dx - dot(fd.FacetNormal(mesh), v) * fd.ds
    form += (dot(fd.as_vector(force), v) + dot(u - x, fd.as_vector(tests))) * dx
    assert_exact(VariationalProblem(form, solution, ["u", "a", "b"], exact={"u": x}), solver)


@pytest.mark.full
def test_each_solve_reads_the_present_data():
    """Backward Euler is exact for u = t."""
    space = fd.FunctionSpace(fd.UnitSquareMesh(3, 3), "CG", 1)
    u, before, v, t = fd.Function(space), fd.Function(space), fd.TestFunction(space), fd.Constant(0)
    form = ((u - before - 1) * v + dot(grad(u), grad(v))) * dx
    problem = VariationalProblem(form, u, "u", bcs=fd.DirichletBC(space, t, 1), exact={"u": t})
    for step in (1, 2, 3):
        before.assign(u)
        t.assign(step)
        assert_exact(problem, "auto")


@pytest.mark.full
@pytest.mark.parametrize("rotations", [("DG", 0), ("CG", 1)])
@pytest.mark.parametrize("with_strain", [False, True])
def test_schur_follows_several_levels(rotations, with_strain):
    """Elasticity with weak symmetry, onefold and twofold, for a uniform stress."""
    mesh = fd.UnitSquareMesh(24, 24)
    degree = rotations[1] + 1
    spaces = {
        "stress": fd.VectorFunctionSpace(mesh, "BDM", degree),
        "displacement": fd.VectorFunctionSpace(mesh, "DG", degree - 1),
        "rotation": fd.FunctionSpace(mesh, *rotations),
    } | ({"strain": fd.TensorFunctionSpace(mesh, "DG", degree)} if with_strain else {})
    solution = fd.Function(fd.MixedFunctionSpace(list(spaces.values())))
    sigma, u, gamma, *xi = fd.split(solution)
    tau, v, delta, *rho = fd.TestFunctions(solution.function_space())
    form = inner(xi[0] if xi else sigma, tau) + dot(u, div(tau)) + dot(v, div(sigma))
    form += gamma * (tau[0, 1] - tau[1, 0]) + delta * (sigma[0, 1] - sigma[1, 0])
    if with_strain:
        form += inner(sigma - xi[0], rho[0])
    form = form * dx - dot(fd.SpatialCoordinate(mesh), tau * fd.FacetNormal(mesh)) * fd.ds
    exact = {"stress": fd.Constant(np.eye(2)), "rotation": 0}
    problem = VariationalProblem(form, solution, list(spaces), exact=exact)
    assert assert_exact(problem, "schur", 1e-7)["linear_iterations"] <= 10
