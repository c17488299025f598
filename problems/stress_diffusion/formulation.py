"""Diffusion in an elastic solid whose stress sets the diffusivity.

Gatica, Inzunza and Sequeira, "A pseudostress-based mixed-primal finite element method for
stress-assisted diffusion problems in Banach spaces", (2.8) and (3.21):

    sigma = mu grad u + (lambda + mu) div u I        -div sigma = f(phi)
    -div(theta(sigma) grad phi) = g(u)

    pseudostress   sigma  RT_k rows
    displacement   u      discontinuous P_k
    concentration  phi    continuous P_k+1

The paper splits off the mean of tr sigma and adds it back. For a finite lambda that changes
nothing, so sigma is sought whole.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import firedrake as fd
from firedrake import dev, div, dot, dx, grad, inner, tr
from ufl import Form
from ufl.core.expr import Expr

from ..conditions import Condition, Essential, Pair
from ..domain import Domain
from ..fields import Field, Unknowns
from ..integrals import modulus
from ..kinematics import moving_rigidly
from ..pressure import pressure_mode
from ..problem import Balance, Levels, Problem, Reduction
from ..quadrature import Rule, cell_measure, data_degree

_SOLID: Levels = {"displacement": ["displacement"], "pseudostress": ["pseudostress"]}


@dataclass(frozen=True)
class Solid:
    lame: Expr  # lambda
    shear: Expr  # mu

    def pseudostress(self, u: Expr) -> Expr:
        """(2.4)"""
        return self.shear * grad(u) + (self.lame + self.shear) * div(u) * fd.Identity(len(u))

    def gradient(self, sigma: Expr) -> Expr:
        """Its inverse, (2.6)."""
        n = sigma.ufl_shape[0]
        return dev(sigma) / self.shear + tr(sigma) * fd.Identity(n) / (n * self._bulk(n))

    def stress(self, sigma: Expr) -> Expr:
        """Cauchy's, (2.7)."""
        n = sigma.ufl_shape[0]
        share = (self.lame + 2 * self.shear) / self._bulk(n)
        return sigma + sigma.T - share * tr(sigma) * fd.Identity(n)

    def _bulk(self, n: int) -> Expr:
        return n * self.lame + (n + 1) * self.shear


@dataclass(frozen=True)
class Laws:
    body_force: Callable[[Expr], Expr]  # f(phi)
    source: Callable[[Expr], Expr]  # g(u)
    diffusivity: Callable[[Expr], Expr]  # theta(sigma), a scalar or a tensor


@dataclass(frozen=True)
class StressDiffusion:
    """The data of a problem. `body_force` and `species` add to the laws' f and g."""

    domain: Domain
    degree: int
    solid: Solid
    laws: Laws
    body_force: Expr
    species: Expr
    solid_conditions: Sequence[Condition]  # u, on the whole boundary
    species_conditions: Sequence[Condition]  # phi; elsewhere nothing crosses
    load_quadrature: Rule | None = None  # if `body_force` or `species` is not smooth

    def problem(self) -> Problem:
        return _Formulation(self).problem()


class _Formulation:
    def __init__(self, data: StressDiffusion) -> None:
        self.data, self.mesh = data, data.domain.mesh
        mesh, k, facets = self.mesh, data.degree, data.domain.facets
        stress = Field("pseudostress", (fd.VectorFunctionSpace(mesh, "RT", k + 1),))
        scalars = fd.FunctionSpace(mesh, "CG", k + 1)
        given = Essential(scalars, facets, data.species_conditions)
        self.unknowns = Unknowns(
            stress,
            Field("displacement", (fd.VectorFunctionSpace(mesh, "DG", k),)),
            Field("concentration", (scalars,), essential=given),
        )
        self.sigma, self.u, self.phi = map(self.unknowns.value, self.unknowns.fields)
        degree = self.quadrature = data_degree(data.domain.dimension, k)
        self.dx_data = cell_measure(mesh, self.quadrature)
        self.pair = Pair(stress, "displacement", 1.0, facets, data.solid_conditions, degree + 1)

    def problem(self) -> Problem:
        data, unknowns, sigma = self.data, self.unknowns, self.sigma
        v, psi = (unknowns.with_test(name)[1] for name in ("displacement", "concentration"))
        force = data.laws.body_force(self.phi) + data.body_force
        stressed = modulus(sigma) + data.solid.shear * modulus(self.u) / fd.Constant(
            data.domain.diameter
        )
        size = stressed / fd.CellDiameter(self.mesh) + modulus(force)
        rule = data.load_quadrature or self.quadrature
        scalars = {"pressure": ["pressure"], "concentration": ["concentration"]}
        return Problem(
            mesh=self.mesh,
            unknowns=unknowns,
            residual=self.elasticity(unknowns) + self.diffusion(unknowns),
            load=(data.species * psi - dot(data.body_force, v)) * cell_measure(self.mesh, rule),
            pairs=[self.pair],
            quadrature=rule,
            outputs={
                "pseudostress": sigma,
                "displacement": self.u,
                "concentration": self.phi,
                "stress": data.solid.stress(sigma),
            },
            balances={"momentum": Balance(div(sigma) + force, size)},
            levels={"diffusion": ["concentration"], "solid": _SOLID},
            reduction=self.reduction(
                unknowns, {"displacement": ["displacement"], "scalars": scalars}
            ),
            iteration="picard",
            fixed_point=self.fixed_point,
        )

    # The scheme, negated to have the signs that the solvers expect. The laws take `self`'s fields:
    # in the whole problem those are unknowns, and in a step of the fixed point the last iterate.

    def elasticity(self, unknowns: Unknowns) -> Form:
        """a(sigma, tau) + b(tau, u) + b(sigma, v) - F_phi(v): (3.17) to (3.20)."""
        (sigma, tau), (u, v) = map(unknowns.with_test, ("pseudostress", "displacement"))
        a = inner(self.data.solid.gradient(sigma), tau)
        b = dot(u, div(tau)) + dot(v, div(sigma))
        return -(a + b) * dx - dot(self.data.laws.body_force(self.phi), v) * self.dx_data

    def diffusion(self, unknowns: Unknowns) -> Form:
        """A_sigma(phi, psi) - G_u(psi): (3.2) and (3.3)."""
        (phi, psi), laws = unknowns.with_test("concentration"), self.data.laws
        flux = laws.diffusivity(self.sigma) * grad(phi)
        return -(dot(flux, grad(psi)) - laws.source(self.u) * psi) * self.dx_data

    def fixed_point(self) -> dict[str, Problem]:
        """T of (3.24): the solid, whose matrix never changes, and then the diffusion."""
        solid = self.unknowns.only("pseudostress", "displacement")
        species = self.unknowns.only("concentration")
        return {
            "solid": Problem(
                mesh=self.mesh,
                unknowns=solid,
                residual=self.elasticity(solid),
                pairs=[self.pair],
                quadrature=self.quadrature,
                levels=_SOLID,
                reduction=self.reduction(
                    solid, {"displacement": ["displacement"], "pressure": ["pressure"]}
                ),
                symmetric=True,
            ),
            "diffusion": Problem(
                mesh=self.mesh,
                unknowns=species,
                residual=self.diffusion(species),
                quadrature=self.quadrature,
                levels=["concentration"],
                reduction=Reduction(["concentration"]),
                iteration="picard",
            ),
        }

    def reduction(self, unknowns: Unknowns, levels: Levels) -> Reduction:
        tau = unknowns.with_test("pseudostress")[1]
        mode = pressure_mode(tau, self.data.solid.shear, incompressible=False)
        return Reduction(levels, mode, moving_rigidly("displacement"))
