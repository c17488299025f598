"""Every solver gives plain Firedrake's solution of a user's form."""

import subprocess

import firedrake as fd
import pytest
from firedrake import div, dot, dx, grad, inner

import own_forms
from own_forms import SOLVERS, by_plain_firedrake, by_threefold, compare, distance, poisson
from support import command
from threefold.problems import VariationalProblem
from threefold.solvers import solve
from threefold.studies.runs.benchmark_scripts.retyped_biot import biot

full = pytest.mark.full
FORMS = ["poisson", "brinkman", "networks", "thermal", "corner"]
HYBRID = ["direct", "iterative"]


def assert_agree(given, solvers, tolerance=1e-7):
    expected = by_plain_firedrake(given)
    for solver in solvers:
        assert distance(by_threefold(given, solver)[0], expected) < tolerance, solver


def test_mixed_poisson():
    compare("poisson")


def test_newton_with_a_multiplier_before_what_it_constrains():
    compare("corner", ["shuffled", "nonlinear"], ["lu"])


@full
@pytest.mark.parametrize("changes", ["", "shuffled,nonlinear"])
@pytest.mark.parametrize("name", FORMS)
def test_in_any_order_with_either_sign_linear_or_not(name, changes):
    compare(name, changes.split(","))


@full
@pytest.mark.parametrize("name", FORMS)
def test_on_two_ranks(name):
    words = command("python", own_forms.__file__, name, f"{name},shuffled,nonlinear", ranks=2)
    done = subprocess.run(words, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr


@full
def test_tagged_cells_and_loads_on_interior_facets():
    square = fd.UnitSquareMesh(4, 4)
    left = fd.conditional(fd.SpatialCoordinate(square)[0] < 0.5, 1, 0)
    marker = fd.Function(fd.FunctionSpace(square, "DG", 0)).interpolate(left)
    given = poisson(mesh=fd.RelabeledMesh(square, [marker], [7]))
    (u, _), (v, q) = (
        fd.split(given["solution"]),
        fd.TestFunctions(given["solution"].function_space()),
    )
    given["equation"] += 100 * dot(u, v) * dx(7) + fd.avg(q) * fd.dS
    assert_agree(given, HYBRID)


@full
def test_a_continuous_field_and_a_multiplier_of_it_beside_a_broken_one():
    """Stokes's equations in P2 and P0, driven by Darcy's flux. No cell determines that pressure."""
    mesh = fd.UnitSquareMesh(6, 6)
    constants = fd.FunctionSpace(mesh, "DG", 0)
    space = fd.VectorFunctionSpace(mesh, "CG", 2) * constants
    space *= fd.FunctionSpace(mesh, "BDM", 1) * constants
    solution, x = fd.Function(space), fd.SpatialCoordinate(mesh)
    (u, p, w, r), (v, q, z, s) = fd.split(solution), fd.TestFunctions(space)
    form = inner(grad(u), grad(v)) - p * div(v) - q * div(u) + dot(u - w, v - z)
    form += dot(w, z) - r * div(z) + (div(w) - x[0]) * s
    given = {
        "equation": form * dx,
        "solution": solution,
        "fields": ["velocity", "pressure", "flux", "flux_trace"],
        "bcs": [fd.DirichletBC(space.sub(0), 0, (1, 3))],
        "hybridize": "flux",
    }
    assert_agree(given, HYBRID)


@pytest.mark.parametrize("solver", [pytest.param(each, marks=full) for each in SOLVERS])
@pytest.mark.parametrize("name", ["darcy", "brinkman"])
def test_a_free_constant_gets_a_zero_mean(name, solver):
    mesh = fd.UnitSquareMesh(8, 8)
    spaces = fd.FunctionSpace if name == "darcy" else fd.VectorFunctionSpace
    space = spaces(mesh, "RT", 1) * spaces(mesh, "DG", 0)
    solution, (x, y) = fd.Function(space), fd.SpatialCoordinate(mesh)
    (sigma, u), (tau, v) = fd.split(solution), fd.TestFunctions(space)
    form, mean, bcs = inner(u, div(tau)) + inner(div(sigma), v), u, []
    if name == "darcy":
        form += dot(sigma, tau) + (x - y) * v
        bcs = [fd.DirichletBC(space.sub(0), 0, "on_boundary")]
    else:
        form += inner(fd.dev(sigma), tau) + dot(fd.as_vector([y, x * x]) - u, v)
        mean = fd.tr(sigma)
    given = {"equation": form * dx, "solution": solution, "fields": ["flux", "u"], "bcs": bcs}
    given = own_forms.with_a_riesz_map(given | {"hybridize": ["flux"]})
    solve(VariationalProblem(**given), solver)
    assert fd.assemble(mean * dx) == pytest.approx(0, abs=1e-10)
    residual = fd.assemble(form * dx, bcs=bcs)
    assert max(abs(part).max() for part in residual.dat.data_ro) < 1e-9


@full
@pytest.mark.parametrize(
    "levels",
    [
        {"a": "p1", "b": {"c": "p2", "d": ["stress", "u", "rotation", "flux1", "flux2"]}},
        {"a": ["flux1", "flux2", "p1", "p2"], "b": ["stress", "u", "rotation"]},
        {
            "mechanics": {"u": "u", "rest": ["stress", "rotation"]},
            "flow": {"fluxes": ["flux1", "flux2"], "pressures": ["p1", "p2"]},
        },
    ],
)
@pytest.mark.parametrize("with_map", [False, True])
def test_any_tree_of_levels(levels, with_map):
    given = own_forms.arguments_of("networks") | {"levels": levels}
    assert_agree(given if with_map else given | {"preconditioner": None}, ["schur"])


@full
@pytest.mark.parametrize("element", ["peers", "afw"])
@pytest.mark.parametrize(("dimension", "sizes"), [(2, (8, 64)), (3, (4, 8))])
def test_retyped_biot_takes_few_iterations_on_any_mesh_and_for_any_lame(element, dimension, sizes):
    def iterations(cells, lame):
        mesh = (fd.UnitSquareMesh if dimension == 2 else fd.UnitCubeMesh)(*[cells] * dimension)
        return solve(biot(mesh, 0, element, fd.Constant(lame)), "iterative")["linear_iterations"]

    for lame in (1, 1e8):
        coarse, fine = (iterations(cells, lame) for cells in sizes)
        assert fine <= min(60, 1.25 * coarse), (lame, coarse, fine)
