"""What the elasticity paper's examples have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import sqrt
from typing import Any

import firedrake as fd
from firedrake import div, dot, grad, sym
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.elasticity.estimators import Residuals
from threefold.problems.elasticity.formulation import Elasticity, Scheme
from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.fem.integrals import integrals
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.quadrature import SEVEN_POINTS, Rule, norm_rule, singular_rule
from threefold.solvers.driver.adaptivity import estimator, indicators_of
from threefold.studies.inputs.physics.materials import shear_modulus
from threefold.studies.inputs.posed_case import titled
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.study import Posed, Variant

from .published import published_estimator

PICTURES = titled("displacement", "pressure", "stress")


def read_parameters(
    settings: Section, mixed: bool = False, also: Sequence[str] = ()
) -> dict[str, Any]:
    """Reads the shear modulus and the kappas, of which `mixed` conditions need only two.

    The kappas' defaults are the paper's at mu = 1, and keep their proportions for any other.
    """
    keys = ["kappa1", "kappa2"] if mixed else ["kappa1", "kappa2", "kappa3"]
    if "lame" in settings:
        raise settings.error("lame", "the paper's material is incompressible; a case file takes it")
    settings.allow("shear", "young", "poisson", *keys, *also)
    if settings.number("poisson", 0.5) != 0.5:
        raise settings.error("poisson", "the material is incompressible, so it must be 0.5")
    if settings.one_of("shear", "young") == "young":
        shear = shear_modulus(settings.positive("young"), 0.5)
    else:
        shear = settings.positive("shear", 1)
    defaults = {"kappa1": shear, "kappa2": (1 if mixed else 0.5) / shear, "kappa3": shear / 2}
    kappas = {key: settings.positive(key, defaults[key]) for key in keys}
    if kappas["kappa1"] >= 2 * shear:
        raise settings.error("kappa1", f"must be below twice the shear modulus, {2 * shear:g}")
    return {"shear": shear, **kappas}


def posed(
    domain: Domain,
    variant: Variant,
    body_force: Expr,
    conditions: Sequence[Condition],
    quadrature: Rule | None = None,
) -> Posed:
    """Poses an example with these loads and conditions, and with the variant's estimator."""
    names = ("shear", "kappa1", "kappa2", "kappa3")
    constants = {name: fd.Constant(variant.parameters.get(name, 0.0)) for name in names}

    def indicators(scheme: Scheme) -> Form:
        residuals = Residuals(scheme)
        return published_estimator(residuals) if variant.as_published else residuals.estimator()

    data = Elasticity(
        domain,
        variant.degree,
        **constants,
        body_force=body_force,
        conditions=conditions,
        quadrature=quadrature,
        estimator=indicators,
    )
    scheme = Scheme(data)

    def quantities() -> dict[str, float]:
        if scheme.dirichlet:
            return {}
        return {"oscillation": estimator(indicators_of(Residuals(scheme).oscillation()))}

    # The paper counts a multiplier for the mean of tr sigma, even with mixed conditions.
    return Posed(domain, scheme.problem(), unsolved=1, quantities=quantities)


@dataclass(frozen=True)
class Manufactured:
    """An exact solution u(x) and p(x, mu). Boundaries that are not `loaded` are given u."""

    displacement: Callable[[Expr], Expr]
    pressure: Callable[[Expr, Expr], Expr]
    loaded: Sequence[str] = ()
    singular: bool = False  # at a vertex of the mesh
    clamped: bool = False  # u = 0 wherever it is given
    unforced: bool = False  # f = 0, which rounding would spoil near a singularity

    def read_parameters(self, settings: Section) -> dict[str, Any]:
        return read_parameters(settings, mixed=bool(self.loaded))

    def pose(self, domain: Domain, variant: Variant) -> Posed:
        mesh, mu = domain.mesh, variant.constant("shear")
        x, identity = fd.SpatialCoordinate(mesh), fd.Identity(domain.dimension)
        u = self.displacement(x)
        sigma = 2 * mu * sym(grad(u)) - self.pressure(x, mu) * identity
        loaded = domain.facets_of(self.loaded)
        conditions = [Condition(~loaded, Given.TRACE, trace=None if self.clamped else u)]
        if self.loaded:
            traction = dot(sigma, fd.FacetNormal(mesh))
            conditions.append(Condition(loaded, Given.NO_TRACE, normal_component=traction))
        rule: Rule | None = singular_rule(variant.degree) if self.singular else None
        if variant.as_published:
            rule = SEVEN_POINTS
        f = fd.Constant([0.0] * len(x)) if self.unforced else -div(sigma)
        result = posed(domain, variant, f, conditions, rule)

        def errors() -> dict[str, float]:
            """Returns the stress's error in H(div), and the displacement's in H1."""
            value, points = result.problem.unknowns.value, rule or norm_rule(len(x), variant.degree)
            misses = {"stress": sigma - value("stress"), "displacement": u - value("displacement")}
            derivatives = f + div(value("stress")), grad(misses["displacement"])
            squares = [
                fd.inner(miss, miss) + fd.inner(derivative, derivative)
                for miss, derivative in zip(misses.values(), derivatives, strict=True)
            ]
            return dict(
                zip(misses, map(sqrt, integrals(domain.geometry, squares, points)), strict=True)
            )

        return replace(result, errors=errors)
