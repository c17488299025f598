"""What the Navier-Stokes/Darcy paper's examples have in common."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import sqrt
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import div, dot, grad, inner, outer
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.fem.integrals import Lp, mean, norms
from threefold.problems.fem.tensors import tangential
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.quadrature import norm_rule
from threefold.problems.navier_stokes_darcy.formulation import Fluid, NavierStokesDarcy, Porous
from threefold.problems.navier_stokes_darcy.interface import INTERFACE, Subdomains
from threefold.problems.physics.viscous_flow import shear_rate
from threefold.problems.support.errors import InputError
from threefold.studies.inputs.physics.materials import mobility_from
from threefold.studies.inputs.physics.study_materials import number_or_law, tensor_or_law
from threefold.studies.inputs.posed_case import titled
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.study import Posed, Variant

from . import FLOW_PICTURES

PICTURES = FLOW_PICTURES | titled("velocity_gradient", "pseudostress")


def read_parameters(
    settings: Section, dimension: int, defaults: Mapping[str, Any], at_rest: float
) -> dict[str, Any]:
    """Reads the viscosity, density, mobility and slip from --set.

    A permeability is divided by the viscosity, or by `at_rest` if the viscosity is still a law.
    """
    settings.allow("viscosity", "density", "slip", "mobility", "permeability")
    viscosity = number_or_law(settings, "viscosity", defaults["viscosity"])
    key = settings.one_of("mobility", "permeability") or "mobility"
    mobility = tensor_or_law(settings, key, dimension, defaults["mobility"])
    if key == "permeability":
        divisor = at_rest if isinstance(viscosity, str) else viscosity
        mobility = mobility_from(np.asarray(mobility), divisor).tolist()
    return {
        "viscosity": viscosity,
        "density": settings.not_negative("density", defaults["density"]),
        "mobility": mobility,
        "slip": settings.positive("slip", defaults["slip"]),
    }


def refuse_degree(variant: Variant) -> None:
    if variant.degree:
        raise InputError(f"--degree: navier-stokes-darcy has only degree 0, not {variant.degree}")


@dataclass(frozen=True)
class Manufactured:
    """An exact solution u_S(x), p_S(x) and p_D(x), with the fluid of Example 1.

    u_S must vanish at the rim of the interface. It is given on the rest of the fluid's boundary,
    and u_D . n on the rest of the porous one.
    """

    dimension: int
    mobility: float
    velocity: Callable[[Expr], Expr]
    fluid_pressure: Callable[[Expr], Expr]
    darcy_pressure: Callable[[Expr], Expr]

    def read_parameters(self, settings: Section) -> dict[str, Any]:
        law = "2 + 1/(1 + shear_rate)"
        defaults = {"viscosity": law, "density": 1, "mobility": self.mobility, "slip": 1}
        return read_parameters(settings, self.dimension, defaults, at_rest=3)

    def pose(self, domains: Subdomains, variant: Variant) -> Posed:
        refuse_degree(variant)
        free, bed = domains.fluid, domains.porous
        rho, omega, mobility = map(variant.constant, ("density", "slip", "mobility"))
        x, y = fd.SpatialCoordinate(free.mesh), fd.SpatialCoordinate(bed.mesh)

        def viscosity(rate: Expr) -> Expr:
            return variant.law("viscosity", 2 + 1 / (1 + rate))

        u, p, n = self.velocity(x), self.fluid_pressure(x), fd.FacetNormal(free.mesh)
        t = grad(u)
        sigma = viscosity(shear_rate(t)) * t - rho * outer(u, u) - p * fd.Identity(len(x))
        lambda_, u_d = self.darcy_pressure(x), -(mobility * grad(self.darcy_pressure(y)))
        fluid = Fluid(
            viscosity,
            rho,
            omega,
            body_force=-div(sigma),
            conditions=[Condition(~free.facets_of([INTERFACE]), Given.TRACE, u)],
            mass_jump=dot(u + mobility * grad(lambda_), n),
            force_jump=sigma * n + tangential(u, n) / omega + lambda_ * n,
        )
        outflow = dot(u_d, fd.FacetNormal(bed.mesh))
        sealed = Condition(~bed.facets_of([INTERFACE]), Given.NO_TRACE, normal_component=outflow)
        problem = NavierStokesDarcy(domains, fluid, Porous(mobility, div(u_d), [sealed])).problem()

        def errors() -> dict[str, float]:
            # All the pressures are shifted, to give p_D the zero mean that the scheme does.
            rule = norm_rule(len(x), 0)
            level = fd.Constant(mean(bed.geometry, self.darcy_pressure(y), rule))
            in_fluid, in_porous = (part.unknowns.value for part in problem.parts)
            stress = sigma + level * fd.Identity(len(x)) - in_fluid("stress")
            flux = u_d - in_porous("darcy_velocity")
            fluid_terms = {
                "velocity_gradient": [t - in_fluid("velocity_gradient")],
                "stress": [stress, Lp(div(stress), 4 / 3)],
                "fluid_velocity": [Lp(u - in_fluid("fluid_velocity"), 4)],
                "fluid_pressure": [p - level - problem.outputs["fluid_pressure"]],
            }
            porous_terms = {
                # The table's figures look like those of L2 alone.
                "darcy_velocity": [flux] if variant.as_published else [flux, div(flux)],
                "darcy_pressure": [self.darcy_pressure(y) - level - in_porous("darcy_pressure")],
            }
            exact = {"interface_velocity": -u, "interface_pressure": lambda_ - level}
            return (
                norms(free.geometry, fluid_terms, rule)
                | norms(bed.geometry, porous_terms, rule)
                | {
                    name: _on_interface(free, value - in_fluid(name))
                    for name, value in exact.items()
                }
            )

        assert domains.coarse
        sizes = dict.fromkeys(("interface_velocity", "interface_pressure"), domains.coarse.size)
        return Posed(domains.whole, problem, errors, sizes)


def _on_interface(side: Domain, miss: Expr) -> float:
    """Returns the paper's stand-in for the H^1/2 norm: the geometric mean of those in L2 and H1."""
    along, facets = tangential(grad(miss), fd.FacetNormal(side.mesh)), side.facets_of([INTERFACE])
    square, slope = (
        fd.assemble(side.facets.on(facets, inner(each, each)) * side.geometry.ds(8))
        for each in (miss, along)
    )
    return sqrt(sqrt(square * (square + slope)))
