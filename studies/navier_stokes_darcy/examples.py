"""The class that the Navier-Stokes/Darcy paper's examples are written with."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import sqrt
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import div, dot, grad, inner, outer
from ufl.core.expr import Expr

from threefold.problems.declaration.estimator import Norm
from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.fem.integrals import Lp, mean, norms
from threefold.problems.fem.multiplier import surface_of
from threefold.problems.fem.tensors import tangential
from threefold.problems.mesh.domain import Domain, domain_of, refuse_missing_tags
from threefold.problems.mesh.quadrature import norm_rule
from threefold.problems.navier_stokes_darcy.formulation import Fluid, NavierStokesDarcy, Porous
from threefold.problems.navier_stokes_darcy.interface import (
    INTERFACE,
    Subdomains,
    split,
    subdomains,
)
from threefold.problems.physics.viscous_flow import shear_rate
from threefold.problems.support.errors import InputError
from threefold.studies.inputs.physics.materials import mobility_from
from threefold.studies.inputs.physics.study_materials import number_or_law, tensor_or_law
from threefold.studies.inputs.posed_case import titled
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.study import Posed, Variant
from threefold.studies.inputs.system_study import (
    Function,
    SystemStudy,
    described,
    errors_against,
    given_traces,
)

from . import FLOW_PICTURES, HIGHEST_DEGREE
from .published import EXAMPLES, SYMBOLS


@dataclass(frozen=True, kw_only=True)
class NavierStokesDarcyStudy(SystemStudy):
    """Navier-Stokes flow beside Darcy flow, with an exact solution or with boundary values alone.

    The velocity is given on the fluid's outer boundary, and the normal flux on the porous part's.
    `quantities` may name `fluid_mesh` and `porous_mesh`. An adaptive study, or one in time, has its
    multipliers on the interface's own facets, and does not measure them.

    Args:
        porous: The tag of the porous cells, or a function of the cells' centres `x`, as arrays,
            that is true for them.
        velocity: The fluid's exact velocity. It must vanish at the rim of the interface.
        fluid_pressure: The fluid's exact pressure.
        darcy_pressure: The exact pressure in the pores.
        boundary_values: Without an exact solution: tag → the fluid's velocity there. The rest of
            the boundary is a wall, and there are no sources.
        outlets: With `boundary_values`, the tags on which the pseudostress has no normal component.
        interface_mesh: Like `mesh`, and gives a coarser mesh with the tag of the interface on its
            boundary, for the multipliers. In 2D the default joins the interface's edges in pairs.
        dimension: 2 or 3.
        viscosity: A number, or a law of `x` and `shear_rate`.
        typical_viscosity: What `--set permeability` is divided by while the viscosity is a law.
        mobility: A number, or a law of `x` that gives a scalar or a tensor.
        density: The fluid's density.
        slip: The slip coefficient ω.
        storage: That of the porous part, in a study in time.
    """

    porous: int | Callable[[np.ndarray], np.ndarray]
    velocity: Function | None = None
    fluid_pressure: Function | None = None
    darcy_pressure: Function | None = None
    boundary_values: Mapping[int, Any] | None = None
    outlets: Sequence[int] = ()
    interface_mesh: Callable[[int], tuple[fd.MeshGeometry, int]] | None = None
    dimension: int = 2
    viscosity: float | Function = 1.0
    typical_viscosity: float = 1.0
    mobility: float | Function = 1.0
    density: float = 1.0
    slip: float = 1.0
    storage: float = 0.0

    _EXAMPLES, _SYMBOLS = EXAMPLES, SYMBOLS
    _PICTURES = FLOW_PICTURES | titled("velocity_gradient", "pseudostress")

    def _read_parameters(self, settings: Section) -> dict[str, Any]:
        settings.allow("viscosity", "density", "slip", "mobility", "permeability")
        viscosity = number_or_law(settings, "viscosity", described(self.viscosity))
        key = settings.one_of("mobility", "permeability") or "mobility"
        mobility = tensor_or_law(settings, key, self.dimension, described(self.mobility))
        if key == "permeability":
            divisor = self.typical_viscosity if isinstance(viscosity, str) else viscosity
            mobility = mobility_from(np.asarray(mobility), divisor).tolist()
        return {
            "viscosity": viscosity,
            "density": settings.not_negative("density", self.density),
            "mobility": mobility,
            "slip": settings.positive("slip", self.slip),
        }

    def _porous_cells(self, domain: Domain) -> np.ndarray:
        if callable(self.porous):
            return self.porous(domain.centroids.T)
        return domain.cells_tagged(self.porous)

    def _made_from(self, domain: Domain) -> Subdomains:
        return split(domain, self._porous_cells(domain))

    def _meshes(self, size: int) -> Subdomains:
        domain, coarse = self._domain(size), None
        if self.interface_mesh:
            mesh, tag = self.interface_mesh(size)
            coarser = domain_of(mesh, "interface_mesh")
            refuse_missing_tags("interface_mesh", [tag], mesh, "Face Sets")
            coarse = surface_of(coarser, [str(tag)])
            coarse = replace(coarse, size=Domain(coarse.mesh, {}).longest_edge)
        return subdomains(domain, self._porous_cells(domain), coarse)

    def _meshes_by_name(self, meshes: Subdomains) -> dict[str, fd.MeshGeometry]:
        return {"fluid_mesh": meshes.fluid.mesh, "porous_mesh": meshes.porous.mesh}

    def _pose(self, domains: Subdomains, variant: Variant) -> Posed:
        if (k := variant.degree) > HIGHEST_DEGREE:
            raise InputError(f"--degree: may be at most {HIGHEST_DEGREE} in this system, not {k}")
        free, bed = domains.fluid, domains.porous
        x, y = fd.SpatialCoordinate(free.mesh), fd.SpatialCoordinate(bed.mesh)
        fluid = Fluid(
            lambda rate: self._law("viscosity", variant, x=x, shear_rate=rate),
            variant.constant("density"),
            variant.constant("slip"),
            body_force=fd.Constant([0.0] * len(x)),
            conditions=[],
        )
        sealed = Condition(~bed.facets_of([INTERFACE]), Given.NO_TRACE)
        porous = Porous(self._law("mobility", variant, x=y), fd.Constant(0.0), [sealed])
        if self._steps and self.storage:
            porous = replace(porous, storage=fd.Constant(self.storage))
        data = NavierStokesDarcy(domains, k, fluid, porous, evolving=bool(self._steps))
        if self.boundary_values is None:
            return self._manufactured(data, variant)
        refuse_missing_tags("outlets", self.outlets, free.mesh, "Face Sets")
        conditions = given_traces(free, self.boundary_values, variant)
        conditions.append(Condition(free.facets.tagged(self.outlets), Given.NO_TRACE))
        data = replace(data, fluid=replace(fluid, conditions=conditions))
        return Posed(domains.whole, data.problem())

    def _manufactured(self, unforced: NavierStokesDarcy, variant: Variant) -> Posed:
        """Gives a problem the data that its exact solution needs."""
        domains, fluid, porous = unforced.domains, unforced.fluid, unforced.porous
        free, bed = domains.fluid, domains.porous
        x, y = fd.SpatialCoordinate(free.mesh), fd.SpatialCoordinate(bed.mesh)
        u, n = self._value("velocity", variant, x.ufl_shape, x=x), fd.FacetNormal(free.mesh)
        t, p = grad(u), self._value("fluid_pressure", variant, (), x=x)
        lambda_, p_d = (self._value("darcy_pressure", variant, (), x=each) for each in (x, y))
        viscous = fluid.viscosity(shear_rate(t)) * t
        sigma = viscous - fluid.density * outer(u, u) - p * fd.Identity(len(x))
        u_d = -(porous.mobility * grad(p_d))
        fluid = replace(
            fluid,
            body_force=fluid.density * self._rate(u) - div(sigma),
            initial=u if self._steps else None,
            conditions=[Condition(~free.facets_of([INTERFACE]), Given.TRACE, u)],
            mass_jump=dot(u + self._law("mobility", variant, x=x) * grad(lambda_), n),
            force_jump=sigma * n + tangential(u, n) / fluid.slip + lambda_ * n,
        )
        outflow = dot(u_d, fd.FacetNormal(bed.mesh))
        sealed = replace(porous.conditions[0], normal_component=outflow)
        source = div(u_d) + self.storage * self._rate(p_d)
        porous = replace(porous, source=source, conditions=[sealed], initial=p_d)
        problem = replace(unforced, fluid=fluid, porous=porous).problem()
        rule = norm_rule(len(x), variant.degree)

        def mean_pressure() -> Expr:
            """All the pressures are shifted, to give p_D any zero mean that the scheme does."""
            return fd.Constant(mean(bed.geometry, p_d, rule) if problem.null_mode else 0.0)

        def recovered_errors(fields: Mapping[str, Expr]) -> dict[str, float]:
            exact = {"fluid_velocity": Lp(u, 4), "darcy_pressure": Lp(p_d - mean_pressure(), 2)}
            return errors_against(problem, exact, rule, fields)

        def errors() -> dict[str, float]:
            level = mean_pressure()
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
                "darcy_pressure": [p_d - level - in_porous("darcy_pressure")],
            }
            exact = {"interface_velocity": -u, "interface_pressure": lambda_ - level}
            return (
                norms(free.geometry, fluid_terms, rule)
                | norms(bed.geometry, porous_terms, rule)
                | {
                    name: _on_interface(free, value - in_fluid(name))
                    for name, value in exact.items()
                    if domains.coarse
                }
            )

        multipliers, coarse = ("interface_velocity", "interface_pressure"), domains.coarse
        return Posed(
            domains.whole,
            problem,
            errors,
            recovered_errors=recovered_errors,
            own_sizes=dict.fromkeys(multipliers, coarse.size) if coarse else {},
            norms={
                "fluid_velocity": Norm(value=4, divergence=4 / 3),
                "darcy_pressure": Norm(gradient=False),
            },
        )


def _on_interface(side: Domain, miss: Expr) -> float:
    """Returns the paper's stand-in for the H^1/2 norm: the geometric mean of those in L2 and H1."""
    along, facets = tangential(grad(miss), fd.FacetNormal(side.mesh)), side.facets_of([INTERFACE])
    square, slope = (
        fd.assemble(side.facets.on(facets, inner(each, each)) * side.geometry.ds(8))
        for each in (miss, along)
    )
    return sqrt(sqrt(square * (square + slope)))
