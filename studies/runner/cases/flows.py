"""The conditions on a viscous fluid."""

from collections.abc import Iterable, Sequence

import firedrake as fd

from threefold.problems.conditions import Condition, Given

from ..section import Section
from .boundaries import Boundaries, Stated, stating
from .places import Place


def flow_condition(boundaries: Boundaries, keys: Sequence[str], place: Place) -> Stated:
    """One of `keys`, or else a pressure, which leaves the end open."""
    if key := place.section.one_of(*keys):
        value = boundaries.unless_zero(place, key, boundaries.values.vector)
    else:
        value = -boundaries.value(place, key := "pressure") * fd.FacetNormal(boundaries.domain.mesh)
    if key == "velocity":
        return Stated(Condition(place.mask, Given.TRACE, value), stating(place, key))
    condition = Condition(place.mask, Given.NO_TRACE, None, value, key != "pseudotraction")
    return Stated(condition, stating(place, key))


def refuse_drift(case: Section, conditions: Iterable[Condition]) -> None:
    if all(condition.given is Given.NO_TRACE for condition in conditions):
        cause = "nothing holds the fluid against rigid-body motion; give a velocity on a boundary"
        raise case.error("boundary", cause)
