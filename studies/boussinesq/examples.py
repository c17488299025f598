"""The class that the Boussinesq paper's examples are written with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import firedrake as fd
from firedrake import div, dot, grad, outer, sym, tr
from ufl.core.expr import Expr

from threefold.problems.boussinesq.formulation import Boussinesq
from threefold.problems.declaration.estimator import Norm
from threefold.problems.declaration.problem import Problem
from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.fem.integrals import Lp, mean, norms
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.quadrature import Rule, norm_rule
from threefold.problems.mesh.refinement import barycentric
from threefold.problems.physics.viscous_flow import shear_rate
from threefold.problems.support.errors import InputError
from threefold.studies.inputs.physics.study_materials import number_or_law, tensor_or_law
from threefold.studies.inputs.posed_case import titled
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.study import Posed, Variant
from threefold.studies.inputs.system_study import Function, SystemStudy, described, errors_against

from .published import EXAMPLES, SYMBOLS, published_errors


@dataclass(frozen=True, kw_only=True)
class BoussinesqStudy(SystemStudy):
    """Boussinesq's equations, with the velocity and the temperature given on the whole boundary.

    Every cell of the mesh is split at its barycentre, as the scheme needs.

    Args:
        temperature: The exact temperature.
        velocity: The exact velocity, which must have no divergence. By default it is zero.
        pressure: The exact pressure, with a zero mean. Without one there are no sources and no
            errors, and the other two are only boundary values.
        buoyancy: The force for a unit temperature, as a list.
        viscosity: A number, or a law of `x`, `temperature` and `shear_rate`.
        conductivity: A number, or a law of `x` and `temperature` that gives a tensor.
    """

    temperature: Function
    velocity: Function | None = None
    pressure: Function | None = None
    buoyancy: Sequence[float]
    viscosity: float | Function = 1.0
    conductivity: float | Function = 1.0

    _EXAMPLES, _SYMBOLS = EXAMPLES, SYMBOLS
    _PICTURES = titled("velocity", "pressure", "temperature")

    def _read_parameters(self, settings: Section) -> dict[str, Any]:
        settings.allow("viscosity", "conductivity", "buoyancy")
        dimension, conductivity = len(self.buoyancy), described(self.conductivity)
        return {
            "viscosity": number_or_law(settings, "viscosity", described(self.viscosity)),
            "conductivity": tensor_or_law(settings, "conductivity", dimension, conductivity),
            "buoyancy": settings.numbers("buoyancy", [dimension], list(self.buoyancy)),
        }

    def _made_from(self, domain: Domain) -> Domain:
        return barycentric(domain)

    def _data(self, domain: Domain, variant: Variant, u_d: Expr | None, phi_d: Expr) -> Boussinesq:
        """Returns data without sources, with u = `u_d` and phi = `phi_d` on the whole boundary."""
        x, everywhere = fd.SpatialCoordinate(domain.mesh), domain.whole_boundary

        def conductivity(phi: Expr) -> Expr:
            value = self._law("conductivity", variant, x=x, temperature=phi)
            return value * (1 if value.ufl_shape else fd.Identity(len(x)))

        return Boussinesq(
            domain,
            variant.degree,
            viscosity=lambda phi, rate: self._law(
                "viscosity", variant, x=x, temperature=phi, shear_rate=rate
            ),
            conductivity=conductivity,
            buoyancy=variant.constant("buoyancy"),
            body_force=fd.Constant([0.0] * len(x)),
            heat=fd.Constant(0.0),
            flow_conditions=[Condition(everywhere, Given.TRACE, u_d)],
            heat_conditions=[Condition(everywhere, Given.TRACE, phi_d)],
            evolving=bool(self._steps),
            initial_velocity=u_d if self._steps else None,
            initial_temperature=phi_d if self._steps else None,
        )

    def _pose(self, domain: Domain, variant: Variant) -> Posed:
        """The sources follow from the strong form, (2.1)."""
        x = fd.SpatialCoordinate(domain.mesh)
        phi = self._value("temperature", variant, (), x=x)
        u = self._value("velocity", variant, x.ufl_shape, x=x) if self.velocity else None
        data = self._data(domain, variant, u, phi)
        if not self.pressure:
            return Posed(domain, data.problem())
        if u is None:
            raise InputError("velocity: an exact solution needs one, as it has a pressure")
        p = self._value("pressure", variant, (), x=x)
        stress = 2 * data.viscosity(phi, shear_rate(grad(u))) * sym(grad(u)) - p * fd.Identity(
            len(x)
        )
        conducted = data.conductivity(phi) * grad(phi)
        problem = replace(
            data,
            body_force=self._rate(u) + grad(u) * u - div(stress) - phi * data.buoyancy,
            heat=self._rate(phi) + dot(u, grad(phi)) - div(conducted),
        ).problem()
        exact = {
            "velocity": u,
            "velocity_gradient": grad(u),
            "stress": stress - outer(u, u) / 2,
            "temperature": phi,
            "temperature_gradient": grad(phi),
            "heat_flux": conducted - phi * u / 2,
        }
        rule = norm_rule(len(x), variant.degree)

        def errors() -> dict[str, float]:
            terms = _error_terms(problem, exact, rule)
            terms["pressure"] = [p - problem.outputs["pressure"]]
            errors = norms(domain.geometry, terms, rule)
            if variant.as_published:
                errors |= published_errors(terms, p, problem, variant.degree)
            return errors

        potentials = {"velocity": Lp(u, 4), "temperature": Lp(phi, 4)}
        recovered = partial(errors_against, problem, potentials, rule)
        in_paper = dict.fromkeys(potentials, Norm(value=4, divergence=4 / 3))
        return Posed(domain, problem, errors, recovered_errors=recovered, norms=in_paper)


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
