"""Reads the conditions on a solid: displacements, tractions, rollers and rigid plates."""

from functools import partial

from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.physics.plates import plate
from threefold.problems.support.parallel import anywhere
from threefold.studies.inputs.boundaries import Boundaries, DescribedCondition, key_and_value
from threefold.studies.inputs.places import Place

_KINDS = ("displacement", "traction", "normal_displacement", "normal_traction", "plate_force")
SOLID_KEYS = (*_KINDS, "tangential_displacement")
# These hold a wall in some directions only.
SLIDING_KEYS = ("normal_displacement", "tangential_displacement", "plate_force")


def solid_conditions(boundaries: Boundaries) -> list[DescribedCondition]:
    """Reads a condition for every boundary facet, by default no traction. Collective."""
    return boundaries.assign(SOLID_KEYS, partial(solid_condition, boundaries), "free of traction")


def solid_condition(boundaries: Boundaries, place: Place) -> DescribedCondition:
    """Reads the condition on a solid at a place that has one of SOLID_KEYS. Collective."""
    section, domain, values = place.section, boundaries.domain, boundaries.values
    key, no_slip = section.one_of(*_KINDS), "tangential_displacement" in section
    if no_slip:
        section.one_of("tangential_displacement", "displacement", "traction")
        if section.number("tangential_displacement") != 0:
            raise section.error("tangential_displacement", "can only be 0")
    if key is None:
        return DescribedCondition(Condition(place.mask, Given.TANGENTIAL_TRACE), "no slip")
    value, remark = None, ", no slip" if no_slip else ", no shear"
    if key == "plate_force":
        force = values.ufl(values.read(section, key).formula, domain)
        if anywhere(domain.mesh.comm, place.mask):
            with section.posing():
                pressing = plate(domain, place.name, place.mask, force, no_slip)
            return DescribedCondition(pressing, key_and_value(place, key) + remark)
    elif key in ("displacement", "traction"):
        value, remark = boundaries.unless_zero(place, key, values.vector), ""
    elif (value := boundaries.unless_zero(place, key)) is not None:
        value = value * domain.geometry.normal
    if key.endswith("traction"):
        given = Given.TANGENTIAL_TRACE if no_slip else Given.NO_TRACE
        condition = Condition(place.mask, given, normal_component=value)
    else:
        given = Given.TRACE if key == "displacement" or no_slip else Given.NORMAL_TRACE
        condition = Condition(place.mask, given, trace=value)
    return DescribedCondition(condition, key_and_value(place, key) + remark)
