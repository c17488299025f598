"""Theta of (5.14): the L2 projection on the tensors with RT_k rows that have no divergence."""

from functools import partial

import firedrake as fd
from firedrake import dot, inner
from ufl.core.expr import Expr

from threefold.problems.declaration.hints import Hints, Hybridisation
from threefold.problems.declaration.problem import Outputs, Part, Problem
from threefold.problems.declaration.stability import in_natural_norms
from threefold.problems.fem.conditions import Pair
from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.quadrature import data_degree


def projection(domain: Domain, k: int, zeta: Expr) -> Problem:
    """Its `pseudostress` is Theta(zeta); the multiplier `displacement` removes the divergence."""
    mesh, degree = domain.mesh, data_degree(domain.dimension, k)
    stress = Field("pseudostress", (fd.VectorFunctionSpace(mesh, "RT", k + 1),))
    unknowns = Unknowns(stress, Field("displacement", (fd.VectorFunctionSpace(mesh, "DG", k),)))
    (sigma, tau), (u, v) = map(unknowns.with_test, unknowns.fields)
    div, dx = domain.geometry.div, domain.geometry.dx
    part = Part(
        domain=domain,
        unknowns=unknowns,
        equations=-(inner(sigma, tau) + dot(u, div(tau)) + dot(v, div(sigma))) * dx(),
        load=inner(zeta, tau) * dx(degree),
        pairs=[Pair(stress, "displacement", 1.0, domain.facets, [], degree)],
        quadrature=degree,
        outputs=Outputs(fields={"pseudostress": sigma}),
    )
    levels = {"displacement": ["displacement"], "pseudostress": ["pseudostress"]}
    hints = Hints(levels=levels, hybridisation=Hybridisation(["displacement"]), symmetric=True)
    stability = partial(in_natural_norms, domain.geometry, unknowns, [["displacement"]])
    return Problem(parts=[part], hints=hints, stability=stability)
