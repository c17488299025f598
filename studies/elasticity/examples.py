"""The class that the elasticity paper's examples are written with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import sqrt
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import div, dot, grad, sym
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.declaration.estimator import squares_of
from threefold.problems.elasticity.estimators import Residuals
from threefold.problems.elasticity.formulation import Elasticity, Scheme
from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.fem.integrals import integrals
from threefold.problems.mesh.domain import Domain, refuse_missing_tags
from threefold.problems.mesh.quadrature import SEVEN_POINTS, Rule, norm_rule, singular_rule
from threefold.solvers.driver.adaptivity import estimator
from threefold.studies.inputs.physics.materials import shear_modulus
from threefold.studies.inputs.posed_case import titled
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.study import Posed, Variant
from threefold.studies.inputs.system_study import Function, SystemStudy, given_traces

from .published import EXAMPLES, SYMBOLS, published_estimator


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
        return {"oscillation": estimator([squares_of(domain, Residuals(scheme).oscillation())])}

    # The paper counts a multiplier for the mean of tr sigma, even with mixed conditions.
    return Posed(domain, scheme.problem(), unsolved=1, quantities=quantities)


@dataclass(frozen=True, kw_only=True)
class ElasticityStudy(SystemStudy):
    """Incompressible elasticity, with an exact solution or with boundary values alone.

    Args:
        displacement: The exact displacement, which must have no divergence.
        pressure: The exact pressure.
        boundary_values: Without an exact solution: tag → the displacement there. It is zero on the
            rest of the boundary, and there is no body force.
        loaded: The tags on which the traction is given in place of the displacement. A dict of
            such lists lets `--set conditions=NAME` choose one, and its first is the default.
        singular: The solution is singular at a vertex of the mesh, so quadrature is graded.
        clamped: The displacement is zero wherever it is given.
        unforced: The body force is zero, which rounding would spoil near a singularity.
    """

    displacement: Function | None = None
    pressure: Function | None = None
    boundary_values: Mapping[int, Any] | None = None
    loaded: Sequence[int] | Mapping[str, Sequence[int]] = ()
    singular: bool = False
    clamped: bool = False
    unforced: bool = False

    _EXAMPLES, _SYMBOLS, _GRADED = EXAMPLES, SYMBOLS, True
    _PICTURES = titled("displacement", "pressure", "stress")

    def _read_parameters(self, settings: Section) -> dict[str, Any]:
        if not isinstance(self.loaded, Mapping):
            return read_parameters(settings, mixed=bool(self.loaded))
        name = settings.choice("conditions", self.loaded, default=next(iter(self.loaded)))
        mixed = bool(self.loaded[name])
        return {"conditions": name} | read_parameters(settings, mixed, also=["conditions"])

    def _pose(self, domain: Domain, variant: Variant) -> Posed:
        tags = self.loaded
        tags = tags[variant.parameters["conditions"]] if isinstance(tags, Mapping) else tags
        refuse_missing_tags("loaded", tags, domain.mesh, "Face Sets")
        loaded = domain.facets.tagged(tags)
        if self.boundary_values is None:
            return self._manufactured(domain, variant, loaded if tags else None)
        conditions = given_traces(domain, self.boundary_values, variant)
        rest = ~domain.union([loaded, *(each.facets for each in conditions)])
        conditions.append(Condition(rest, Given.TRACE))
        conditions += [Condition(loaded, Given.NO_TRACE)] if tags else []
        return posed(domain, variant, fd.Constant([0.0] * domain.dimension), conditions)

    def _manufactured(self, domain: Domain, variant: Variant, loaded: np.ndarray | None) -> Posed:
        mesh, mu = domain.mesh, variant.constant("shear")
        x, identity = fd.SpatialCoordinate(mesh), fd.Identity(domain.dimension)
        u = self._value("displacement", variant, x.ufl_shape, x=x)
        sigma = 2 * mu * sym(grad(u)) - self._value("pressure", variant, (), x=x) * identity
        held = domain.whole_boundary if loaded is None else ~loaded
        conditions = [Condition(held, Given.TRACE, trace=None if self.clamped else u)]
        if loaded is not None:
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
