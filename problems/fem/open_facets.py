"""Conditions that leave out what the flow carries across the boundary.

A pseudostress holds a convective term, so a true traction makes its normal component depend on
the trace. On such facets the trace becomes an unknown, and the condition its equation. So it does
where a flux is proportional to the trace, as through a convective wall.
"""

from collections.abc import Sequence

import firedrake as fd
from firedrake import dot, inner
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.mesh.domain import Domain
from threefold.problems.support.parallel import anywhere

from .conditions import Condition, Given, Pair
from .fields import Field, Unknowns
from .multiplier import FacetMultiplier


class OpenFacets:
    """Takes the conditions that are `without_convection`, and leaves the `others` to a Pair.

    If there are such facets, `fields` has their trace, which is called `name` and is of degree k.
    """

    def __init__(
        self, name: str, domain: Domain, conditions: Sequence[Condition], k: int, vector: bool
    ) -> None:
        self._name, self._facets = name, domain.facets
        self._shape = (domain.dimension,) if vector else ()
        self._open = [condition for condition in conditions if condition.without_convection]
        self.others = [condition for condition in conditions if not condition.without_convection]
        self.mask = domain.union(condition.facets for condition in self._open)
        self.fields: list[Field] = []
        if anywhere(domain.mesh.comm, self.mask):
            multiplier = FacetMultiplier(domain, self.mask, k, vector)
            self.fields = [Field(name, (multiplier.space,), subspace=multiplier)]
        self.names = [field.name for field in self.fields]

    def trace(self, unknowns: Unknowns) -> Expr:
        """The trace on the open facets and on those where it is given. It is zero elsewhere."""
        known = [(c.facets, c.trace) for c in self.others if c.given is Given.TRACE]
        known += [(self.mask, unknowns.value(name)) for name in self.names]
        pieces = (self._facets.on(mask, value) for mask, value in known if value is not None)
        return sum(pieces, fd.zero(*self._shape))

    def terms(self, unknowns: Unknowns, pair: Pair, carrier: Expr, degree: int) -> Form | int:
        """The terms that give the pair's field plus trace (x) `carrier` its normal data."""
        if not self.fields:
            return 0
        flux, flux_test = unknowns.with_test(pair.field)
        trace, test = unknowns.with_test(self._name)
        n = self._facets.geometry.normal
        defect = dot(flux, n) + trace * dot(carrier, n)
        for condition in self._open:
            if condition.normal_component is not None:
                defect -= self._facets.on(condition.facets, condition.normal_component)
            if condition.transfer is not None:
                excess = trace - condition.trace
                defect += self._facets.on(condition.facets, condition.transfer * excess)
        integrand = inner(dot(flux_test, n), trace) + inner(defect, test)
        ds = self._facets.geometry.ds(degree)
        return pair.weight * self._facets.on(self.mask, integrand) * ds
