"""The conditions on a viscous fluid."""

from collections.abc import Iterable, Sequence

import firedrake as fd

from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.mesh.domain import Domain

from .section import Section
from .boundaries import Boundaries, Stated, stating
from .loose_pieces import pieces_given, refuse_loose_piece
from .places import Place

DRIFT = "nothing holds the fluid against rigid-body motion"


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


def refuse_drift(case: Section, domain: Domain, conditions: Iterable[Condition]) -> None:
    held = pieces_given(domain, conditions, Given.TRACE)
    refuse_loose_piece(case, domain, held, DRIFT)
    if not held.any():
        raise case.error("boundary", f"{DRIFT}; give a velocity on a boundary")
