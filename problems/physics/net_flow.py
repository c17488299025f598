"""Where no boundary fixes a potential, the sources and the given fluxes must cancel.

Every function here is collective.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Condition
from threefold.problems.fem.integrals import integrals
from threefold.problems.fem.tensors import magnitude
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.errors import PosingError
from threefold.problems.support.parallel import total

# Data balance if what is left is below this share of their size.
BALANCED = 1e-6
DEGREE = 8  # of the quadrature that tests it


@dataclass(frozen=True)
class Outflow:
    """What leaves a body, with the `size` of what was summed before it cancelled."""

    net: float = 0.0
    size: float = 0.0

    def __add__(self, other: "Outflow") -> "Outflow":
        return Outflow(self.net + other.net, self.size + other.size)

    def refuse_unless_zero(self, unknown: str, advice: str) -> None:
        """`unknown` is the potential that nothing fixes, and `advice` says how to fix it."""
        if abs(self.net) > BALANCED * self.size:
            raise PosingError(
                "boundary",
                f"nothing fixes the {unknown}, so what enters must leave, but the net flux out, "
                f"less any source, is {self.net:.6g}; balance it, or {advice}",
            )


def through_traces(domain: Domain, conditions: Iterable[Condition], weight: Expr = 1) -> Outflow:
    """The volume that given velocities or displacements carry out."""
    n, outflow = domain.geometry.normal, Outflow()
    for each in conditions:
        if (u := each.trace) is not None:
            outflow += _over(domain, each.facets, weight * fd.dot(u, n), weight * magnitude(u))
    return outflow


def through_fluxes(domain: Domain, conditions: Iterable[Condition], sign: float = 1) -> Outflow:
    """What given normal components carry out, if they are `sign` times the outward flux."""
    outflow = Outflow()
    for each in conditions:
        if (flux := each.normal_component) is not None:
            outflow += _over(domain, each.facets, flux, abs(flux))
    return Outflow(sign * outflow.net, outflow.size)


def from_source(domain: Domain, source: Expr) -> Outflow:
    """A source, as a negative outflow."""
    net, size = integrals(domain.geometry, [source, abs(source)], DEGREE)
    return Outflow(-net, size)


def _over(domain: Domain, facets: np.ndarray, value: Expr, size: Expr) -> Outflow:
    both = domain.facets.integral(fd.as_vector([value, size]), DEGREE)
    return Outflow(*total(domain.mesh.comm, both[facets]))
