"""Takes a hydrostatic pressure out of the data, and puts it back into the results.

The scheme's stress cannot hold a linear pressure, so gravity alone would stir a fluid at rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from threefold.problems.declaration.problem import FacetIntegrals
from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.fem.integrals import integrals
from threefold.problems.fem.recovery import Potential
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.parallel import total

from .interface import Subdomains


@dataclass(frozen=True)
class Hydrostatics:
    """The pressure `weight` . (x - `origin`). Without a weight it adds no term to any form."""

    weight: np.ndarray | None = None
    origin: np.ndarray | float = 0.0

    @classmethod
    def under(cls, domains: Subdomains, body_force: Expr) -> "Hydrostatics":
        """That of the fluid's mean body force, zero at the porous part's centroid. Collective."""
        wet, dry = domains.fluid, domains.porous
        force = np.array(integrals(wet.geometry, list(body_force), 2))
        moment = total(dry.mesh.comm, dry.cell_volumes[:, None] * dry.centroids)
        return cls(force / wet.length**wet.dimension, moment / dry.length**dry.dimension)

    @property
    def has_weight(self) -> bool:
        return self.weight is not None and bool(self.weight.any())

    def pressure(self, side: Domain) -> Expr:
        if self.weight is None:
            return fd.zero()
        offset = fd.SpatialCoordinate(side.mesh) - fd.Constant(self.origin)
        return fd.dot(fd.Constant(self.weight), offset)

    def less_weight(self, force: Expr | None) -> Expr | None:
        """The part of a body force that this pressure does not balance."""
        if self.weight is None:
            return force
        return _plus(force, -fd.Constant(self.weight))

    def on_fluid(self, wet: Domain, conditions: Sequence[Condition]) -> Sequence[Condition]:
        """The same conditions, on the pseudostress without this pressure."""
        traction = self.pressure(wet) * wet.geometry.normal
        return [
            each
            if each.given is Given.TRACE or self.weight is None
            else replace(each, normal_component=_plus(each.normal_component, traction))
            for each in conditions
        ]

    def on_porous(self, dry: Domain, conditions: Sequence[Condition]) -> Sequence[Condition]:
        """The same conditions, on the pore pressure without this one."""
        return [
            each if each.trace is None else replace(each, trace=each.trace - self.pressure(dry))
            for each in conditions
        ]

    def raised(self, dry: Domain, pore_pressure: Potential) -> Potential:
        """The pore pressure with this one put back."""
        if self.weight is None:
            return pore_pressure
        gradient = pore_pressure.gradient + fd.Constant(self.weight)
        return replace(pore_pressure, gradient=gradient, offset=self.pressure(dry))

    def added_to(self, side: Domain, without: FacetIntegrals) -> FacetIntegrals:
        """A part's boundary integrals, with this pressure's share put back."""
        if self.weight is None:
            return without
        facets = side.facets
        pressure = (facets.centroids - self.origin) @ self.weight * facets.areas
        added = {"mean_pressure": pressure, "force": -pressure[:, None] * facets.normals}
        return {key: value + added.get(key, 0) for key, value in without.items()}


def _plus(given: Expr | None, added: Expr) -> Expr:
    return added if given is None else given + added
