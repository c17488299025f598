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

That sigma has the divergence of the stress only if mu is constant. So here it is the stress less
mu_0 (grad u' - div u I), which has no divergence for a constant mu_0. It is the paper's where
mu = mu_0.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import firedrake as fd
import numpy as np
from firedrake import dev, dot, inner, skew, sym, tr
from ufl import Form
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from threefold.problems.declaration.balances import Balance, balance_size
from threefold.problems.declaration.hints import Block, Hints, Hybridisation, Levels
from threefold.problems.declaration.problem import (
    FacetIntegrals,
    Outputs,
    Part,
    Problem,
    picard_problem,
)
from threefold.problems.fem.conditions import Condition, Essential, Given, Pair, facets_given
from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.fem.recovery import Potential
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.quadrature import Rule, data_degree
from threefold.problems.physics.incompressibility import pressure_mode
from threefold.problems.physics.rigid_motions import moving_rigidly

_SOLID: Levels = {"displacement": ["displacement"], "pseudostress": ["pseudostress"]}


# A law is a function of the pseudostress, stress, displacement and concentration, given by name.
Law: TypeAlias = Callable[[Mapping[str, Expr]], Expr]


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


@dataclass(frozen=True)
class StressDiffusion:
    """The data of a problem. `body_force` and `species` add to the laws' f and g."""

    domain: Domain
    degree: int
    solid: Solid
    force_law: Law  # f
    source_law: Law  # g
    diffusivity: Law  # theta, a scalar or a tensor
    body_force: Expr
    species: Expr
    solid_conditions: Sequence[Condition]  # u, on the whole boundary
    species_conditions: Sequence[Condition]  # phi, or the outward flux
    load_quadrature: Rule | None = None  # if `body_force` or `species` is not smooth

    def problem(self) -> Problem:
        return Scheme(self).problem()


class Scheme:
    """The spaces and forms of some data."""

    def __init__(self, data: StressDiffusion) -> None:
        self.data, self.geometry = data, data.domain.geometry
        mesh, k, facets = data.domain.mesh, data.degree, data.domain.facets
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
        self.dx_data, self.ds_data = self.geometry.dx(degree), self.geometry.ds(degree + 1)
        self.pair = Pair(stress, "displacement", 1.0, facets, data.solid_conditions, degree + 1)

    def problem(self) -> Problem:
        data, unknowns, sigma = self.data, self.unknowns, self.sigma
        force = data.force_law(self.state(self.phi)) + data.body_force
        size = balance_size(data.domain, sigma, data.solid.shear * self.u, force)
        rule = data.load_quadrature or self.quadrature
        displacement = Potential(data.degree, data.solid.gradient(sigma), self.pair.conditions)
        part = Part(
            domain=data.domain,
            unknowns=unknowns,
            equations=self.elasticity(unknowns) + self.diffusion(unknowns),
            load=self.load(rule),
            pairs=[self.pair],
            quadrature=rule,
            outputs=Outputs(
                fields=self.state(self.phi),
                potentials=lambda: {"displacement": displacement},
                out_of_plane=lambda fields: data.solid.out_of_plane(fields["pseudostress"]),
                on_facets=self.on_facets,
                secondary=["pseudostress"],
            ),
            balances={"momentum": Balance(self.geometry.div(sigma) + force, size)},
        )
        scalars = {"pressure": ["pressure"], "concentration": ["concentration"]}
        hints = Hints(
            levels={"diffusion": ["concentration"], "solid": _SOLID},
            hybridisation=self.hybridisation(unknowns, scalars=scalars),
            method="picard",
            fixed_point=self.fixed_point,
        )
        return Problem(parts=[part], hints=hints)

    # The scheme, negated to have the signs that the solvers expect. The laws take `self`'s fields:
    # in the whole problem those are unknowns, and in a step of the fixed point the last iterate.

    def elasticity(self, unknowns: Unknowns) -> Form:
        """a(sigma, tau) + b(tau, u) + b(sigma, v) - F_phi(v): (3.17) to (3.20)."""
        (sigma, tau), (u, v) = map(unknowns.with_test, ("pseudostress", "displacement"))
        a = inner(self.data.solid.gradient(sigma), tau)
        b = dot(u, self.geometry.div(tau)) + dot(v, self.geometry.div(sigma))
        force = self.data.force_law(self.state(self.phi))
        return -(a + b) * self.geometry.dx() - dot(force, v) * self.dx_data

    def diffusion(self, unknowns: Unknowns) -> Form:
        """A_sigma(phi, psi) - G_u(psi): (3.2) and (3.3)."""
        phi, psi = unknowns.with_test("concentration")
        source = self.data.source_law(self.state(phi))
        return (dot(self.flux(phi), self.geometry.grad(psi)) + source * psi) * self.dx_data

    def flux(self, phi: Expr) -> Expr:
        return -self.data.diffusivity(self.state(phi)) * self.geometry.grad(phi)

    def state(self, phi: Expr) -> dict[str, Expr]:
        """What the laws are given, at a concentration."""
        return {
            "pseudostress": self.sigma,
            "displacement": self.u,
            "concentration": phi,
            "stress": self.data.solid.stress(self.sigma),
        }

    def load(self, rule: Rule) -> Form:
        data, unknowns = self.data, self.unknowns
        v, psi = (unknowns.test(name) for name in ("displacement", "concentration"))
        form = (data.species * psi - dot(data.body_force, v)) * self.geometry.dx(rule)
        return form - self.given_flux() * psi * self.ds_data

    def given_flux(self) -> Expr:
        given = [c for c in self.data.species_conditions if c.normal_component is not None]
        return sum(self.data.domain.facets.on(c.facets, c.normal_component) for c in given)

    def on_facets(self, residual: fd.Cofunction) -> FacetIntegrals:
        """Over each facet, the force and the outward flux.

        Where phi is given, the flux of its gradient is corrected to match the nodes' reactions,
        so that the totals balance the source.
        """
        data, facets, n = self.data, self.data.domain.facets, self.geometry.normal
        force, held = (
            self.sigma * n,
            facets_given(data.domain, data.species_conditions, Given.TRACE),
        )
        for condition in data.solid_conditions:
            if condition.trace is not None and extract_domains(condition.trace):
                rest = data.solid.divergence_free(self.geometry.grad(condition.trace))
                force += facets.on(condition.facets, rest * n)
        estimate = facets.on(held, dot(self.flux(self.phi), n))
        integrands = {"force": force, "flux": estimate + self.given_flux()}
        integrals = facets.integrals(integrands, self.quadrature + 1)

        psi = self.unknowns.test("concentration")
        rest = fd.assemble(self.load(self.quadrature) - estimate * psi * self.ds_data)
        defects = sum(each.subfunctions[-1].dat.data_ro for each in (residual, rest))
        share = fd.Function(space := self.unknowns.fields["concentration"].spaces[0]).dat
        areas = facets.summed_at_nodes(space, held * facets.areas)
        share.data[:] = defects / np.where(areas, areas, np.inf)
        shares = share.data_ro_with_halos[facets.closure_nodes(space)].sum(axis=1)
        return integrals | {"flux": integrals["flux"] + held * facets.areas * shares}

    def fixed_point(self) -> dict[str, Problem]:
        """T of (3.24): the solid, whose matrix never changes, and then the diffusion."""
        solid = self.unknowns.only("pseudostress", "displacement")
        species = self.unknowns.only("concentration")
        traces = self.hybridisation(solid, pressure=["pressure"])
        of_solid = Hints(levels=_SOLID, hybridisation=traces, symmetric=True)
        of_species = Hints(levels=["concentration"], hybridisation=Hybridisation(["concentration"]))
        domain, rule = self.data.domain, self.quadrature
        return {
            "solid": picard_problem(
                domain, solid, self.elasticity(solid), [self.pair], rule, of_solid
            ),
            "diffusion": picard_problem(
                domain, species, self.diffusion(species), [], rule, of_species
            ),
        }

    def hybridisation(self, unknowns: Unknowns, **scalars: Block) -> Hybridisation:
        return Hybridisation(
            {"displacement": ["displacement"], **scalars},
            pressure_mode(unknowns.test("pseudostress"), self.data.solid.shear, False),
            moving_rigidly(self.geometry, "displacement"),
            unsymmetric_blocks=unknowns is self.unknowns,
        )
