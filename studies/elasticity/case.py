"""Translates a case file's keys into an elasticity problem."""

import firedrake as fd

from threefold.problems.elasticity.estimators import Residuals
from threefold.problems.elasticity.formulation import Elasticity, Scheme
from threefold.problems.mesh.domain import Domain
from threefold.problems.physics import net_flow
from threefold.problems.physics.loose_pieces import refuse_loose_piece
from threefold.problems.physics.supports import yielding_facets
from threefold.problems.support.parallel import anywhere
from threefold.studies.formulas.terms import Term, as_formula, as_term
from threefold.studies.inputs.boundaries import Boundaries, conditions_of
from threefold.studies.inputs.conditioning import ill_conditioned
from threefold.studies.inputs.medium import Medium
from threefold.studies.inputs.physics import case_materials
from threefold.studies.inputs.physics.skeleton import SKELETON_KEYS
from threefold.studies.inputs.physics.solids import SOLID_KEYS, solid_conditions
from threefold.studies.inputs.posed_case import PosedCase, read_degree, titled, usual_degree
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.values import Values

from .mixed_case import REGIONAL, beyond_the_paper, pose_mixed

# kappa2's length is at most this many of a cell's own. Its term outweighs the others by the square
# of that ratio, which in the smallest cells of an adapted mesh would leave them no digits.
_WIDEST_REACH = 2000
# The scheme imposes displacements at nodes, and its estimator differentiates them.
_POINTWISE = ("displacement", "normal_displacement")


def pose(case: Section, domain: Domain, values: Values) -> PosedCase:
    """Reads a case's keys, and poses its problem on `domain`. Collective."""
    if reason := beyond_the_paper(case):
        return pose_mixed(case, domain, values, reason)
    case.section("discretization").allow("degree", "element")
    degree = read_degree(case, usual_degree(domain))
    medium = Medium(case, domain, values, SKELETON_KEYS, ["body_force"], degree, REGIONAL)
    c, mu = (formula.item() for formula in case_materials.compressibility_and_shear(medium))
    body_force, length = medium.vector("body_force"), as_term(domain.length)
    boundaries = Boundaries.of_case(case, medium, SOLID_KEYS, _POINTWISE)
    conditions = conditions_of(solid := solid_conditions(boundaries))
    reach = fd.min_value(fd.Constant(domain.length), _WIDEST_REACH * fd.CellDiameter(domain.mesh))
    scheme = Scheme(
        Elasticity(
            domain,
            degree,
            medium.ufl(mu),
            # Half of the stiffness that bounds it, against shear or against a change of volume.
            kappa1=medium.ufl(mu / Term("max", as_term(1), 2 * c * mu)),
            kappa2=reach**2 * medium.ufl(1 / (2 * mu)),
            kappa3=medium.ufl(mu / length),
            body_force=body_force,
            conditions=conditions,
            compressibility=medium.ufl(c),
            incompressible=_is_incompressible(case, medium, c),
            ill_conditioned=ill_conditioned(medium, mu),
            estimator=lambda scheme: Residuals(scheme).relative_estimator(),
        )
    )
    pieces, compressible = domain.pieces, medium.in_cells(as_formula(c)) != 0
    yielding = pieces.with_facets(yielding_facets(domain, conditions))
    refuse_loose_piece(
        domain, yielding | pieces.with_cells(compressible), "nothing fixes the pressure"
    )

    def refuse_squeezing() -> None:
        squeezed = net_flow.through_traces(domain, conditions)
        squeezed.refuse_unless_zero("pressure", "give a traction on a boundary")

    checks = values.as_checks(refuse_squeezing) if scheme.confined else []
    pictures = titled("displacement", "stress", "pressure")
    return PosedCase(scheme.problem(), domain, [solid], pictures, checks=checks)


def _is_incompressible(case: Section, medium: Medium, compressibility: Term) -> bool:
    """Whether the whole body is, which leaves the pressure of a confined one free. Collective."""
    formula, domain, values = as_formula(compressibility), medium.domain, medium.values
    by_time = {
        not anywhere(domain.mesh.comm, values.at(formula, domain.centroids, time=time) != 0)
        for time in values.some_times
    }
    if len(by_time) > 1:
        raise case.section("material").error("poisson", "must be 0.5 at all times, or at none")
    return by_time.pop()
