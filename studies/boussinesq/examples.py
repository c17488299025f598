"""What the Boussinesq paper's examples have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import firedrake as fd
from firedrake import div, dot, grad, outer, sym, tr
from ufl.core.expr import Expr

from threefold.problems.boussinesq.formulation import Boussinesq
from threefold.problems.declaration.problem import Problem
from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.fem.integrals import Lp, mean, norms
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.quadrature import Rule, norm_rule
from threefold.studies.inputs.physics.study_materials import number_or_law, tensor_or_law
from threefold.studies.inputs.posed_case import titled
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.study import Posed, Variant

from .published import published_errors

PICTURES = titled("velocity", "pressure", "temperature")


def swirl(point: Expr) -> Expr:
    """Returns the velocity of Examples 1 and 2."""
    x, y = point
    return 4 * (x**2 - 1) * (y**2 - 1) * fd.as_vector([y * (x**2 - 1), -x * (y**2 - 1)])


@dataclass(frozen=True)
class Fluid:
    """The viscosity, conductivity and buoyancy of an example.

    Each law is a pair: its text for the reader, or its value if it is constant, and its function.
    """

    viscosity: tuple[str | float, Callable[[Expr], Expr]]  # of phi
    conductivity: tuple[str | float, Callable[[Expr], Expr]]  # of x
    buoyancy: Sequence[float]

    def read_parameters(self, settings: Section) -> dict[str, Any]:
        settings.allow("viscosity", "conductivity", "buoyancy")
        dimension = len(self.buoyancy)
        return {
            "viscosity": number_or_law(settings, "viscosity", self.viscosity[0]),
            "conductivity": tensor_or_law(
                settings, "conductivity", dimension, self.conductivity[0]
            ),
            "buoyancy": settings.numbers("buoyancy", [dimension], list(self.buoyancy)),
        }

    def data(self, domain: Domain, variant: Variant, u_d: Expr | None, phi_d: Expr) -> Boussinesq:
        """Returns data without sources, with u = `u_d` and phi = `phi_d` on the whole boundary."""
        x, everywhere = fd.SpatialCoordinate(domain.mesh), domain.whole_boundary
        return Boussinesq(
            domain,
            variant.degree,
            viscosity=lambda phi, _: variant.law("viscosity", self.viscosity[1](phi)),
            conductivity=variant.law("conductivity", self.conductivity[1](x)),
            buoyancy=variant.constant("buoyancy"),
            body_force=fd.Constant([0.0] * len(x)),
            heat=fd.Constant(0.0),
            flow_conditions=[Condition(everywhere, Given.TRACE, u_d)],
            heat_conditions=[Condition(everywhere, Given.TRACE, phi_d)],
        )


@dataclass(frozen=True)
class Manufactured:
    """An exact solution u(x), p(x) and phi(x), whose sources follow by the strong form, (2.1)."""

    fluid: Fluid
    velocity: Callable[[Expr], Expr]
    pressure: Callable[[Expr], Expr]  # with a zero mean
    temperature: Callable[[Expr], Expr]

    def pose(self, domain: Domain, variant: Variant) -> Posed:
        x = fd.SpatialCoordinate(domain.mesh)
        u, p, phi = self.velocity(x), self.pressure(x), self.temperature(x)
        data = self.fluid.data(domain, variant, u, phi)
        stress = 2 * data.viscosity(phi, None) * sym(grad(u)) - p * fd.Identity(len(x))
        conducted = data.conductivity * grad(phi)
        problem = replace(
            data,
            body_force=grad(u) * u - div(stress) - phi * data.buoyancy,
            heat=dot(u, grad(phi)) - div(conducted),
        ).problem()
        exact = {
            "velocity": u,
            "velocity_gradient": grad(u),
            "stress": stress - outer(u, u) / 2,
            "temperature": phi,
            "temperature_gradient": grad(phi),
            "heat_flux": conducted - phi * u / 2,
        }

        def errors() -> dict[str, float]:
            rule = norm_rule(len(x), variant.degree)
            terms = _error_terms(problem, exact, rule)
            terms["pressure"] = [p - problem.outputs["pressure"]]
            errors = norms(domain.geometry, terms, rule)
            if variant.as_published:
                errors |= published_errors(terms, p, problem, variant.degree)
            return errors

        return Posed(domain, problem, errors)


def _error_terms(problem: Problem, exact: dict[str, Expr], rule: Rule) -> dict[str, list[Any]]:
    """Returns each error in the paper's norm, but that of t~ in L2, as in its table.

    The error of the stress is shifted into H_0, where the mean of the trace is zero.
    """
    miss = {name: value - problem.unknowns.value(name) for name, value in exact.items()}
    stress, flux, identity = miss["stress"], miss["heat_flux"], fd.Identity(len(miss["velocity"]))
    shift = fd.Constant(mean(problem.geometry, tr(stress), rule)) * identity / tr(identity)
    return {name: [value] for name, value in miss.items()} | {
        "velocity": [Lp(miss["velocity"], 4)],
        "stress": [stress - shift, Lp(div(stress), 4 / 3)],
        "temperature": [Lp(miss["temperature"], 4)],
        "heat_flux": [flux, Lp(div(flux), 4 / 3)],
    }
