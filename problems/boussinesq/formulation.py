"""The stationary Boussinesq equations, fully mixed.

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

It is stable for k >= d - 1 on a mesh that has been split at its cells' barycentres.

Where a true traction or a conducted flux is given, the traces `boundary_velocity` and
`boundary_temperature` are further unknowns, in P_k on each facet.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import firedrake as fd
import numpy as np
from firedrake import div, dot, dx, inner, outer, skew, sym, tr
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Condition, Pair
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.errors import InputError
from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.fem.integrals import balance_size
from threefold.problems.fem.tensors import moving_rigidly, shear_rate, trace_free
from threefold.problems.fem.open_facets import OpenFacets
from threefold.problems.physics.pressure import pressure_mode
from threefold.problems.declaration.problem import Balance, Levels, Problem, Reduction
from threefold.problems.mesh.quadrature import cell_measure, data_degree

_FLOW = ("velocity_gradient", "stress", "velocity")
_HEAT = ("temperature_gradient", "heat_flux", "temperature")


@dataclass(frozen=True)
class Boussinesq:
    """The data of a problem."""

    domain: Domain  # barycentric
    degree: int
    viscosity: Callable[[Expr, Expr], Expr]  # mu(phi, |t|)
    conductivity: Expr  # K, a scalar or any positive tensor
    buoyancy: Expr  # g
    body_force: Expr  # f
    heat: Expr  # s
    flow_conditions: Sequence[Condition]  # on u and sigma n
    heat_conditions: Sequence[Condition]  # on phi and sigma~ . n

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
    """(2.5)"""
    return -tr(2 * sigma + outer(u, u)) / (2 * len(u))


class Scheme:
    def __init__(self, data: Boussinesq) -> None:
        self.data, self.mesh = data, data.domain.mesh
        mesh, k, facets = self.mesh, data.degree, data.domain.facets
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
        self.u_on_boundary = self.outlets.trace(self.unknowns)
        degree = self.quadrature = data_degree(data.domain.dimension, k)
        self.dx_data = cell_measure(mesh, degree)
        self.flow_pair = Pair(stress, "velocity", 1.0, facets, self.outlets.others, degree + 1)
        self.heat_pair = Pair(flux, "temperature", -1.0, facets, self.vents.others, degree + 1)
        enclosed = self.flow_pair.trace_given_everywhere and not self.outlets.fields
        self.free_mode = {"stress": fd.Identity(data.domain.dimension)} if enclosed else {}

    def problem(self) -> Problem:
        unknowns, u, phi = self.unknowns, self.u, self.phi
        t, sigma, t_heat, sigma_heat = map(unknowns.value, (*_FLOW[:2], *_HEAT[:2]))
        v, psi = (unknowns.with_test(name)[1] for name in ("velocity", "temperature"))
        pressure = recovered_pressure(sigma, u)
        scalars = {"pressure": ["pressure"], "temperature": ["temperature", *self.vents.names]}
        velocity = ["velocity", *self.outlets.names]
        return Problem(
            mesh=self.mesh,
            unknowns=unknowns,
            residual=self.flow(unknowns) + self.heat(unknowns),
            load=(self.data.heat * psi - dot(self.data.body_force, v)) * self.dx_data,
            pairs=[self.flow_pair, self.heat_pair],
            quadrature=self.quadrature,
            outputs={
                "velocity": u,
                "velocity_gradient": t,
                "stress": sigma + outer(u, u) / 2,
                "temperature": phi,
                "temperature_gradient": t_heat,
                "heat_flux": -(sigma_heat + phi * u / 2),
                "pressure": pressure,
                "vorticity": _vorticity(2 * skew(t)),
            },
            out_of_plane=lambda outputs: {"stress": -outputs["pressure"]},
            balances=self.balances(),
            free_mode=self.free_mode,
            zero_mean=pressure if self.free_mode else None,
            levels={
                "flow": _levels(*_FLOW, *self.outlets.names),
                "heat": _levels(*_HEAT, *self.vents.names),
            },
            reduction=self.reduction(unknowns, {"velocity": velocity, "scalars": scalars}),
            iteration="newton",
            fixed_point=self.fixed_point,
        )

    # The scheme. `self.u` carries the flow, and `self.phi` acts on it: in the whole problem they
    # are unknowns, and in a step of the fixed point they are the last iterate.

    def flow(self, unknowns: Unknowns) -> Form:
        """a_phi(u, v) + c(w; u, v) + b(v, sigma) + b(u, tau) - F_phi(v): (3.14) and (3.15)."""
        (t, s), (sigma, tau), (u, v) = map(unknowns.with_test, _FLOW)
        w, phi = self.u, self.phi
        a = 2 * self.mu * inner(sym(t), sym(s))
        c = (dot(t * w, v) - inner(outer(u, w), s)) / 2
        b = -inner(sigma, s) - dot(v, div(sigma)) - inner(tau, t) - dot(u, div(tau))
        form = (a - phi * dot(self.data.buoyancy, v)) * self.dx_data + c * dx + b * dx
        return form + self.open_boundary(self.outlets, unknowns, self.flow_pair)

    def heat(self, unknowns: Unknowns) -> Form:
        """The same for the heat, (3.16) and (3.17). It is negated, to have a pressure's sign."""
        (t, s), (sigma, tau), (phi, psi) = map(unknowns.with_test, _HEAT)
        a = dot(self.data.conductivity * t, s)
        c = dot(self.u, psi * t - phi * s) / 2
        b = -dot(sigma, s) - psi * div(sigma) - dot(tau, t) - phi * div(tau)
        form = -(a * self.dx_data + c * dx + b * dx)
        return form + self.open_boundary(self.vents, unknowns, self.heat_pair)

    def open_boundary(self, facets: OpenFacets, unknowns: Unknowns, pair: Pair) -> Form | int:
        return facets.terms(unknowns, pair, self.u_on_boundary / 2, self.quadrature + 1)

    def boundary_integrals(self) -> dict[str, np.ndarray]:
        """Over each facet: the true force, the volume and heat that leave, and p."""
        sigma, sigma_heat = map(self.unknowns.value, ("stress", "heat_flux"))
        n, u = fd.FacetNormal(self.mesh), self.u_on_boundary
        phi = self.vents.trace(self.unknowns)
        integrands = {
            "force": sigma * n + u * dot(u, n) / 2,
            "flux": dot(u, n),
            "heat_flux": -dot(sigma_heat + phi * u / 2, n),
            "carried_heat": phi * dot(u, n),
            "mean_pressure": recovered_pressure(sigma, self.u),
        }
        return self.data.domain.facets.integrals(integrands, self.quadrature + 1)

    def fixed_point(self) -> dict[str, Problem]:
        """T of (4.4): the flow with the last u and phi, then the heat with the new u."""
        outlets, vents = self.outlets.names, self.vents.names
        flow, heat = self.unknowns.only(*_FLOW, *outlets), self.unknowns.only(*_HEAT, *vents)
        return {
            "flow": Problem(
                mesh=self.mesh,
                unknowns=flow,
                residual=self.flow(flow),
                pairs=[self.flow_pair],
                quadrature=self.quadrature,
                free_mode=self.free_mode,
                levels=_levels(*_FLOW, *outlets),
                reduction=self.reduction(
                    flow, {"velocity": ["velocity", *outlets], "pressure": ["pressure"]}
                ),
                iteration="picard",
            ),
            "heat": Problem(
                mesh=self.mesh,
                unknowns=heat,
                residual=self.heat(heat),
                pairs=[self.heat_pair],
                quadrature=self.quadrature,
                levels=_levels(*_HEAT, *vents),
                reduction=Reduction(["temperature", *vents], smooth=["temperature"]),
                iteration="picard",
            ),
        }

    def balances(self) -> dict[str, Balance]:
        data, u, phi = self.data, self.u, self.phi
        t, sigma, t_heat, sigma_heat = map(self.unknowns.value, (*_FLOW[:2], *_HEAT[:2]))
        force = phi * data.buoyancy + data.body_force
        stressed = balance_size(data.domain, sigma, self.mu * u, force)
        conducted = balance_size(data.domain, sigma_heat, data.conductivity * phi, data.heat)
        return {
            "momentum": Balance(div(sigma) - t * u / 2 + force, stressed),
            "heat": Balance(div(sigma_heat) - dot(u, t_heat) / 2 + data.heat, conducted),
        }

    def reduction(self, unknowns: Unknowns, levels: Levels) -> Reduction:
        mode = pressure_mode(unknowns.with_test("stress")[1], 2 * self.mu)
        return Reduction(levels, mode, moving_rigidly("velocity"), smooth=["temperature"])


def _levels(gradient: str, flux: str, potential: str, *traces: str) -> Levels:
    return {gradient: [gradient], "balance": {potential: [potential], flux: [flux, *traces]}}


def _vorticity(w: Expr) -> Expr:
    """curl u, from grad u less its transpose."""
    return w[1, 0] if w.ufl_shape == (2, 2) else fd.as_vector([w[2, 1], w[0, 2], w[1, 0]])
