"""Poses a case file's elasticity problem."""

from dataclasses import replace

import firedrake as fd
import numpy as np

from threefold.problems.mesh.domain import Domain
from threefold.problems.elasticity.estimators import Residuals
from threefold.problems.elasticity.formulation import Elasticity, Scheme
from threefold.studies.inputs import net_flow, properties
from threefold.studies.inputs.boundaries import Boundaries
from threefold.studies.inputs.posed_case import ZERO_MEAN, PosedCase, Side, read_degree, titled
from threefold.studies.inputs.loose_pieces import refuse_loose_piece
from threefold.studies.inputs.medium import Medium
from threefold.studies.inputs.places import read_boundaries
from threefold.studies.inputs.solids import SOLID_KEYS, SolidBoundary
from threefold.studies.inputs.values import Values
from threefold.studies.inputs.materials import ELASTIC_KEYS
from threefold.studies.inputs.section import Section
from threefold.studies.formulas.terms import Term, as_formula, as_term

TABLES = ("adapt",)
# kappa2's length is at most this many of a cell's own. Its term outweighs the others by the square
# of that ratio, which in the smallest cells of an adapted mesh would leave them no digits.
_WIDEST_REACH = 2000


def pose(case: Section, domain: Domain, values: Values) -> PosedCase:
    case.section("discretization").allow("degree")
    degree = read_degree(case, 1 if domain.dimension == 2 else 0)
    medium = Medium(case, domain, values, ELASTIC_KEYS, ["body_force"], degree)
    c, mu = (formula.item() for formula in properties.compressibility_and_shear(medium))
    body_force, length = medium.vector("body_force"), as_term(domain.length)
    places = read_boundaries(case, domain, SOLID_KEYS)
    # The scheme imposes displacements at nodes, and its estimator differentiates them.
    boundaries = Boundaries(places, domain, values, degree, ["displacement", "normal_displacement"])
    solid = SolidBoundary(case, boundaries, body_force)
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
            conditions=solid.conditions,
            compressibility=medium.ufl(c),
            incompressible=medium.greatest(c) == 0,
        )
    )
    pieces, compressible = domain.pieces, medium.in_cells(as_formula(c)) != 0
    unconfined = pieces.with_facets(solid.yielding) | pieces.with_cells(compressible)
    refuse_loose_piece(case, domain, unconfined, "nothing fixes the pressure")
    if scheme.confined:
        _refuse_squeezing(case, domain, solid)
    problem = scheme.problem()
    problem = replace(
        problem,
        controls=solid.controls(problem),
        ill_conditioned=medium.ill_conditioned(mu),
        indicators=Residuals(scheme).relative_estimator,
    )

    def facet_integrals(_: fd.Cofunction) -> dict[str, np.ndarray]:
        return {"force": scheme.pair.normal_integrals(scheme.unknowns.function("stress"))}

    return PosedCase(
        problem,
        domain,
        [Side(domain, solid.stated, facet_integrals)],
        titled("displacement", "stress", "pressure"),
        notes=solid.free.notes + [ZERO_MEAN] * scheme.confined,
        checks=[solid.free.check],
        readings=[solid.readings],
    )


def _refuse_squeezing(case: Section, domain: Domain, solid: SolidBoundary) -> None:
    if solid.plates:
        cause = "a plate cannot move an incompressible body that is held all round; free a side"
        raise case.error("boundary", cause)
    terms = net_flow.through_traces(domain, solid.conditions)
    net_flow.refuse_net_outflow(case, terms, "pressure", "give a traction on a boundary")
