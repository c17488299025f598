"""The studies biot-square and biot-cube as a user would type them, with only `hybridize` added.

The flux's condition is a `DirichletBC`, as with --set multiplier=none.
"""

from math import prod
from typing import Any

import firedrake as fd
from firedrake import div, dot, grad, inner, tr
from ufl.core.expr import Expr

from threefold.problems import VariationalProblem
from threefold.studies import ConvergenceStudy


def skew_tensor(entries: Expr) -> Expr:
    if not entries.ufl_shape:
        return fd.as_tensor([[0, entries], [-entries, 0]])
    x, y, z = entries
    return fd.as_tensor([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def spaces_of(mesh: fd.MeshGeometry, element: str, k: int) -> dict[str, Any]:
    """PEERS has the curls of bubbles in the strain and the stress, as fields of their own."""
    d, vectors = mesh.geometric_dimension, fd.VectorFunctionSpace
    peers, rotations = element == "peers", fd.FunctionSpace if d == 2 else vectors
    spaces = {
        "flux": fd.FunctionSpace(mesh, "RT", k + 1),
        "strain": fd.TensorFunctionSpace(mesh, "DG", k if peers else k + 1),
        "pressure": fd.FunctionSpace(mesh, "DG", k),
        "stress": vectors(mesh, "RT" if peers else "BDM", k + 1),
        "displacement": vectors(mesh, "DG", k),
        "rotation": rotations(mesh, "CG", k + 1) if peers else rotations(mesh, "DG", k),
    }
    bubbles = (vectors if d == 2 else fd.TensorFunctionSpace)(mesh, "B", d + 1 + k)
    return spaces | dict.fromkeys(["strain_bubble", "stress_bubble"] * peers, bubbles)


def fields_of(parts: tuple[Expr, ...]) -> tuple[Expr, ...]:
    """eta, xi, p, sigma, div sigma, u and gamma, from the parts of a mixed function."""
    eta, xi, p, sigma, u, gamma, *bubbles = parts
    curls = [fd.as_tensor([fd.curl(rows[i]) for i in range(len(u))]) for rows in bubbles]
    xi_bubble, sigma_bubble = curls or [fd.zero(*xi.ufl_shape)] * 2
    return eta, xi + xi_bubble, p, sigma + sigma_bubble, div(sigma), u, skew_tensor(gamma)


def biot(mesh: fd.MeshGeometry, k: int, element: str, lame: Expr) -> VariationalProblem:
    spaces = spaces_of(mesh, element, k)
    space = fd.MixedFunctionSpace(list(spaces.values()))
    solution, x, n = fd.Function(space), fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh)
    eta, xi, p, sigma, div_sigma, u, gamma = fields_of(fd.split(solution))
    chi, rho, q, tau, div_tau, v, delta = fields_of(fd.TestFunctions(space))
    mu, alpha, c0, kappa = fd.Constant(1), fd.Constant(0.1), fd.Constant(0.1), fd.exp(prod(x))

    def stress(xi: Expr, p: Expr) -> Expr:
        return 2 * mu * xi + (lame * tr(xi) - alpha * p) * fd.Identity(len(x))

    # Its divergence falls as 1 / lame, so the stress stays bounded.
    swirl = [fd.sin(x[0]) * fd.cos(x[1]), -fd.cos(x[0]) * fd.sin(x[1]), 0][: len(x)]
    u_exact = (fd.as_vector(swirl) + x * x[0] / lame) / 10
    p_exact = prod(fd.sin(fd.pi * each) for each in x)
    sigma_exact, eta_exact = stress(fd.sym(grad(u_exact)), p_exact), kappa * grad(p_exact)
    source = c0 * p_exact + alpha * div(u_exact) - div(eta_exact)
    held, loaded = (1, 3, 5)[: len(x)], (2, 4, 6)[: len(x)]
    solid = inner(stress(xi, p) - sigma, rho) - inner(xi + gamma, tau) - inner(sigma, delta)
    solid -= dot(u, div_tau) + dot(div_sigma, v)
    flow = p * div(chi) + (div(eta) - c0 * p - alpha * tr(xi)) * q
    data = dot(eta, chi) / kappa + dot(div(sigma_exact), v) + source * q
    form = (solid + flow) * fd.dx + data * fd.dx(degree=2 * k + 4)
    ds = fd.ds(degree=2 * k + 4)
    form += dot(u_exact, fd.TestFunctions(space)[3] * n) * ds(held)
    form -= p_exact * dot(chi, n) * ds(loaded)
    return VariationalProblem(
        form == 0,
        solution,
        list(spaces),
        bcs=[
            fd.DirichletBC(space.sub(0), eta_exact, held),
            fd.DirichletBC(space.sub(3), sigma_exact, loaded),
        ],
        exact={"flux": eta_exact, "pressure": p_exact, "displacement": u_exact},
        hybridize=["stress", "flux"],
    )


STUDY = ConvergenceStudy(
    mesh=lambda cells: fd.UnitCubeMesh(cells, cells, cells),
    problem=biot,
    parameters={"element": "peers", "lame": 1.0},
    cells=2,
)
