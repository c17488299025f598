"""Diffusion in an elastic solid whose stress sets the diffusivity.

Gatica, Inzunza and Sequeira, "A pseudostress-based mixed-primal finite element method for
stress-assisted diffusion problems in Banach spaces", (2.8) and (3.21):

    -div sigma = f(phi)        -div(theta(sigma) grad phi) = g(u)

The concentration phi is in continuous P_k+1, and solids.py has the solid's unknowns. The paper is
steady; in time, the second equation gains dphi/dt.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import firedrake as fd
import numpy as np
from firedrake import dot
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.declaration.balances import Balance, balance_size
from threefold.problems.declaration.evolution import StoredInCells, stored_field
from threefold.problems.declaration.hints import Hints, Hybridisation
from threefold.problems.declaration.measured import NEGLIGIBLE, Measured
from threefold.problems.declaration.problem import (
    FacetIntegrals,
    Outputs,
    Part,
    Problem,
    picard_problem,
)
from threefold.problems.fem.conditions import Condition, Essential, Given, facets_given
from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.fem.recovery import Potential
from threefold.problems.fem.tensors import resized
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.quadrature import Rule, data_degree
from threefold.problems.physics.body import Body
from threefold.problems.physics.plasticity import Strength
from threefold.problems.physics.solid_laws import Hooke, SolidLaw
from threefold.problems.physics.solid_problem import solid_alone
from threefold.problems.physics.stress_invariants import SELDOM_PLOTTED, stress_invariants

from .solids import PapersSolid, Solid, SolidScheme, SwellingSolid

# A law is a function of the pseudostress, stress, displacement and concentration, given by name.
Law: TypeAlias = Callable[[Mapping[str, Expr]], Expr]
_FURTHER_OUTPUTS = ("out_of_plane_stress", "plastic_strain")  # which the mixed solid may have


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
    solid_conditions: Sequence[Condition]  # without an `element`, u on the whole boundary
    species_conditions: Sequence[Condition]  # phi, or the outward flux
    load_quadrature: Rule | None = None  # if `body_force` or `species` is not smooth
    element: str | None = None  # of the mixed solid, which then replaces the paper's
    # These three need that solid. The `law` takes the place of the Hooke's law of `solid`.
    swelling: Expr = 0
    law: SolidLaw | None = None
    strength: Strength | None = None
    evolving: bool = False  # whether it has the time derivative
    initial: Expr | None = None  # phi at t = 0, which is zero by default

    def problem(self) -> Problem:
        return Scheme(self).problem()


class Scheme:
    """The spaces and forms of some data."""

    def __init__(self, data: StressDiffusion) -> None:
        self.data, self.geometry, domain, k = data, data.domain.geometry, data.domain, data.degree
        degree = self.quadrature = data_degree(domain.dimension, k)
        self.dx_data, self.ds_data = self.geometry.dx(degree), self.geometry.ds(degree + 1)
        self.solid: SolidScheme
        self.supports = None
        if data.element:
            law, loads = data.law or Hooke(data.solid.lame, data.solid.shear), data.body_force
            body = Body(domain, data.element, k, law, loads, data.solid_conditions, data.strength)
            self.solid, self.supports = (
                SwellingSolid(body, data.solid, data.swelling),
                body.supports,
            )
        else:
            self.solid = PapersSolid(domain, k, data.solid, data.solid_conditions, degree + 1)
        scalars = fd.FunctionSpace(domain.mesh, "CG", k + 1)
        given = Essential(scalars, domain.facets, data.species_conditions)
        self.unknowns = Unknowns(
            *self.solid.fields, Field("concentration", (scalars,), essential=given)
        )
        self.phi, self.evolution = self.unknowns.value("concentration"), None
        species = stored_field(self.unknowns, "concentration", fd.as_ufl(1), -1, data.initial)
        self.initial = fd.Function(self.unknowns.function("concentration"))
        if data.evolving:
            self.evolution = StoredInCells(self.geometry, {"species": species}, None, degree)

    def problem(self) -> Problem:
        data, unknowns, solid, supports = self.data, self.unknowns, self.solid, self.supports
        rule, d = data.load_quadrature or self.quadrature, data.domain.dimension
        fields = {
            name: resized(value, d) if len(value.ufl_shape) == 2 else value
            for name, value in self.state(self.phi).items()
        }
        mixed = solid.terms(unknowns, self.phi) if isinstance(solid, SwellingSolid) else None
        if mixed:
            own = mixed.outputs()
            fields |= {name: own[name] for name in _FURTHER_OUTPUTS if name in own}
        displacement = Potential(data.degree, solid.gradient(unknowns), solid.pair.conditions)
        part = Part(
            domain=data.domain,
            unknowns=unknowns,
            equations=self.elasticity(unknowns) + self.diffusion(unknowns),
            evolution=self.evolution,
            load=self.load(rule),
            pairs=[solid.pair],
            quadrature=rule,
            outputs=Outputs(
                fields=fields,
                potentials=lambda: {"displacement": displacement},
                out_of_plane=lambda fields: solid.out_of_plane(unknowns, self.phi, fields),
                on_facets=lambda residual: solid.forces(unknowns) | self.fluxes(residual),
                readings=supports.readings if supports else {},
                derived=stress_invariants(
                    data.domain, strength=mixed.body.strength if mixed else None
                ),
                secondary=["pseudostress", *SELDOM_PLOTTED],
            ),
            balances={"momentum": self.balance()},
            measured=self.measured,
            **(mixed.path() if mixed else {}),
        )
        scalars = {"pressure": ["pressure"], "concentration": ["concentration"]}
        traces = solid.hybridisation(unknowns, scalars=scalars)
        hints = Hints(
            levels={"diffusion": ["concentration"], "solid": solid.levels},
            hybridisation=replace(traces, unsymmetric_blocks=True),
            method="newton" if data.strength else "picard",
            fixed_point=None if data.strength else self.fixed_point,
        )
        if not (supports and mixed):
            return Problem(parts=[part], hints=hints)
        return Problem(
            parts=[part],
            constraints=supports.constraints(unknowns, solid.pair),
            hints=hints,
            checks=[supports.free.check],
            notes=supports.free.notes,
            solid_alone=partial(solid_alone, mixed) if data.strength else None,
        )

    # The scheme, negated to have the signs that the solvers expect. The laws take `self`'s fields:
    # in the whole problem those are unknowns, and in a step of the fixed point the last iterate.

    def elasticity(self, unknowns: Unknowns) -> Form:
        """The solid's terms, and F_phi(v) of (3.20)."""
        force, v = self.data.force_law(self.state(self.phi)), unknowns.test("displacement")
        return self.solid.equations(unknowns, self.phi) - dot(force, v) * self.dx_data

    def diffusion(self, unknowns: Unknowns) -> Form:
        """A_sigma(phi, psi) - G_u(psi): (3.2) and (3.3)."""
        phi, psi = unknowns.with_test("concentration")
        source = self.data.source_law(self.state(phi))
        return (dot(self.flux(phi), self.geometry.grad(psi)) + source * psi) * self.dx_data

    def flux(self, phi: Expr) -> Expr:
        return -self.data.diffusivity(self.state(phi)) * self.geometry.grad(phi)

    def state(self, phi: Expr) -> dict[str, Expr]:
        """What the laws are given, at a concentration."""
        *first, last = self.solid.outputs(self.unknowns, self.phi).items()
        return dict([*first, ("concentration", phi), last])

    def load(self, rule: Rule) -> Form:
        data, unknowns = self.data, self.unknowns
        v, psi = (unknowns.test(name) for name in ("displacement", "concentration"))
        # The mixed solid has its own body force.
        force = 0 if data.element else dot(data.body_force, v)
        form = (data.species * psi - force) * self.geometry.dx(rule)
        return form - self.given_flux() * psi * self.ds_data

    def given_flux(self) -> Expr:
        given = [c for c in self.data.species_conditions if c.normal_component is not None]
        return sum(self.data.domain.facets.on(c.facets, c.normal_component) for c in given)

    def balance(self) -> Balance:
        """The balance of momentum."""
        data, fields = self.data, self.state(self.phi)
        force, moved = data.force_law(fields) + data.body_force, fields["displacement"]
        size = balance_size(data.domain, fields["pseudostress"], data.solid.shear * moved, force)
        return Balance(self.solid.divergence(self.unknowns) + force, size)

    def measured(self) -> list[Measured]:
        data, fields = self.data, self.state(self.phi)
        concentration = Measured(
            field="concentration",
            stiffness=data.diffusivity(fields),
            defect=-data.source_law(fields) - data.species,
            stored="species",
            capacity=fd.as_ufl(1),
            start=self.initial if data.evolving else None,
            noise=NEGLIGIBLE * abs(self.phi),
            flux=self.flux(self.phi),
            conditions=data.species_conditions,
        )
        solid = replace(self.solid.measured(self.unknowns), defect=self.balance().defect)
        return [solid, concentration]

    def fluxes(self, residual: fd.Cofunction) -> FacetIntegrals:
        """Over each facet, the outward flux.

        Where phi is given, the flux of its gradient is corrected to match the nodes' reactions,
        so that the totals balance the source.
        """
        data, facets, n = self.data, self.data.domain.facets, self.geometry.normal
        held = facets_given(data.domain, data.species_conditions, Given.TRACE)
        estimate = facets.on(held, dot(self.flux(self.phi), n))
        flux = facets.integral(estimate + self.given_flux(), self.quadrature + 1)

        psi = self.unknowns.test("concentration")
        rest = fd.assemble(self.load(self.quadrature) - estimate * psi * self.ds_data)
        defects = sum(each.subfunctions[-1].dat.data_ro for each in (residual, rest))
        share = fd.Function(space := self.unknowns.fields["concentration"].spaces[0]).dat
        areas = facets.summed_at_nodes(space, held * facets.areas)
        share.data[:] = defects / np.where(areas, areas, np.inf)
        shares = share.data_ro_with_halos[facets.closure_nodes(space)].sum(axis=1)
        return {"flux": flux + held * facets.areas * shares}

    def fixed_point(self) -> dict[str, Problem]:
        """T of (3.24): the solid, whose matrix never changes, and then the diffusion."""
        solid = self.unknowns.only(*(field.name for field in self.solid.fields))
        species = self.unknowns.only("concentration")
        traces = self.solid.hybridisation(solid, pressure=["pressure"])
        of_solid = Hints(levels=self.solid.levels, hybridisation=traces, symmetric=True)
        of_species = Hints(levels=["concentration"], hybridisation=Hybridisation(["concentration"]))
        domain, rule, diffusing = self.data.domain, self.quadrature, self.diffusion(species)
        if self.evolution:
            diffusing -= self.evolution.rate_term(*species.with_test("concentration"))
        return {
            "solid": picard_problem(
                domain, solid, self.elasticity(solid), [self.solid.pair], rule, of_solid
            ),
            "diffusion": picard_problem(domain, species, diffusing, [], rule, of_species),
        }
