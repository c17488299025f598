"""The conditions on a viscous fluid."""

from collections.abc import Sequence

from threefold.problems.fem.conditions import Condition, Given
from threefold.studies.inputs.boundaries import Boundaries, DescribedCondition, key_and_value
from threefold.studies.inputs.places import Place


def flow_condition(boundaries: Boundaries, keys: Sequence[str], place: Place) -> DescribedCondition:
    """Reads a place's velocity, traction or pseudotraction, of which `keys` are allowed.

    A place with none of them must give a pressure, which leaves it open. It is collective.
    """
    if key := place.section.one_of(*keys):
        value = boundaries.unless_zero(place, key, boundaries.values.vector)
    else:
        key = "pressure"
        value = -boundaries.value(place, key) * boundaries.domain.geometry.normal
    if key == "velocity":
        return DescribedCondition(
            Condition(place.mask, Given.TRACE, value), key_and_value(place, key)
        )
    condition = Condition(place.mask, Given.NO_TRACE, None, value, key != "pseudotraction")
    return DescribedCondition(condition, key_and_value(place, key))
