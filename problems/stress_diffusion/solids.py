"""The two schemes for the solid in which a species diffuses.

The paper's, (2.8) and (3.21), needs the displacement on the whole boundary:

    sigma = mu grad u + (lambda + mu) div u I        -div sigma = f

    pseudostress   sigma  RT_k rows
    displacement   u      discontinuous P_k

It splits off the mean of tr sigma and adds it back. For a finite lambda that changes nothing, so
sigma is sought whole. That sigma has the divergence of the stress only if mu is constant. So here
it is the stress less mu_0 (grad u' - div u I), which has no divergence for a constant mu_0. It is
the paper's where mu = mu_0.

The other is physics/mixed_solid.py, which takes any condition, and a swelling.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import firedrake as fd
from firedrake import dev, dot, inner, skew, sym, tr
from ufl import Form
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from threefold.problems.declaration.hints import Block, Hybridisation, Levels
from threefold.problems.declaration.measured import NEGLIGIBLE, Measured
from threefold.problems.declaration.problem import FacetIntegrals
from threefold.problems.fem.conditions import Condition, Pair
from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.fem.tensors import magnitude, resized
from threefold.problems.mesh.domain import Domain
from threefold.problems.physics.body import Body
from threefold.problems.physics.incompressibility import pressure_mode
from threefold.problems.physics.mixed_solid import SOLID_LEVELS, MixedSolid
from threefold.problems.physics.rigid_motions import moving_rigidly


@dataclass(frozen=True)
class Solid:
    """Hooke's law, in terms of the pseudostress."""

    lame: Expr  # lambda
    shear: Expr  # mu
    least_shear: Expr  # mu_0, a constant

    def pseudostress(self, gradient: Expr) -> Expr:
        """The pseudostress of a displacement's gradient. It is (2.4) where mu = mu_0."""
        spherical = self.lame * tr(gradient) * fd.Identity(gradient.ufl_shape[0])
        return 2 * self.shear * sym(gradient) + spherical - self.divergence_free(gradient)

    def gradient(self, sigma: Expr) -> Expr:
        """The displacement's gradient that has this pseudostress, (2.6)."""
        n, mu, mu_0 = sigma.ufl_shape[0], self.shear, self.least_shear
        spherical = tr(sigma) / (n * (n * self.lame + 2 * mu + (n - 1) * mu_0))
        deviator = dev(sym(sigma)) / (2 * mu - mu_0) + skew(sigma) / mu_0
        return deviator + spherical * fd.Identity(n)

    def stress(self, sigma: Expr) -> Expr:
        """Cauchy's stress, (2.7)."""
        return sigma + self.divergence_free(self.gradient(sigma))

    def out_of_plane(self, sigma: Expr) -> dict[str, Expr]:
        """The zz entries of the stress and of the pseudostress in plane strain."""
        dilation = tr(self.gradient(sigma))
        return {
            "stress": self.lame * dilation,
            "pseudostress": (self.lame + self.least_shear) * dilation,
        }

    def divergence_free(self, gradient: Expr) -> Expr:
        """The stress less the pseudostress."""
        return self.least_shear * (gradient.T - tr(gradient) * fd.Identity(gradient.ufl_shape[0]))


class SolidScheme(Protocol):
    """A solid's terms. They take `unknowns` that have its `fields`, and the concentration `phi`."""

    fields: Sequence[Field]
    pair: Pair
    levels: Levels

    def equations(self, unknowns: Unknowns, phi: Expr) -> Form:
        """All but the terms of the forces that the whole scheme has."""

    def outputs(self, unknowns: Unknowns, phi: Expr) -> dict[str, Expr]:
        """The pseudostress, the stress and the displacement, with any hoop entries."""

    def out_of_plane(
        self, unknowns: Unknowns, phi: Expr, fields: Mapping[str, Expr]
    ) -> dict[str, Expr]:
        """The zz entries of the first two, in plane strain."""

    def gradient(self, unknowns: Unknowns) -> Expr:
        """The displacement's."""

    def divergence(self, unknowns: Unknowns) -> Expr:
        """The stress's."""

    def measured(self, unknowns: Unknowns) -> Measured:
        """The displacement, whose defect is yet to be given."""

    def forces(self, unknowns: Unknowns) -> FacetIntegrals:
        """The force on each boundary facet. Collective."""

    def hybridisation(self, unknowns: Unknowns, **scalars: Block) -> Hybridisation:
        """With the stiff mode, called pressure, among the `scalars`."""


class PapersSolid:
    """The paper's `SolidScheme`, of degree k. Boundary data are integrated by a `rule`."""

    def __init__(
        self, domain: Domain, k: int, law: Solid, conditions: Sequence[Condition], rule: int
    ) -> None:
        self._domain, self._law, self._rule, mesh = domain, law, rule, domain.mesh
        stress = Field("pseudostress", (fd.VectorFunctionSpace(mesh, "RT", k + 1),))
        self.fields: Sequence[Field] = [
            stress,
            Field("displacement", (fd.VectorFunctionSpace(mesh, "DG", k),)),
        ]
        self.pair = Pair(stress, "displacement", 1.0, domain.facets, conditions, rule)
        self.levels: Levels = {"displacement": ["displacement"], "pseudostress": ["pseudostress"]}

    def equations(self, unknowns: Unknowns, phi: Expr) -> Form:
        """Minus a(sigma, tau) + b(tau, u) + b(sigma, v): (3.17) to (3.19)."""
        (sigma, tau), (u, v) = map(unknowns.with_test, ("pseudostress", "displacement"))
        geometry = self._domain.geometry
        a = inner(self._law.gradient(sigma), tau)
        b = dot(u, geometry.div(tau)) + dot(v, geometry.div(sigma))
        return -(a + b) * geometry.dx()

    def outputs(self, unknowns: Unknowns, phi: Expr) -> dict[str, Expr]:
        sigma, u = map(unknowns.value, ("pseudostress", "displacement"))
        return {"pseudostress": sigma, "displacement": u, "stress": self._law.stress(sigma)}

    def out_of_plane(
        self, unknowns: Unknowns, phi: Expr, fields: Mapping[str, Expr]
    ) -> dict[str, Expr]:
        return self._law.out_of_plane(fields["pseudostress"])

    def gradient(self, unknowns: Unknowns) -> Expr:
        return self._law.gradient(unknowns.value("pseudostress"))

    def divergence(self, unknowns: Unknowns) -> Expr:
        return self._domain.geometry.div(unknowns.value("pseudostress"))

    def measured(self, unknowns: Unknowns) -> Measured:
        sigma, u = map(unknowns.value, ("pseudostress", "displacement"))
        shear = self._law.shear
        energy, noise = inner(sigma, sigma) / shear, NEGLIGIBLE * magnitude(u)
        return Measured(field="displacement", stiffness=shear, energy=energy, noise=noise)

    def forces(self, unknowns: Unknowns) -> FacetIntegrals:
        facets, geometry = self._domain.facets, self._domain.geometry
        force = unknowns.value("pseudostress") * geometry.normal
        for condition in self.pair.conditions:
            if condition.trace is not None and extract_domains(condition.trace):
                rest = self._law.divergence_free(geometry.grad(condition.trace))
                force += facets.on(condition.facets, rest * geometry.normal)
        return facets.integrals({"force": force}, self._rule)

    def hybridisation(self, unknowns: Unknowns, **scalars: Block) -> Hybridisation:
        return Hybridisation(
            {"displacement": ["displacement"], **scalars},
            pressure_mode(unknowns.test("pseudostress"), self._law.shear, False),
            moving_rigidly(self._domain.geometry, "displacement"),
        )


class SwellingSolid:
    """The mixed solid as a `SolidScheme`. A unit of concentration adds the strain `swelling` I.

    It swells across the plane too, where plane strain holds it back.
    """

    def __init__(self, body: Body, law: Solid, swelling: Expr) -> None:
        """The `law` only defines the pseudostress."""
        self.body, self._law, self._swelling = body, law, swelling
        self.fields: Sequence[Field] = list(body.fields)
        self.pair, self.levels = body.pair, SOLID_LEVELS
        self._solids: dict[Unknowns, MixedSolid] = {}

    def terms(self, unknowns: Unknowns, phi: Expr) -> MixedSolid:
        """The mixed solid for some unknowns, which always go with the same concentration."""
        pushing = self._swelling * phi * self.body.law.stress(fd.Identity(3))
        return self._solids.setdefault(unknowns, MixedSolid(self.body, unknowns, swelling=pushing))

    def equations(self, unknowns: Unknowns, phi: Expr) -> Form:
        return self.terms(unknowns, phi).equations()

    def outputs(self, unknowns: Unknowns, phi: Expr) -> dict[str, Expr]:
        solid = self.terms(unknowns, phi)
        sigma, size = solid.whole("stress")[0], solid.geometry.tensor_size
        gradient = solid.strain + resized(unknowns.value("rotation"), size)
        pseudostress = sigma - self._law.divergence_free(gradient)
        u = unknowns.value("displacement")
        return {"pseudostress": pseudostress, "displacement": u, "stress": sigma}

    def out_of_plane(
        self, unknowns: Unknowns, phi: Expr, fields: Mapping[str, Expr]
    ) -> dict[str, Expr]:
        solid = self.terms(unknowns, phi)
        zz = solid.out_of_plane(solid.outputs())["stress"]
        dilation = tr(unknowns.value("strain"))
        return {"stress": zz, "pseudostress": zz + self._law.least_shear * dilation}

    def gradient(self, unknowns: Unknowns) -> Expr:
        return self._solids[unknowns].potential().gradient

    def divergence(self, unknowns: Unknowns) -> Expr:
        return self._solids[unknowns].divergence[0]

    def measured(self, unknowns: Unknowns) -> Measured:
        return self._solids[unknowns].measured()

    def forces(self, unknowns: Unknowns) -> FacetIntegrals:
        return self.body.supports.forces(unknowns, self.pair)

    def hybridisation(self, unknowns: Unknowns, **scalars: Block) -> Hybridisation:
        solid = self._solids.get(unknowns) or MixedSolid(self.body, unknowns)
        return Hybridisation(
            {"displacement": solid.traces, **scalars},
            solid.stiff_mode("pressure"),
            moving_rigidly(solid.geometry, "displacement"),
        )
