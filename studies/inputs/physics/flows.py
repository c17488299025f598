"""The conditions on a viscous fluid."""

from collections.abc import Sequence

from threefold.problems.fem.conditions import Condition, Given
from threefold.studies.inputs.boundaries import Boundaries, DescribedCondition, key_and_value
from threefold.studies.inputs.places import Place


def flow_condition(boundaries: Boundaries, keys: Sequence[str], place: Place) -> DescribedCondition:
    """One of `keys`, or else a pressure, which leaves the end open."""
    if key := place.section.one_of(*keys):
        value = boundaries.unless_zero(place, key, boundaries.values.vector)
    else:
        value = -boundaries.value(place, key := "pressure") * boundaries.domain.geometry.normal
    if key == "velocity":
        return DescribedCondition(
            Condition(place.mask, Given.TRACE, value), key_and_value(place, key)
        )
    condition = Condition(place.mask, Given.NO_TRACE, None, value, key != "pseudotraction")
    return DescribedCondition(condition, key_and_value(place, key))
