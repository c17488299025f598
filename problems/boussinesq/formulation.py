"""The Boussinesq equations, fully mixed.

Colmenares, Gatica and Moraga, "A Banach spaces-based analysis of a new fully-mixed finite element
method for the Boussinesq problem", (2.8) and (4.1), with sources f and s added:

    t = grad u      sigma = 2 mu(phi) t_sym - u (x) u / 2 - p I    t u / 2 - div sigma = phi g + f
    t~ = grad phi   sigma~ = K t~ - phi u / 2                      u . t~ / 2 - div sigma~ = s

    velocity_gradient     t       discontinuous P_k, without a trace
    stress                sigma   RT_k rows
    velocity              u       discontinuous P_k
    temperature_gradient  t~      discontinuous P_k
    heat_flux             sigma~  RT_k
    temperature           phi     discontinuous P_k

It is stable for k >= d - 1 on a mesh that has been split at its cells' barycentres. The paper is
steady; in time, the two balances gain du/dt and dphi/dt.

Where a true traction or a conducted flux is given, the traces `boundary_velocity` and
`boundary_temperature` are further unknowns, in P_k on each facet.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf

import firedrake as fd
from firedrake import dot, inner, outer, skew, sym, tr
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.declaration.balances import Balance, balance_size
from threefold.problems.declaration.constraints import zero_mean
from threefold.problems.declaration.evolution import StoredInCells, stored_field
from threefold.problems.declaration.hints import Block, Hints, Hybridisation, Levels
from threefold.problems.declaration.measured import NEGLIGIBLE, Measured
from threefold.problems.declaration.problem import (
    FacetIntegrals,
    Outputs,
    Part,
    Problem,
    picard_problem,
)
from threefold.problems.fem.conditions import Condition, Pair
from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.fem.integrals import mean
from threefold.problems.fem.open_facets import OpenFacets
from threefold.problems.fem.recovery import Potential
from threefold.problems.fem.tensors import magnitude, trace_free
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.quadrature import data_degree
from threefold.problems.physics.incompressibility import ZERO_MEAN, pressure_mode
from threefold.problems.physics.rigid_motions import moving_rigidly
from threefold.problems.physics.viscous_flow import inertial_laplacian, shear_rate
from threefold.problems.support.errors import InputError

_FLOW = ("velocity_gradient", "stress", "velocity")
_HEAT = ("temperature_gradient", "heat_flux", "temperature")
# The scheme stirs a fluid that buoyancy should leave at rest. So a flow's error is compared with at
# least this share of the flow that its forces would drive if no pressure held them.
_LEAST_FLOW = 1e-3


@dataclass(frozen=True)
class Boussinesq:
    """The data of a problem."""

    domain: Domain  # barycentric
    degree: int
    viscosity: Callable[[Expr, Expr], Expr]  # mu(phi, |t|)
    conductivity: Callable[[Expr], Expr]  # K(phi), a scalar or any positive tensor
    buoyancy: Expr  # g
    body_force: Expr  # f
    heat: Expr  # s
    flow_conditions: Sequence[Condition]  # on u and sigma n
    heat_conditions: Sequence[Condition]  # on phi and sigma~ . n
    # Whether it has the time derivatives. It is steady even so, until the driver gives it a step.
    evolving: bool = False
    initial_velocity: Expr | None = None  # zero by default, as is the next
    initial_temperature: Expr | None = None
    # These are set by temperature.py. The temperature that is reported is phi plus the reference.
    reference: Expr = 0
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        least = self.domain.dimension - 1
        if self.degree < least:
            raise InputError(
                f"degree {self.degree} is unstable for boussinesq in {least + 1}D; "
                f"it needs at least {least}"
            )

    def problem(self) -> Problem:
        return Scheme(self).problem()


def recovered_pressure(sigma: Expr, u: Expr) -> Expr:
    """The pressure, by (2.5)."""
    return -tr(2 * sigma + outer(u, u)) / (2 * len(u))


class Scheme:
    """The spaces and forms of some data."""

    def __init__(self, data: Boussinesq) -> None:
        self.data, self.geometry = data, data.domain.geometry
        mesh, k, facets = data.domain.mesh, data.degree, data.domain.facets
        vectors = fd.VectorFunctionSpace(mesh, "DG", k)
        stress = Field("stress", (fd.VectorFunctionSpace(mesh, "RT", k + 1),))
        flux = Field("heat_flux", (fd.FunctionSpace(mesh, "RT", k + 1),))
        self.outlets = OpenFacets("boundary_velocity", data.domain, data.flow_conditions, k, True)
        self.vents = OpenFacets("boundary_temperature", data.domain, data.heat_conditions, k, False)
        self.unknowns = Unknowns(
            trace_free("velocity_gradient", mesh, k),
            stress,
            Field("velocity", (vectors,)),
            Field("temperature_gradient", (vectors,)),
            flux,
            Field("temperature", (fd.FunctionSpace(mesh, "DG", k),)),
            *self.outlets.fields,
            *self.vents.fields,
        )
        self.u, self.phi = map(self.unknowns.value, ("velocity", "temperature"))
        self.mu = data.viscosity(self.phi, shear_rate(self.unknowns.value("velocity_gradient")))
        self.conductivity = data.conductivity(self.phi)
        self.u_on_boundary = self.outlets.trace(self.unknowns)
        degree = self.quadrature = data_degree(data.domain.dimension, k)
        self.flow_pair = Pair(stress, "velocity", 1.0, facets, self.outlets.others, degree + 1)
        self.heat_pair = Pair(flux, "temperature", -1.0, facets, self.vents.others, degree + 1)
        self.pressure = recovered_pressure(self.unknowns.value("stress"), self.u)
        self.enclosed = self.flow_pair.trace_given_everywhere and not self.outlets.fields
        mode = {"stress": fd.Identity(data.domain.dimension)}
        self.gauge = (
            [zero_mean(self.geometry, self.pressure, degree, mode)] if self.enclosed else []
        )
        self.evolution, one = None, fd.as_ufl(1)
        if data.evolving:
            stored = {
                "momentum": stored_field(self.unknowns, "velocity", one, 1, data.initial_velocity),
                "heat": stored_field(
                    self.unknowns, "temperature", one, -1, data.initial_temperature
                ),
            }
            self.evolution = StoredInCells(self.geometry, stored, None, degree, step=inf)

    def problem(self) -> Problem:
        data, unknowns = self.data, self.unknowns
        sources = data.heat * unknowns.test("temperature")
        sources -= dot(data.body_force, unknowns.test("velocity"))
        part = Part(
            domain=data.domain,
            unknowns=unknowns,
            equations=self.flow(unknowns) + self.heat(unknowns),
            evolution=self.evolution,
            load=sources * self.geometry.dx(self.quadrature),
            pairs=[self.flow_pair, self.heat_pair],
            quadrature=self.quadrature,
            outputs=self.outputs(),
            balances=self.balances(),
            measured=self.measured,
        )
        scalars = {"pressure": ["pressure"], "temperature": ["temperature", *self.vents.names]}
        hints = Hints(
            levels={
                "flow": _levels(*_FLOW, *self.outlets.names),
                "heat": _levels(*_HEAT, *self.vents.names),
            },
            hybridisation=self.hybridisation(unknowns, scalars=scalars),
            fixed_point=self.fixed_point,
        )
        notes = [*data.notes, *[ZERO_MEAN] * self.enclosed]
        pace = self.pace if self.evolution else None
        return Problem(parts=[part], constraints=self.gauge, hints=hints, notes=notes, pace=pace)

    # The scheme. `self.u` carries the flow, and `self.phi` acts on it: in the whole problem they
    # are unknowns, and in a step of the fixed point they are the last iterate.

    def flow(self, unknowns: Unknowns) -> Form:
        """a_phi(u, v) + c(w; u, v) + b(v, sigma) + b(u, tau) - F_phi(v): (3.14) and (3.15)."""
        (t, s), (sigma, tau), (u, v) = map(unknowns.with_test, _FLOW)
        w, phi, div, dx = self.u, self.phi, self.geometry.div, self.geometry.dx
        a = 2 * self.mu * inner(sym(t), sym(s))
        c = (dot(t * w, v) - inner(outer(u, w), s)) / 2
        b = -inner(sigma, s) - dot(v, div(sigma)) - inner(tau, t) - dot(u, div(tau))
        form = (a - phi * dot(self.data.buoyancy, v)) * dx(self.quadrature) + c * dx() + b * dx()
        return form + self.open_boundary(self.outlets, unknowns, self.flow_pair)

    def heat(self, unknowns: Unknowns) -> Form:
        """The heat's forms, (3.16) and (3.17). They are negated, to have a pressure's sign."""
        (t, s), (sigma, tau), (phi, psi) = map(unknowns.with_test, _HEAT)
        div, dx = self.geometry.div, self.geometry.dx
        a = dot(self.conductivity * t, s)
        c = dot(self.u, psi * t - phi * s) / 2
        b = -dot(sigma, s) - psi * div(sigma) - dot(tau, t) - phi * div(tau)
        form = -(a * dx(self.quadrature) + c * dx() + b * dx())
        return form + self.open_boundary(self.vents, unknowns, self.heat_pair)

    def open_boundary(self, facets: OpenFacets, unknowns: Unknowns, pair: Pair) -> Form | int:
        return facets.terms(unknowns, pair, self.u_on_boundary / 2, self.quadrature + 1)

    def outputs(self) -> Outputs:
        t, sigma, u, t_heat, sigma_heat, phi = map(self.unknowns.value, (*_FLOW, *_HEAT))
        fields = {
            "velocity": u,
            "velocity_gradient": t,
            "stress": sigma + outer(u, u) / 2,
            "temperature": phi + self.data.reference,
            "temperature_gradient": t_heat,
            "heat_flux": -(sigma_heat + phi * u / 2),
            "pressure": self.pressure,
            "vorticity": _vorticity(2 * skew(t)),
        }
        k, reference = self.data.degree, self.data.reference
        return Outputs(
            fields=fields,
            potentials=lambda: {
                "velocity": Potential(k, t, self.flow_pair.conditions),
                "temperature": Potential(k, t_heat, self.heat_pair.conditions, reference),
            },
            out_of_plane=lambda fields: {"stress": -fields["pressure"]},
            on_facets=self.on_facets,
            secondary=["velocity_gradient", "temperature_gradient", "vorticity"],
        )

    def on_facets(self, _: fd.Cofunction) -> FacetIntegrals:
        """The true force, the volume and the heat that leave, and the pressure."""
        sigma, sigma_heat = map(self.unknowns.value, ("stress", "heat_flux"))
        n, u, phi = self.geometry.normal, self.u_on_boundary, self.vents.trace(self.unknowns)
        integrands = {
            "force": sigma * n + u * dot(u, n) / 2,
            "flux": dot(u, n),
            "heat_flux": -dot(sigma_heat + phi * u / 2, n),
            "carried_heat": (phi + self.data.reference) * dot(u, n),
            "mean_pressure": self.pressure,
        }
        return self.data.domain.facets.integrals(integrands, self.quadrature + 1)

    def balances(self) -> dict[str, Balance]:
        t, sigma, u, t_heat, sigma_heat, phi = map(self.unknowns.value, (*_FLOW, *_HEAT))
        data, div = self.data, self.geometry.div
        force = phi * data.buoyancy + data.body_force
        stressed = balance_size(data.domain, sigma, self.mu * u, force)
        conducted = balance_size(data.domain, sigma_heat, self.conductivity * phi, data.heat)
        return {
            "momentum": Balance(t * u / 2 - div(sigma) - force, stressed),
            "heat": Balance(dot(u, t_heat) / 2 - div(sigma_heat) - data.heat, conducted),
        }

    def measured(self) -> list[Measured]:
        data, laws, t = self.data, self.balances(), self.unknowns.value("velocity_gradient")
        length, one = fd.Constant(data.domain.length), fd.as_ufl(1)
        # A uniform force moves nothing, so the reference temperature's share of it does not count.
        driven = magnitude(self.phi * data.buoyancy) * length / self.mu
        pushed = (driven + magnitude(self.unknowns.value("stress")) / self.mu) * length
        return [
            Measured(
                field="velocity",
                stiffness=self.mu,
                energy=self.mu * (inner(t, t) + (_LEAST_FLOW * driven) ** 2),
                defect=laws["momentum"].defect,
                stored="momentum",
                capacity=one,
                noise=NEGLIGIBLE * (pushed + magnitude(self.u)),
            ),
            Measured(
                field="temperature",
                stiffness=self.conductivity,
                defect=laws["heat"].defect,
                stored="heat",
                capacity=one,
                noise=NEGLIGIBLE * (abs(self.phi) + abs(data.reference)),
            ),
        ]

    def pace(self) -> float:
        """A rate between that of the slowest diffusion and that of buoyancy and shear."""
        t, t_heat = map(self.unknowns.value, ("velocity_gradient", "temperature_gradient"))
        stirring = fd.sqrt(magnitude(self.data.buoyancy) * magnitude(t_heat)) + magnitude(t)
        diffusing = fd.min_value(self.mu, magnitude(self.conductivity))
        length = fd.Constant(self.data.domain.length)
        return mean(self.geometry, stirring / 2 + 10 * diffusing / length**2, self.quadrature)

    def fixed_point(self) -> dict[str, Problem]:
        """T of (4.4): the flow with the last u and phi, then the heat with the new u."""
        outlets, vents, whole = self.outlets.names, self.vents.names, self.data.domain
        flow, heat = self.unknowns.only(*_FLOW, *outlets), self.unknowns.only(*_HEAT, *vents)
        of_flow = Hints(
            levels=_levels(*_FLOW, *outlets),
            hybridisation=self.hybridisation(flow, pressure=["pressure"]),
        )
        traces = Hybridisation(
            ["temperature", *vents], smooth=["temperature"], unsymmetric_blocks=True
        )
        of_heat = Hints(levels=_levels(*_HEAT, *vents), hybridisation=traces)
        rule, moving, heating = self.quadrature, self.flow(flow), self.heat(heat)
        if self.evolution:
            moving += self.evolution.rate_term(*flow.with_test("velocity"))
            heating -= self.evolution.rate_term(*heat.with_test("temperature"))
        return {
            "flow": picard_problem(
                whole, flow, moving, [self.flow_pair], rule, of_flow, self.gauge
            ),
            "heat": picard_problem(whole, heat, heating, [self.heat_pair], rule, of_heat),
        }

    def hybridisation(self, unknowns: Unknowns, **scalars: Block) -> Hybridisation:
        pressure = pressure_mode(unknowns.test("stress"), 2 * self.mu)
        if self.evolution:
            open_ends, step = self.outlets.mask | ~self.flow_pair.held, self.evolution.step
            inertial = inertial_laplacian(self.data.domain, open_ends, self.mu, 1, step)
            pressure = replace(pressure, inertial=inertial)
        return Hybridisation(
            {"velocity": ["velocity", *self.outlets.names], **scalars},
            pressure,
            moving_rigidly(self.geometry, "velocity"),
            smooth=["temperature"],
            unsymmetric_blocks=True,
        )


def _levels(gradient: str, flux: str, potential: str, *traces: str) -> Levels:
    return {gradient: [gradient], "balance": {potential: [potential], flux: [flux, *traces]}}


def _vorticity(w: Expr) -> Expr:
    """curl u, from grad u less its transpose."""
    return w[1, 0] if w.ufl_shape == (2, 2) else fd.as_vector([w[2, 1], w[0, 2], w[1, 0]])
