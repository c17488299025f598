"""Poses an elasticity case on the mixed solid, where it needs what the paper's scheme lacks."""

import logging

from threefold.problems.mesh.domain import Domain
from threefold.problems.physics import net_flow
from threefold.problems.physics.body import Body
from threefold.problems.physics.solid_problem import solid_problem
from threefold.problems.physics.supports import yielding_facets
from threefold.problems.support.parallel import anywhere
from threefold.studies.inputs.boundaries import Boundaries, conditions_of
from threefold.studies.inputs.conditioning import ill_conditioned
from threefold.studies.inputs.medium import Medium
from threefold.studies.inputs.physics.case_materials import capped_lame_constants
from threefold.studies.inputs.physics.initial_state import Initial
from threefold.studies.inputs.physics.materials import BEDDED_KEYS, STRENGTH_KEYS
from threefold.studies.inputs.physics.skeleton import SKELETON_KEYS, first_given, read_skeleton
from threefold.studies.inputs.physics.solid_elements import read_discretization, warn_of_flat_cells
from threefold.studies.inputs.physics.solids import SOLID_KEYS, solid_conditions
from threefold.studies.inputs.physics.stages import STAGE_KEYS, read_stages
from threefold.studies.inputs.posed_case import PosedCase, titled
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.values import Values

_log = logging.getLogger("threefold")
REGIONAL = (*STAGE_KEYS, "k0")
_INCOMPRESSIBLE = 1e7  # lambda over mu


def beyond_the_paper(case: Section) -> str | None:
    """What the case has that needs the mixed solid, if anything."""
    key = first_given(case, (*BEDDED_KEYS, *STRENGTH_KEYS, *REGIONAL, "element"))
    return key or ("initial state" if list(case.section("initial")) else None)


def pose_mixed(case: Section, domain: Domain, values: Values, reason: str) -> PosedCase:
    """Reads the keys of a case that needs the mixed solid for some `reason`. Collective."""
    element, degree = read_discretization(case, domain)
    medium = Medium(case, domain, values, SKELETON_KEYS, ["body_force"], degree, REGIONAL)
    skeleton, stages = read_skeleton(medium, capped_lame_constants), read_stages(medium)
    force = medium.vector("body_force")
    solid = solid_conditions(Boundaries.of_case(case, medium, SOLID_KEYS))
    conditions = conditions_of(solid)
    initial = Initial(case.section("initial"), medium, element, ["stress"])
    initial.check_values()
    own = skeleton.law, force, conditions, skeleton.strength, stages, initial.state
    body = Body(domain, element, degree, *own)
    ratios = medium.in_cells(skeleton.lame) / medium.in_cells(skeleton.shear)
    incompressible = not anywhere(domain.mesh.comm, ratios < _INCOMPRESSIBLE)
    problem = solid_problem(body, ill_conditioned(medium, skeleton.shear))

    def refuse_squeezing() -> None:
        squeezed = net_flow.through_traces(domain, conditions)
        squeezed.refuse_unless_zero("pressure", "give a traction on a boundary")

    def warn() -> None:
        _log.warning("note: the paper's scheme has no %s, so the solid is the mixed one", reason)
        warn_of_flat_cells(element, domain)
        initial.note_imbalance(body)

    confined = not (stages or anywhere(domain.mesh.comm, yielding_facets(domain, conditions)))
    checks = values.as_checks(refuse_squeezing) if confined and incompressible else []
    pictures = titled("displacement", "stress", "plastic_strain" if body.strength else "pressure")
    return PosedCase(problem, domain, [solid], pictures, warn, checks)
