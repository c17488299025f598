"""Biot problems whose solution is known, with the errors of the paper's tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import firedrake as fd
from firedrake import dot, grad
from ufl.core.expr import Expr

from threefold.problems.biot.formulation import Biot, WeakFlux
from threefold.problems.biot.material import Material
from threefold.problems.declaration.estimator import Norm
from threefold.problems.declaration.problem import Problem
from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.fem.integrals import Lp, norms
from threefold.problems.fem.multiplier import CoarseMultiplier, Surface
from threefold.problems.fem.tensors import resized
from threefold.problems.mesh.domain import Domain
from threefold.studies.inputs.study import Posed
from threefold.studies.inputs.system_study import errors_against


@dataclass(frozen=True)
class Meshes:
    """The mesh of the body, the names of the boundaries in Gamma, and the multiplier's mesh.

    u and eta . n are given on Gamma, and sigma n and p on the rest of the boundary, Sigma.
    """

    domain: Domain
    gamma: Sequence[str]
    multiplier_mesh: Surface | None
    free_ends: bool = False  # of the multiplier, which the paper fixes at zero


def strain_of(u: Expr, domain: Domain) -> Expr:
    """The strain of a displacement, with its hoop entry in a body of revolution."""
    plane = fd.sym(grad(u))
    if not domain.axisymmetric:
        return plane
    return resized(plane, 3, u[0] / fd.SpatialCoordinate(domain.mesh)[0])


class Manufactured:
    """An exact solution u(x) and p(x), whose data follow by the strong form, (2.6)."""

    NORMS: ClassVar[Mapping[str, Norm]] = {"pressure": Norm(gradient=False)}

    def __init__(
        self,
        meshes: Meshes,
        material: Material,
        displacement: Callable[[Expr], Expr],
        pressure: Callable[[Expr], Expr],
    ) -> None:
        self.meshes, self.material, self._pressure = meshes, material, pressure
        self.mesh = meshes.domain.mesh
        x = fd.SpatialCoordinate(self.mesh)
        self.u, self.p = displacement(x), pressure(x)
        # In a body of revolution, the strain and the stress have their hoop entries.
        self.xi, self.gamma = strain_of(self.u, meshes.domain), fd.skew(grad(self.u))
        self.sigma = material.stress(self.xi, self.p)
        self.eta = material.mobility * grad(self.p)

    def data(
        self,
        element: str,
        degree: int,
        weak_flux: bool = True,
        rate: Callable[[Expr], Expr] | None = None,
    ) -> Biot:
        """Returns the problem's data. With `weak_flux`, a multiplier imposes eta . n on Gamma.

        It is the paper's single step, unless `rate` gives derivatives in time.
        """
        theta = self.material.fluid_content(self.xi, self.p)
        div = self.meshes.domain.geometry.div
        domain, names = self.meshes.domain, self.meshes.gamma
        on_gamma, n = domain.facets_of(names), fd.FacetNormal(self.mesh)
        fluid_conditions, weak = [Condition(~on_gamma, Given.TRACE, trace=self.p)], None
        if weak_flux:
            surface, free = self.meshes.multiplier_mesh, self.meshes.free_ends
            assert surface
            multiplier = CoarseMultiplier(domain, names, surface, degree + 1, free=free)
            weak = WeakFlux(multiplier, dot(self.eta, n))
        else:
            fluid_conditions.append(Condition(on_gamma, Given.NO_TRACE, None, dot(self.eta, n)))
        return Biot(
            domain,
            self.material,
            element,
            degree,
            body_force=-div(self.sigma),
            source=(rate(theta) if rate else theta) - div(self.eta),
            solid_conditions=[
                Condition(on_gamma, Given.TRACE, trace=self.u),
                Condition(
                    ~on_gamma, Given.NO_TRACE, normal_component=dot(resized(self.sigma, len(n)), n)
                ),
            ],
            fluid_conditions=fluid_conditions,
            weak_flux=weak,
            initial_content=theta if rate else None,
        )

    def posed(self, problem: Problem, unsolved: int = 0) -> Posed:
        exact = {"displacement": Lp(self.u, 2), "pressure": Lp(self.p, 2)}
        coarse = self.meshes.multiplier_mesh
        return Posed(
            self.meshes.domain,
            problem,
            lambda: self.errors(problem),
            recovered_errors=partial(errors_against, problem, exact, problem.quadrature + 3),
            own_sizes={"boundary_pressure": coarse.size} if coarse else {},
            unsolved=unsolved,
            norms=self.NORMS,
        )

    def error_terms(self, problem: Problem) -> dict[str, list[Expr]]:
        """Returns the terms whose norms add up to each field's error, as in the paper's tables."""
        value, div = problem.unknowns.value, problem.geometry.div
        xi, sigma = value("strain"), value("stress")
        flux = self.eta - value("flux")
        # The bubbles' curls have no divergence.
        polynomial_stress = problem.unknowns.parts("stress")[0][0]
        if problem.domain.axisymmetric:
            xi, sigma = (
                resized(value(name), 3, problem.unknowns.parts(name)[0][-1])
                for name in ("strain", "stress")
            )
            polynomial_stress = sigma
        return {
            "flux": [flux, div(flux)],
            "strain": [self.xi - xi],
            "pressure": [self.p - value("pressure")],
            "stress": [self.sigma - sigma, div(self.sigma - polynomial_stress)],
            "displacement": [self.u - value("displacement")],
            "rotation": [self.gamma - value("rotation")],
        }

    def errors(self, problem: Problem) -> dict[str, float]:
        errors = norms(problem.geometry, self.error_terms(problem), problem.quadrature + 3)
        if field := problem.unknowns.fields.get("boundary_pressure"):
            assert isinstance(field.subspace, CoarseMultiplier)
            phi = problem.unknowns.function(field.name)
            errors[field.name] = field.subspace.error(phi, self._pressure)
        return errors


class InL2(Manufactured):
    """With errors in L2 alone, and the flux's divided by the mobility."""

    NORMS: ClassVar[Mapping[str, Norm]] = {
        "displacement": Norm(divergence=None),
        "pressure": Norm(flux=False, divergence=None),
    }

    def error_terms(self, problem: Problem) -> dict[str, list[Expr]]:
        terms = {name: group[:1] for name, group in super().error_terms(problem).items()}
        mobility = self.material.mobility
        inverse = fd.inv(mobility) if mobility.ufl_shape else 1 / mobility
        return terms | {"flux": [inverse * terms["flux"][0]]}
