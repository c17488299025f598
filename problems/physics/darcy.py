"""Darcy's flow in mixed form, with a flux in RT_k and a discontinuous pressure.

q = -K (grad p - w)        div q = g
"""

from dataclasses import dataclass, replace

import firedrake as fd
from firedrake import dot
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.declaration.balances import Balance, balance_size
from threefold.problems.declaration.measured import NEGLIGIBLE, Measured
from threefold.problems.declaration.problem import FacetIntegrals
from threefold.problems.fem.conditions import Pair
from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.fem.recovery import Potential
from threefold.problems.fem.tensors import magnitude
from threefold.problems.mesh.domain import Domain

from .drains import Drains
from .given_pressure import GivenPressure


def darcy_fields(domain: Domain, k: int, flux: str, pressure: str) -> tuple[Field, Field]:
    """The flux and the pressure, of degree k and with these names.

    In a body of revolution the flux is in BDM_k+1, which holds the radius times any P_k. With RT_k
    it would lose an order at the axis.
    """
    family = "BDM" if domain.axisymmetric else "RT"
    return (
        Field(flux, (fd.FunctionSpace(domain.mesh, family, k + 1),), domain.geometry.unweighted),
        Field(pressure, (fd.FunctionSpace(domain.mesh, "DG", k),)),
    )


@dataclass(frozen=True)
class Darcy:
    """The flow's terms. The `pair` is on the flux, and its trace has the pressure's name.

    The unknown is `sign` times the flux q, since the papers differ. So is the pair's weight.
    """

    domain: Domain
    unknowns: Unknowns
    pair: Pair
    mobility: Expr  # K, a scalar or a symmetric tensor
    source: Expr  # g
    degree: int  # of the quadrature for data
    fluid_weight: Expr | None = None  # w
    # On the boundary: p is the given trace plus this times the outward flux.
    resistance: Expr | None = None
    sign: int = 1
    drains: Drains | None = None  # by which the flux must have been enriched
    given: GivenPressure | None = None

    @property
    def flux(self) -> Expr:
        """Darcy's flux q."""
        return self.sign * self.unknowns.value(self.pair.field)

    @property
    def pressure(self) -> tuple[Expr, Expr]:
        """p and its test function, for any equation but that of a given pressure."""
        unknown = self.unknowns.with_test(self.pair.trace)
        return self.given.elsewhere(*unknown) if self.given else unknown

    @property
    def divergence(self) -> tuple[Expr, Expr]:
        """div q and div v"""
        div_q, div_v = map(self.domain.geometry.div_of_weighted, self._weighted)
        return div_q, div_v

    @property
    def _weighted(self) -> list[Expr]:
        """q and v, times the weight of the geometry."""
        parts = self.unknowns.parts(self.pair.field)
        return [self.sign * (self.drains.whole(*own) if self.drains else own[0]) for own in parts]

    @property
    def slope(self) -> Expr:
        """The pressure's fall, -grad p = q / K - w."""
        q, mobility = self.flux, self.mobility
        slope = fd.inv(mobility) * q if mobility.ufl_shape else q / mobility
        return slope if self.fluid_weight is None else slope - self.fluid_weight

    @property
    def _flux_potential(self) -> Expr:
        """K p, which over a length is the size of the flux that the pressure could drive."""
        return self.mobility * self.unknowns.value(self.pair.trace)

    @property
    def noise(self) -> Expr:
        """A flux that is negligible beside what the pressure could drive across the body."""
        return NEGLIGIBLE * magnitude(self._flux_potential) / fd.Constant(self.domain.diameter)

    def equations(self) -> Form:
        """(q / K - w, v) - (p, div v) - (r, div q), where v and r test q and p."""
        geometry, q, v = self.domain.geometry, self.flux, self.unknowns.test(self.pair.field)
        v, (p, r) = self.sign * v, self.pressure
        form = dot(self.slope, v) * geometry.dx(self.degree)
        div_q, div_v = self.divergence
        form -= (p * div_v + r * div_q) * geometry.dx()
        if self.resistance is not None:
            n = geometry.normal
            form += self.resistance * dot(q, n) * dot(v, n) * geometry.ds(self.degree + 1)
        if self.drains:
            form += self.drains.equations(*self.unknowns.parts(self.pair.field))
        return form

    def load(self) -> Form:
        """(g, r)"""
        return self.source * self.pressure[1] * self.domain.geometry.dx(self.degree)

    def drains_load(self) -> Form | None:
        """The term of the drains' pressures, which is on facets between cells."""
        return self.drains.load(self._weighted[1], self.degree + 1) if self.drains else None

    def balance(self) -> Balance:
        """The balance of mass, whose defect is what leaves less the source."""
        size = balance_size(self.domain, self.flux, self._flux_potential, self.source)
        defect = self.divergence[0] - self.source
        return Balance(self.given.outside * defect if self.given else defect, size)

    def potential(self) -> Potential:
        """The pressure, to be recovered. A leaky wall does not give its value. Collective."""
        conditions = self.pair.conditions
        if self.resistance is not None:
            tight = self.domain.facets.integral(self.resistance, 0) == 0
            conditions = [replace(each, facets=each.facets & tight) for each in conditions]
        degree, inside = self.unknowns.degree(self.pair.trace), self.drains and self.drains.given
        return Potential(degree, -self.slope, conditions, inside=inside or ())

    def measured(self) -> Measured:
        """The pressure of a steady flow. A system adds what it stores."""
        driving = self.slope if self.fluid_weight is None else self.slope + self.fluid_weight
        return Measured(
            field=self.pair.trace,
            stiffness=self.mobility,
            energy=dot(self.flux, driving),
            defect=self.balance().defect,
        )

    def on_facets(self, residual: fd.Cofunction) -> FacetIntegrals:
        """The outward flux and the pressure. Collective."""
        pair, unknowns = self.pair, self.unknowns
        pressure = pair.trace_integrals(unknowns.part_of(residual, pair.field))[:, 0]
        if self.resistance is not None:
            drop = self.resistance * dot(self.flux, self.domain.geometry.normal)
            pressure += self.domain.facets.integral(drop, 2 * pair.space.ufl_element().degree() + 2)
        flux = self.sign * pair.normal_integrals(unknowns.function(pair.field))[:, 0]
        return {"flux": flux, "mean_pressure": pressure}
