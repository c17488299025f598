"""What the stress-assisted diffusion paper's examples have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import div, grad, inner
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.fem.integrals import Lp, norms
from threefold.problems.mesh.domain import Domain, box
from threefold.problems.mesh.quadrature import Rule, norm_rule, singular_rule
from threefold.problems.mesh.refinement import without
from threefold.problems.stress_diffusion.formulation import Solid, StressDiffusion
from threefold.studies.inputs.physics.materials import ELASTIC_KEYS
from threefold.studies.inputs.physics.study_materials import lame_constants, tensor_or_law
from threefold.studies.inputs.posed_case import titled
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.study import Posed, Variant

from .published import published_rule

PICTURES = titled("displacement", "stress", "concentration")


def quadratic_diffusivity(sigma: Expr) -> Expr:
    """Returns the diffusivity of Examples 1 and 3."""
    return fd.Identity(sigma.ufl_shape[0]) + sigma * sigma / 10


def length(vector: Expr) -> Expr:
    """Returns a vector's length, smoothed so that Newton's method has a derivative at zero."""
    return fd.sqrt(inner(vector, vector) + 1e-30)


@dataclass(frozen=True)
class Laws:
    """The three laws by which an example couples the solid and the species."""

    body_force: Callable[[Expr], Expr]  # f(phi)
    source: Callable[[Expr], Expr]  # g(u)
    diffusivity: Callable[[Expr], Expr]  # theta(sigma)


@dataclass(frozen=True)
class Manufactured:
    """An exact solution u(x, lambda) and phi(x), with sources from the strong form, (2.8)."""

    dimension: int
    young: float
    poisson: float
    laws: Laws
    diffusivity: str  # the law's text, for the reader
    displacement: Callable[[Expr, Expr], Expr]
    concentration: Callable[[Expr], Expr]
    singular: bool = False  # at a vertex of the mesh

    def read_parameters(self, settings: Section) -> dict[str, Any]:
        settings.allow(*ELASTIC_KEYS, "diffusivity", "exponent")
        lame, shear = lame_constants(settings, {"young": self.young, "poisson": self.poisson})
        if lame == 0:
            raise settings.error(None, "the exact solutions need a lame that is not zero")
        if not 1 <= (exponent := settings.number("exponent", 3)) <= 16:
            raise settings.error("exponent", f"must lie between 1 and 16, not {exponent:g}")
        diffusivity = tensor_or_law(settings, "diffusivity", self.dimension, self.diffusivity)
        return {"lame": lame, "shear": shear, "diffusivity": diffusivity, "exponent": exponent}

    def pose(self, domain: Domain, variant: Variant) -> Posed:
        shear, k = variant.constant("shear"), variant.degree
        solid = Solid(variant.constant("lame"), shear, least_shear=shear)
        laws = replace(
            self.laws,
            diffusivity=lambda sigma: variant.law("diffusivity", self.laws.diffusivity(sigma)),
        )
        x = fd.SpatialCoordinate(domain.mesh)
        u, phi = self.displacement(x, solid.lame), self.concentration(x)
        sigma = solid.pseudostress(grad(u))
        rule = singular_rule(k) if self.singular and not variant.as_published else None
        problem = StressDiffusion(
            domain,
            k,
            solid,
            force_law=lambda fields: laws.body_force(fields["concentration"]),
            source_law=lambda fields: laws.source(fields["displacement"]),
            diffusivity=lambda fields: laws.diffusivity(fields["pseudostress"]),
            body_force=-div(sigma) - laws.body_force(phi),
            species=-div(laws.diffusivity(sigma) * grad(phi)) - laws.source(u),
            solid_conditions=[Condition(domain.whole_boundary, Given.TRACE, u)],
            species_conditions=[Condition(domain.whole_boundary, Given.TRACE, phi)],
            load_quadrature=rule,
        ).problem()

        def errors() -> dict[str, float]:
            r, computed = variant.parameters["exponent"], problem.outputs
            miss, wrong = sigma - computed["pseudostress"], phi - computed["concentration"]
            terms = {
                "pseudostress": [Lp(miss, r), Lp(div(miss), r)],
                "displacement": [Lp(u - computed["displacement"], r)],
                "concentration": [fd.as_vector([wrong, *grad(wrong)])],
                "stress": [Lp(solid.stress(miss), r)],
            }
            return norms(domain.geometry, terms, rule or error_rule(self.dimension, variant))

        # The paper counts a multiplier for the mean of tr sigma.
        return Posed(domain, problem, errors, unsolved=1)


def error_rule(dimension: int, variant: Variant) -> Rule:
    published = variant.as_published and published_rule(dimension, variant.degree)
    return published or norm_rule(dimension, variant.degree)


def l_shape(cells: int) -> Domain:
    """Meshes (-1, 1)^2 less its first quadrant, with `cells` per unit of length."""
    square = box([-1, -1], [1, 1], [2 * cells, 2 * cells], diagonal="left")
    return without(square, np.all(square.corners.mean(axis=1) > 0, axis=1), "notch")


def extended(sizes: Sequence[int], growth: float = 1.25) -> Callable[[int], int]:
    """Returns a function from level to size, which follows a table and grows past its end."""
    last = len(sizes) - 1
    return lambda level: round(sizes[min(level, last)] * growth ** max(level - last, 0))
