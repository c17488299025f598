"""Theta of (5.14): the L2 projection on the tensors with RT_k rows that have no divergence."""

import firedrake as fd
from firedrake import div, dot, inner
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Pair
from threefold.problems.mesh.domain import Domain
from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.declaration.problem import Problem, Reduction
from threefold.problems.mesh.quadrature import cell_measure, data_degree


def projection(domain: Domain, k: int, zeta: Expr) -> Problem:
    """Its `pseudostress` is Theta(zeta); the multiplier `displacement` removes the divergence."""
    mesh, degree = domain.mesh, data_degree(domain.dimension, k)
    stress = Field("pseudostress", (fd.VectorFunctionSpace(mesh, "RT", k + 1),))
    unknowns = Unknowns(stress, Field("displacement", (fd.VectorFunctionSpace(mesh, "DG", k),)))
    (sigma, tau), (u, v) = map(unknowns.with_test, unknowns.fields)
    return Problem(
        mesh=mesh,
        unknowns=unknowns,
        residual=-(inner(sigma, tau) + dot(u, div(tau)) + dot(v, div(sigma))) * fd.dx,
        load=inner(zeta, tau) * cell_measure(mesh, degree),
        pairs=[Pair(stress, "displacement", 1.0, domain.facets, [], degree)],
        quadrature=degree,
        outputs={"pseudostress": sigma},
        levels={"displacement": ["displacement"], "pseudostress": ["pseudostress"]},
        reduction=Reduction(["displacement"]),
        symmetric=True,
    )
