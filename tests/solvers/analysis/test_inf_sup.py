"""Inf-sup constants, against closed forms and dense computations of their definition."""

import firedrake as fd
import numpy as np
import pytest
import scipy.linalg
from firedrake import div, dot, dx, grad, inner

from plain_forms import darcy, poisson, stokes
from support import posed, posed_study, results, run_here, threefold
from threefold.problems import InputError
from threefold.solvers import inf_sup
from threefold.solvers.algebra.mixed_system import MixedSystem
from threefold.solvers.analysis.inf_sup_constants import inf_sup_constants

SECOND = "boundary_pressure_stress"


def dense(form):
    return fd.assemble(form, mat_type="aij").petscmat.convert("dense").getDenseArray().copy()


def singular_values(b, of_rows, of_columns):
    """Of a bilinear form between two spaces with these scalar products, the least first."""
    left, right = map(np.linalg.cholesky, (of_rows, of_columns))
    return scipy.linalg.svdvals(np.linalg.solve(left, np.linalg.solve(right, b.T).T))[::-1]


def constants_by_mesh(folder, *words):
    assert run_here("study", *words, "--inf-sup", "--output", folder) == 0
    return results(folder)["rows"]


@pytest.mark.parametrize(("sealed", "eigenvalue"), [(False, 2 * np.pi**2), (True, np.pi**2)])
def test_mixed_poisson_has_the_constant_of_the_laplacians_first_eigenvalue(sealed, eigenvalue):
    """beta^2 = m / (1 + m), for the Dirichlet or the first nonzero Neumann eigenvalue m."""
    expected = np.sqrt(eigenvalue / (1 + eigenvalue))
    assert inf_sup(darcy(16, sealed)) == {"pressure": pytest.approx(expected, rel=1e-4)}


@pytest.mark.full
@pytest.mark.parametrize("real", [False, True])
def test_taylor_hood_against_a_dense_computation(real):
    """Its two least singular values are 1% apart, and the start all but misses the first."""
    mesh = fd.UnitSquareMesh(4, 4)
    spaces = fd.VectorFunctionSpace(mesh, "CG", 2), fd.FunctionSpace(mesh, "CG", 1)
    (u, p), (v, q) = map(fd.TrialFunction, spaces), map(fd.TestFunction, spaces)
    held = spaces[0].boundary_nodes("on_boundary")
    free = np.setdiff1d(np.arange(spaces[0].dim()), [2 * held, 2 * held + 1])
    h1 = dense((inner(u, v) + inner(grad(u), grad(v))) * dx)[np.ix_(free, free)]
    _, expected, *_ = singular_values(dense(q * div(u) * dx)[:, free], dense(p * q * dx), h1)
    constants = {"pressure": expected} | ({"mean": 1} if real else {})
    assert inf_sup(stokes(real=real)) == pytest.approx(constants, rel=1e-7)


@pytest.mark.full
@pytest.mark.parametrize("degrees", [(1, 1), (1, 0)])
def test_spurious_pressures_make_the_constant_zero(degrees):
    assert inf_sup(stokes(degrees=degrees)) == {"pressure": 0}


@pytest.mark.full
def test_without_multipliers_it_is_the_whole_forms():
    """The Laplacian's in H1 is m / (1 + m)."""
    expected = 2 * np.pi**2 / (1 + 2 * np.pi**2)
    assert inf_sup(poisson(fd.UnitSquareMesh(32, 32))) == {"whole": pytest.approx(expected, 3e-4)}


@pytest.mark.full
def test_a_nonlinear_form_is_refused():
    with pytest.raises(InputError, match="nonlinear"):
        inf_sup(stokes(convection=True))


@pytest.mark.parametrize("element", ["peers", pytest.param("afw", marks=pytest.mark.full)])
@pytest.mark.parametrize("multiplier", ["coarse", "fine"])
def test_biots_three_levels_against_their_kernels_taken_densely(element, multiplier):
    """Lemmas 3.2 to 3.4 of the paper, with bases of the kernels K3 and V."""
    case = posed_study("square", 4, 0, element, biot=0.7, multiplier=multiplier)
    problem, stability = case.problem, case.problem.stability()
    system = MixedSystem(problem, for_splitting=False)
    form, norms, stronger = (
        system.restricted([fd.derivative(each, problem.unknowns.solution)])
        .convert("dense")
        .getDenseArray()
        .copy()
        for each in (problem.parts[0].residual, stability.norms, stability.stronger_norms)
    )
    phi = np.ix_(*[system.blocks["boundary_pressure"]] * 2)
    norms[phi] = norms[phi] @ scipy.linalg.sqrtm(np.linalg.solve(norms[phi], stronger[phi]))
    h, q, x, y = (
        np.eye(len(form))[:, np.concatenate([system.blocks[name] for name in names])]
        for names in (["flux", "strain"], *stability.levels)
    )
    k3 = x @ scipy.linalg.null_space(y.T @ form @ x, rcond=1e-10)
    v = h @ scipy.linalg.null_space(k3.T @ form @ h, rcond=1e-10)
    levels = {"pressure": (q, v), SECOND: (k3, h), "displacement_rotation": (y, x)}
    expected = {
        name: singular_values(a.T @ form @ b, a.T @ norms @ a, b.T @ norms @ b)[0]
        for name, (a, b) in levels.items()
    }
    assert inf_sup_constants(problem, stability) == pytest.approx(expected, rel=1e-5)


@pytest.mark.full
def test_the_augmented_scheme_against_a_dense_computation():
    case = posed("elasticity-triangle", 0)
    problem = case.problem
    (sigma, u), (tau, v) = (
        f(problem.unknowns.space) for f in (fd.TrialFunctions, fd.TestFunctions)
    )
    norms = inner(sigma, tau) + dot(div(sigma), div(tau)) + dot(u, v) + inner(grad(u), grad(v))
    zero, expected, *_ = singular_values(dense(problem.parts[0].jacobian), *[dense(norms * dx)] * 2)
    assert zero < 1e-10  # sigma = I
    assert inf_sup_constants(problem) == {"whole": pytest.approx(expected, 1e-5)}


def test_the_multiplier_on_the_bulks_own_facets_is_exposed(tmp_path):
    def last_row(multiplier):
        words = "biot-square", "--cells", "4,8", "--set", f"multiplier={multiplier}"
        return constants_by_mesh(tmp_path / multiplier, *words)[-1]

    coarse, fine, free = map(last_row, ("coarse", "fine", "fine-free"))
    assert min(coarse["inf_sup"].values()) > 0.25
    assert max(map(abs, coarse["rates"].values())) < 0.1
    assert fine["rates"][SECOND] == pytest.approx(1, abs=0.1)
    assert free["inf_sup"][SECOND] == 0
    assert SECOND in (tmp_path / "fine" / "table.csv").read_text()
    assert (tmp_path / "fine" / "inf-sup.png").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("stress-diffusion-square --cells 2 --inf-sup", "stress-diffusion-square is nonlinear"),
        ("elasticity-triangle --inf-sup --adaptive", "--adaptive: --inf-sup does not solve"),
        ("biot-square --inf-sup --solver lu", "--solver: --inf-sup does not solve"),
        ("biot-square --set multiplier=fine-free", "only for --inf-sup"),
    ],
)
def test_refusals_come_before_any_output(tmp_path, capsys, words, message):
    assert run_here("study", *words.split(), "--output", tmp_path / "out") == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.full
@pytest.mark.parametrize(
    "study", ["biot-square", "biot-square --set multiplier=fine-free", "elasticity-cavity"]
)
def test_a_restart_on_four_ranks_gives_the_same_constants(tmp_path, study):
    whole = constants_by_mesh(tmp_path / "whole", *study.split(), "--cells", "2,3,6")
    constants_by_mesh(tmp_path / "parts", *study.split(), "--cells", "3")
    words = "study", *study.split(), "--cells", "2,3,6", "--restart", "--output", tmp_path / "parts"
    assert run_here(*words) == 2
    threefold(*words, "--inf-sup", ranks=4)
    for row, expected in zip(results(tmp_path / "parts")["rows"], whole, strict=True):
        assert row["inf_sup"] == pytest.approx(expected["inf_sup"], rel=1e-5)
