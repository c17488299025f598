"""All that holds and loads a solid's boundary, with what that adds to a problem."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from ufl.core.expr import Expr

from threefold.problems.declaration.constraints import Constraint
from threefold.problems.declaration.problem import FacetIntegrals, Reading
from threefold.problems.fem.conditions import Condition, Given, Pair, facets_given, with_axis
from threefold.problems.fem.fields import Unknowns
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.parallel import total

from .plates import Plate
from .rigid_motions import FreeMotions


def yielding_facets(domain: Domain, conditions: Sequence[Condition]) -> np.ndarray:
    """The facets that a pressure inside the body can push outwards."""
    plates = domain.union(each.facets for each in conditions if isinstance(each, Plate))
    loaded = facets_given(domain, conditions, Given.NO_TRACE, Given.TANGENTIAL_TRACE)
    return (plates | loaded) & ~domain.facets.on_axis


def at_rest(conditions: Sequence[Condition]) -> list[Condition]:
    """The same conditions with every given displacement zero. Plates still travel."""
    return [each if isinstance(each, Plate) else replace(each, trace=None) for each in conditions]


class Supports:
    """The conditions on a solid whose `unknowns` have a stress and a displacement.

    Some conditions may be `Plate`s, and they may leave the body free to move. All is collective.
    """

    def __init__(self, domain: Domain, conditions: Sequence[Condition], body_force: Expr) -> None:
        self._domain, conditions = domain, with_axis(domain, conditions)
        self.plates = [each for each in conditions if isinstance(each, Plate)]
        self.free = FreeMotions(domain, conditions, self.plates, body_force)
        self.conditions = [*conditions, *self.free.pins]  # for the stress's pair
        self.readings: dict[str, Reading] = {"plates": self._plate_readings} if self.plates else {}

    def constraints(self, unknowns: Unknowns, pair: Pair) -> list[Constraint]:
        """Each plate's force, and no part in the displacement for a free rigid motion."""

        def force(plate: Plate) -> float:
            return self._along(plate, self.forces(unknowns, pair))

        forces = [
            Constraint(
                total=partial(force, plate),
                target=plate.force,
                data=[(plate.travel, self._domain.length)],
            )
            for plate in self.plates
        ]
        return forces + self.free.constraints(unknowns)

    @staticmethod
    def forces(unknowns: Unknowns, pair: Pair) -> FacetIntegrals:
        """The force on each boundary facet."""
        return {"force": pair.normal_integrals(unknowns.function(pair.field))}

    def _plate_readings(self, integrals: FacetIntegrals) -> dict[str, Any]:
        return {
            plate.name: {
                "force": self._along(plate, integrals),
                "displacement": float(plate.travel),
            }
            for plate in self.plates
        }

    def _along(self, plate: Plate, integrals: FacetIntegrals) -> float:
        return float(total(self._domain.mesh.comm, integrals["force"][plate.facets]) @ plate.axis)
