"""Navier-Stokes flow beside Darcy flow, fully mixed.

Bermudez, Gatica and Silva, "A new Banach spaces-based mixed finite element method for the coupled
Navier-Stokes and Darcy equations", (2.6) to (2.8) and (3.5). On Sigma, n points out of the fluid.

    fluid    t = grad u_S     sigma = mu t - rho u_S (x) u_S - p_S I     -div sigma = f_S
    porous   u_D = -K (grad p_D - w)                                     div u_D = f_D
    Sigma    u_S . n - u_D . n = m      sigma n + (u_S)_t / omega + p_D n = b

    velocity_gradient   t       P_0, without a trace     darcy_velocity      u_D     RT_0
    stress              sigma   RT_0 rows                darcy_pressure      p_D     P_0
    fluid_velocity      u_S     P_0
    interface_velocity  phi     -u_S on Sigma            interface_pressure  lambda  p_D on Sigma

In the paper, phi and lambda are continuous P_1 on a coarser mesh of Sigma, and phi vanishes at its
rim. Without such a mesh they are P_0 on Sigma's own facets, as is `boundary_velocity` where a true
traction is given. The paper has m = b = 0, but its exact solution needs them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import neg

import firedrake as fd
import numpy as np
from firedrake import div, dot, dx, inner, outer, tr
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Condition, Pair
from threefold.problems.mesh.domain import Domain
from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.fem.integrals import balance_size, mean, modulus
from threefold.problems.fem.tensors import drag, moving_rigidly, shear_rate, tangential, trace_free
from threefold.problems.fem.open_facets import OpenFacets
from threefold.problems.support.parallel import anywhere
from threefold.problems.physics.pressure import pressure_mode
from threefold.problems.declaration.problem import Balance, Part, Problem, Reduction
from threefold.problems.mesh.quadrature import cell_measure, data_degree
from .interface import INTERFACE, Subdomains
from .reynolds import advice_on_failure


@dataclass(frozen=True)
class Fluid:
    """Data on the fluid's mesh. Conditions are on u_S and sigma n, and leave the interface out."""

    viscosity: Callable[[Expr], Expr]  # mu(|t|)
    density: Expr  # rho
    slip: Expr  # omega
    body_force: Expr  # f_S
    conditions: Sequence[Condition]
    mass_jump: Expr | None = None  # m
    force_jump: Expr | None = None  # b


@dataclass(frozen=True)
class Porous:
    """Data on the porous mesh. Conditions are on p_D and u_D . n, and leave the interface out."""

    mobility: Expr  # K, a scalar or a tensor
    source: Expr  # f_D
    conditions: Sequence[Condition]
    body_force: Expr | None = None  # w, which the paper does not have


@dataclass(frozen=True)
class NavierStokesDarcy:
    domains: Subdomains
    fluid: Fluid
    porous: Porous

    def problem(self) -> Problem:
        return Scheme(self).problem()


def recovered_pressure(sigma: Expr, u: Expr, density: Expr) -> Expr:
    """(2.4). The paper's (4.37) drops the density."""
    return -tr(sigma + density * outer(u, u)) / len(u)


class Scheme:
    """Each subdomain is a part, which sees the multipliers on its own side of the interface."""

    def __init__(self, data: NavierStokesDarcy) -> None:
        self.data, self.fluid, self.porous = data, data.fluid, data.porous
        wet, dry = data.domains.fluid, data.domains.porous
        self.degree = data_degree(wet.dimension, 0)
        stress = Field("stress", (fd.VectorFunctionSpace(wet.mesh, "RT", 1),))
        flux = Field("darcy_velocity", (fd.FunctionSpace(dry.mesh, "RT", 1),))
        velocity = data.domains.multiplier(wet, vector=True)
        self.outlets = OpenFacets("boundary_velocity", wet, self.fluid.conditions, 0, True)
        self.in_fluid = Unknowns(
            trace_free("velocity_gradient", wet.mesh, 0),
            stress,
            Field("fluid_velocity", (fd.VectorFunctionSpace(wet.mesh, "DG", 0),)),
            # Its coefficients are those of u_S, so that multigrid can treat it as the trace.
            Field("interface_velocity", (velocity.space,), neg, velocity),
            *self.outlets.fields,
            self.interface_pressure(wet),
        )
        self.in_porous = Unknowns(
            flux,
            Field("darcy_pressure", (fd.FunctionSpace(dry.mesh, "DG", 0),)),
            self.interface_pressure(dry),
        )
        self.viscosity = self.fluid.viscosity(shear_rate(self.in_fluid.value("velocity_gradient")))
        self.fluid_pair = Pair(
            stress, "fluid_velocity", 1.0, wet.facets, self.outlets.others, self.degree + 1
        )
        self.porous_pair = Pair(
            flux, "darcy_pressure", 1.0, dry.facets, self.porous.conditions, self.degree + 1
        )
        drained = anywhere(dry.mesh.comm, self.porous_pair.held & ~dry.facets_of([INTERFACE]))
        self.enclosed = self.fluid_pair.trace_given_everywhere and not (
            drained or self.outlets.fields
        )

    def interface_pressure(self, side: Domain) -> Field:
        multiplier = self.data.domains.multiplier(side, vector=False)
        return Field("interface_pressure", (multiplier.space,), subspace=multiplier)

    def free_mode(self, **own: Expr) -> dict[str, Expr]:
        """Where nothing fixes it, all the pressures can rise together."""
        return {**own, "interface_pressure": fd.Constant(1.0)} if self.enclosed else {}

    def on_interface(self, side: Domain, integrand: Expr) -> Form:
        integrand = side.facets.on(side.facets_of([INTERFACE]), integrand)
        return integrand * fd.ds(side.mesh, degree=self.degree + 1)

    def problem(self) -> Problem:
        wet, fluid, unknowns = self.data.domains.fluid, self.fluid, self.in_fluid
        t, sigma, u = map(unknowns.value, ("velocity_gradient", "stress", "fluid_velocity"))
        lambda_, xi = unknowns.with_test("interface_pressure")
        viscosity, pressure = self.viscosity, recovered_pressure(sigma, u, fluid.density)
        size = balance_size(wet, sigma, viscosity * u, fluid.body_force)
        yielding = -self.compliance() * xi
        traces = ["interface_velocity", *self.outlets.names]
        return Problem(
            mesh=wet.mesh,
            unknowns=unknowns,
            residual=self.navier_stokes() + self.transmission() + self.open_boundary(),
            load=self.fluid_load(),
            pairs=[self.fluid_pair],
            quadrature=self.degree,
            outputs={
                "velocity_gradient": t,
                "stress": sigma + fluid.density * outer(u, u) + viscosity * t.T,
                "pseudostress": sigma,
                "fluid_velocity": u,
                "fluid_pressure": pressure,
            },
            out_of_plane=lambda outputs: dict.fromkeys(
                ("stress", "pseudostress"), -outputs["fluid_pressure"]
            ),
            balances={"momentum": Balance(div(sigma) + fluid.body_force, size)},
            free_mode=self.free_mode(stress=-fd.Identity(wet.dimension)),
            schur_term=fd.derivative(self.on_interface(wet, yielding * lambda_), unknowns.solution),
            coupled=[self.porous_part()],
            levels={
                "fluid": {
                    "velocity_gradient": ["velocity_gradient"],
                    "balance": {
                        "fluid_velocity": ["fluid_velocity"],
                        "stress": ["stress", *traces],
                    },
                },
                "porous": {
                    "darcy_pressure": ["darcy_pressure"],
                    "darcy_velocity": ["darcy_velocity", "interface_pressure"],
                },
            },
            reduction=Reduction(
                {
                    "fluid_velocity": ["fluid_velocity", *traces],
                    "pressures": {
                        "fluid_pressure": ["pressure"],
                        "darcy_pressure": ["darcy_pressure", "interface_pressure"],
                    },
                },
                pressure_mode(unknowns.with_test("stress")[1], viscosity),
                moving_rigidly("fluid_velocity"),
                lumped_schur_term=self.on_interface(wet, yielding),
            ),
            iteration="newton",
            advice=self.advice,
        )

    def advice(self, reached: float) -> str:
        speed = modulus(self.in_fluid.value("fluid_velocity"))
        per_length = self.fluid.density * speed / self.viscosity
        return advice_on_failure(self.data.domains.fluid, per_length, reached)

    def porous_part(self) -> Part:
        dry, porous = self.data.domains.porous, self.porous
        u, (p, q) = (
            self.in_porous.value("darcy_velocity"),
            self.in_porous.with_test("darcy_pressure"),
        )
        size = balance_size(dry, u, porous.mobility * p, porous.source)
        return Part(
            mesh=dry.mesh,
            unknowns=self.in_porous,
            residual=self.darcy(),
            constant=True,
            load=porous.source * q * cell_measure(dry.mesh, self.degree),
            pairs=[self.porous_pair],
            quadrature=self.degree,
            outputs={"darcy_velocity": u, "darcy_pressure": p},
            balances={"mass": Balance(div(u) - porous.source, size)},
            free_mode=self.free_mode(darcy_pressure=fd.Constant(1.0)),
            zero_mean=p if self.enclosed else None,
        )

    # The scheme, with the signs that make its linear part symmetric.

    def navier_stokes(self) -> Form:
        """(mu t - sigma - rho u (x) u, r) - (t, tau) - (u, div tau) - (v, div sigma)"""
        fluid, names = self.fluid, ("velocity_gradient", "stress", "fluid_velocity")
        (t, r), (sigma, tau), (u, v) = map(self.in_fluid.with_test, names)
        law = inner(self.viscosity * t - fluid.density * outer(u, u), r)
        constraints = inner(sigma, r) + inner(t, tau) + dot(u, div(tau)) + dot(v, div(sigma))
        return law * cell_measure(self.data.domains.fluid.mesh, self.degree) - constraints * dx

    def transmission(self) -> Form:
        """<phi_t, psi_t> / omega - <tau n, phi> - <sigma n, psi> - <psi.n, lambda> - <phi.n, xi>"""
        wet, names = self.data.domains.fluid, ("stress", "interface_velocity", "interface_pressure")
        (sigma, tau), (phi, psi), (lambda_, xi) = map(self.in_fluid.with_test, names)
        n = fd.FacetNormal(wet.mesh)
        slip = dot(tangential(phi, n), psi) / self.fluid.slip
        forces = dot(tau * n, phi) + dot(sigma * n, psi) + dot(psi * lambda_ + phi * xi, n)
        return self.on_interface(wet, slip - forces)

    def open_boundary(self) -> Form | int:
        carrier = self.fluid.density * self.outlets.trace(self.in_fluid)
        return self.outlets.terms(self.in_fluid, self.fluid_pair, carrier, self.degree + 1)

    def darcy(self) -> Form:
        """(K^-1 u, v) - (p, div v) - (q, div u) - <v . n, lambda> - <u . n, xi>"""
        dry, mobility = self.data.domains.porous, self.porous.mobility
        (u, v), (p, q), (lambda_, xi) = map(self.in_porous.with_test, self.in_porous.fields)
        n = -fd.FacetNormal(dry.mesh)
        slope = drag(mobility, u)
        if self.porous.body_force is not None:
            slope -= self.porous.body_force
        form = dot(slope, v) * cell_measure(dry.mesh, self.degree) - (p * div(v) + q * div(u)) * dx
        return form - self.on_interface(dry, dot(v * lambda_ + u * xi, n))

    def fluid_load(self) -> Form:
        """-(f_S, v) + <b, psi> - <m, xi>"""
        wet, fluid = self.data.domains.fluid, self.fluid
        names = ("fluid_velocity", "interface_velocity", "interface_pressure")
        v, psi, xi = (self.in_fluid.with_test(name)[1] for name in names)
        form = -dot(fluid.body_force, v) * cell_measure(wet.mesh, self.degree)
        if fluid.force_jump is not None:
            form += self.on_interface(wet, dot(fluid.force_jump, psi))
        if fluid.mass_jump is not None:
            form -= self.on_interface(wet, fluid.mass_jump * xi)
        return form

    # Integrals over each boundary facet, of the interface too. Traces come from the residuals.

    def fluid_integrals(self, residual: fd.Cofunction) -> dict[str, np.ndarray]:
        """The pressure is taken as minus the normal traction, which is an order more accurate.

        They have the same mean on a wall, and on a flat opening between walls.
        """
        facets, unknowns = self.data.domains.fluid.facets, self.in_fluid
        traces = map(unknowns.value, self.outlets.names)
        integrands = {
            "force": unknowns.value("stress") * fd.FacetNormal(facets.mesh),
            "trace": sum(traces, -unknowns.value("interface_velocity")),
            "density": self.fluid.density,
        }
        force, trace, density = facets.integrals(integrands, self.degree + 1).values()
        reactions = residual.subfunctions[unknowns.positions["stress"][0]]
        trace = trace + self.fluid_pair.trace_integrals(reactions)
        flux = np.sum(trace * facets.normals, axis=1)
        force = force + (density * flux / facets.areas**2)[:, None] * trace
        return {"force": force, "flux": flux, "mean_pressure": -np.sum(force * facets.normals, 1)}

    def porous_integrals(self, residual: fd.Cofunction) -> dict[str, np.ndarray]:
        flux = self.porous_pair.normal_integrals(self.in_porous.function("darcy_velocity"))
        pressure = self.porous_pair.trace_integrals(residual.subfunctions[0])
        return {"flux": flux[:, 0], "mean_pressure": pressure[:, 0]}

    def compliance(self) -> Expr:
        """How far the fluid yields to a pressure on the interface, for the preconditioners.

        To a wave of number k it yields by 1 / (mu k), and the porous medium by K k. So this is
        taken where the two are equal, or for the shortest wave that the mesh has.
        """
        domains, mobility = self.data.domains, self.porous.mobility
        viscosity = self.fluid.viscosity(fd.Constant(0.0))
        typical = fd.Constant(mean(domains.porous.mesh, modulus(mobility), self.degree))
        shortest = fd.CellDiameter(domains.fluid.mesh) / (4 * viscosity)
        longest = fd.Constant(domains.fluid.diameter) / (4 * viscosity)
        return fd.min_value(fd.max_value(fd.sqrt(typical / viscosity), shortest), longest)
