"""Where no boundary fixes a potential, the sources and the given fluxes must cancel."""

from collections.abc import Iterable, Sequence

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.mesh.domain import Domain
from threefold.problems.fem.integrals import integrals, modulus
from threefold.problems.support.parallel import total
from threefold.solvers.algebra.null_space import strongest

from .section import Section

# Data balance if what is left is below this share of their size.
BALANCED = 1e-6
DEGREE = 8  # of the quadrature that tests it
Term = tuple[float, float]  # a signed total, and the size of what was summed


def through_traces(domain: Domain, conditions: Iterable[Condition], weight: Expr = 1) -> list[Term]:
    """The volume that given velocities or displacements carry out."""
    n = fd.FacetNormal(domain.mesh)
    return [
        _over_facets(
            domain, each.facets, weight * fd.dot(each.trace, n), weight * modulus(each.trace)
        )
        for each in conditions
        if each.trace is not None
    ]


def through_fluxes(domain: Domain, conditions: Iterable[Condition], sign: float = 1) -> list[Term]:
    fluxes = [(each.facets, each.normal_component) for each in conditions]
    terms = [
        _over_facets(domain, mask, flux, abs(flux)) for mask, flux in fluxes if flux is not None
    ]
    return [(sign * net, size) for net, size in terms]


def from_source(domain: Domain, source: Expr) -> list[Term]:
    net, size = integrals(domain.mesh, [source, abs(source)], DEGREE)
    return [(-net, size)]


def summed(terms: Sequence[Term]) -> Term:
    return tuple(np.sum([(0.0, 0.0), *terms], axis=0))


def refuse_net_outflow(case: Section, terms: Sequence[Term], unknown: str, advice: str) -> None:
    net, size = summed(terms)
    if abs(net) > BALANCED * size:
        raise case.error(
            "boundary",
            f"nothing fixes the {unknown}, so what enters must leave, but the net flux out, "
            f"less any source, is {net:.6g}; balance it, or {advice}",
        )


def pin(domain: Domain, among: np.ndarray, trace: Expr | None = None) -> Condition:
    """On a facet that no partition affects: the lowest along a direction that few meshes have."""
    heights = domain.facets.centroids @ [1, np.pi / 10, np.e / 20][: domain.dimension]
    return Condition(
        strongest(domain.mesh.comm, np.where(among, -heights, -np.inf)), Given.PIN, trace
    )


def _over_facets(domain: Domain, mask: np.ndarray, value: Expr, size: Expr) -> Term:
    both = domain.facets.integrals({"both": fd.as_vector([value, size])}, DEGREE)["both"]
    return tuple(total(domain.mesh.comm, both[mask]))
