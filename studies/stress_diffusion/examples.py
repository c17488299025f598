"""The class that the stress-assisted diffusion paper's examples are written with."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import firedrake as fd
from firedrake import div, grad
from ufl.core.expr import Expr

from threefold.problems.declaration.estimator import Norm
from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.fem.integrals import Lp, norms
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.quadrature import Rule, norm_rule, singular_rule
from threefold.problems.stress_diffusion.formulation import StressDiffusion
from threefold.problems.stress_diffusion.solids import Solid
from threefold.studies.inputs.physics.materials import ELASTIC_KEYS
from threefold.studies.inputs.physics.study_materials import lame_constants, tensor_or_law
from threefold.studies.inputs.posed_case import titled
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.study import Posed, Variant
from threefold.studies.inputs.system_study import Function, SystemStudy, described, errors_against

from .published import EXAMPLES, SYMBOLS, published_rule


@dataclass(frozen=True, kw_only=True)
class StressDiffusionStudy(SystemStudy):
    """Stress-assisted diffusion with an exact solution, which is given on the whole boundary.

    Each law is a function of `x` and of the field that is named here. The sources that the exact
    solution needs are added to them.

    Args:
        displacement: The exact displacement.
        concentration: The exact concentration.
        young: Young's modulus.
        poisson: Poisson's ratio.
        body_force: The force on the solid, as a law of `concentration`.
        source: The source of the species, as a law of `displacement`.
        diffusivity: A tensor, as a law of `pseudostress`.
        dimension: 2 or 3.
        singular: The solution is singular at a vertex of the mesh, so quadrature is graded.
    """

    displacement: Function
    concentration: Function
    young: float
    poisson: float
    body_force: Function
    source: Function
    diffusivity: Function
    dimension: int = 2
    singular: bool = False

    _EXAMPLES, _SYMBOLS = EXAMPLES, SYMBOLS
    _PICTURES = titled("displacement", "stress", "concentration")

    def _read_parameters(self, settings: Section) -> dict[str, Any]:
        settings.allow(*ELASTIC_KEYS, "diffusivity", "exponent")
        lame, shear = lame_constants(settings, {"young": self.young, "poisson": self.poisson})
        if lame == 0:
            raise settings.error(None, "the exact solutions need a lame that is not zero")
        if not 1 <= (exponent := settings.number("exponent", 3)) <= 16:
            raise settings.error("exponent", f"must lie between 1 and 16, not {exponent:g}")
        own = described(self.diffusivity)
        diffusivity = tensor_or_law(settings, "diffusivity", self.dimension, own)
        return {"lame": lame, "shear": shear, "diffusivity": diffusivity, "exponent": exponent}

    def _pose(self, domain: Domain, variant: Variant) -> Posed:
        """The sources follow from the strong form, (2.8)."""
        shear, k, x = variant.constant("shear"), variant.degree, fd.SpatialCoordinate(domain.mesh)
        solid = Solid(variant.constant("lame"), shear, least_shear=shear)

        def force(phi: Expr) -> Expr:
            return self._value("body_force", variant, x.ufl_shape, x=x, concentration=phi)

        def source(u: Expr) -> Expr:
            return self._value("source", variant, (), x=x, displacement=u)

        def diffusivity(sigma: Expr) -> Expr:
            return self._law("diffusivity", variant, x=x, pseudostress=sigma)

        u = self._value("displacement", variant, x.ufl_shape, x=x)
        phi = self._value("concentration", variant, (), x=x)
        sigma = solid.pseudostress(grad(u))
        rule = singular_rule(k) if self.singular and not variant.as_published else None
        problem = StressDiffusion(
            domain,
            k,
            solid,
            force_law=lambda fields: force(fields["concentration"]),
            source_law=lambda fields: source(fields["displacement"]),
            diffusivity=lambda fields: diffusivity(fields["pseudostress"]),
            body_force=-div(sigma) - force(phi),
            species=self._rate(phi) - div(diffusivity(sigma) * grad(phi)) - source(u),
            solid_conditions=[Condition(domain.whole_boundary, Given.TRACE, u)],
            species_conditions=[Condition(domain.whole_boundary, Given.TRACE, phi)],
            load_quadrature=rule,
            evolving=bool(self._steps),
            initial=phi if self._steps else None,
        ).problem()

        r, for_errors = variant.parameters["exponent"], rule or error_rule(len(x), variant)

        def errors() -> dict[str, float]:
            computed = problem.outputs
            miss, wrong = sigma - computed["pseudostress"], phi - computed["concentration"]
            terms = {
                "pseudostress": [Lp(miss, r), Lp(div(miss), r)],
                "displacement": [Lp(u - computed["displacement"], r)],
                "concentration": [fd.as_vector([wrong, *grad(wrong)])],
                "stress": [Lp(solid.stress(miss), r)],
            }
            return norms(domain.geometry, terms, for_errors)

        recovered = partial(errors_against, problem, {"displacement": Lp(u, r)}, for_errors)
        in_paper = {
            "displacement": Norm(value=r, gradient=False, divergence=r),
            "concentration": Norm(divergence=None),
        }
        # The paper counts a multiplier for the mean of tr sigma.
        return Posed(
            domain, problem, errors, recovered_errors=recovered, unsolved=1, norms=in_paper
        )


def error_rule(dimension: int, variant: Variant) -> Rule:
    published = variant.as_published and published_rule(dimension, variant.degree)
    return published or norm_rule(dimension, variant.degree)
