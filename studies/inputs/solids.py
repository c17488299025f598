"""The conditions on a solid: displacements, tractions, rollers and rigid plates."""

from dataclasses import replace
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.support.parallel import anywhere, total
from threefold.problems.declaration.problem import Control, Problem
from threefold.solvers.driver.solver import Solver

from .section import Section
from .boundaries import Boundaries, Stated, conditions_of, stating
from .places import Place
from .rigid_motion import FreeMotions, Plate

_KINDS = ("displacement", "traction", "normal_displacement", "normal_traction", "plate_force")
SOLID_KEYS = (*_KINDS, "tangential_displacement")
# These hold a wall in some directions only.
SLIDING_KEYS = ("normal_displacement", "tangential_displacement", "plate_force")


class SolidBoundary:
    def __init__(self, case: Section, boundaries: Boundaries, body_force: Expr) -> None:
        self._boundaries, self._domain = boundaries, boundaries.domain
        self.plates: dict[str, Plate] = {}
        self.stated = boundaries.assign(SOLID_KEYS, self._read, "free of traction")
        stated, plates = conditions_of(self.stated), list(self.plates.values())
        self.free = FreeMotions(case, self._domain, stated, plates, body_force)
        self.conditions = [*stated, *self.free.pins]

    @property
    def at_rest(self) -> list[Condition]:
        """The same, but with every given displacement zero."""
        moving = [plate.displacement for plate in self.plates.values()]
        return [
            each if any(each.trace is own for own in moving) else replace(each, trace=None)
            for each in self.conditions
        ]

    @property
    def yielding(self) -> np.ndarray:
        """The facets that a pressure inside the body can push outwards."""
        kinds = (Given.NO_TRACE, Given.TANGENTIAL_TRACE)
        masks = [each.facets for each in self.conditions if each.given in kinds]
        masks += [plate.facets for plate in self.plates.values()]
        return np.any([~self._domain.whole_boundary, *masks], axis=0)

    def controls(self, problem: Problem) -> list[Control]:
        return [
            Control(
                plate.travel, self._domain.length, partial(self._force, problem, plate), plate.force
            )
            for plate in self.plates.values()
        ]

    def readings(self, solver: Solver) -> dict[str, Any]:
        travels = self.free.remove(solver.problem)
        plates = {
            name: {"force": self._force(solver.problem, plate), "displacement": travel}
            for (name, plate), travel in zip(self.plates.items(), travels, strict=True)
        }
        return {"plates": plates} if plates else {}

    def _force(self, problem: Problem, plate: Plate) -> float:
        forces = problem.pairs[0].normal_integrals(problem.unknowns.function("stress"))
        return float(total(self._domain.mesh.comm, forces[plate.facets]) @ plate.direction)

    def _read(self, place: Place) -> Stated:
        section, boundaries = place.section, self._boundaries
        key, no_slip = section.one_of(*_KINDS), "tangential_displacement" in section
        if no_slip:
            section.one_of("tangential_displacement", "displacement", "traction")
            if section.number("tangential_displacement") != 0:
                raise section.error("tangential_displacement", "can only be 0")
        if key is None:
            return Stated(Condition(place.mask, Given.TANGENTIAL_TRACE), "no slip")
        if key in ("displacement", "traction"):
            value, remark = boundaries.unless_zero(place, key, boundaries.values.vector), ""
        else:
            remark = ", no slip" if no_slip else ", no shear"
            if key == "plate_force":
                value = self._plate(place)
            elif (value := boundaries.unless_zero(place, key)) is not None:
                value = value * fd.FacetNormal(self._domain.mesh)
        if key.endswith("traction"):
            given = Given.TANGENTIAL_TRACE if no_slip else Given.NO_TRACE
            condition = Condition(place.mask, given, normal_component=value)
        else:
            given = Given.TRACE if key == "displacement" or no_slip else Given.NORMAL_TRACE
            condition = Condition(place.mask, given, trace=value)
        return Stated(condition, stating(place, key) + remark)

    def _plate(self, place: Place) -> Expr | None:
        """It travels along its mean normal, and does not tilt."""
        domain = self._domain
        force = self._boundaries.values.read(place.section, "plate_force").formula
        comm, areas = domain.mesh.comm, domain.facets.areas[place.mask]
        if not anywhere(comm, place.mask):
            return None
        normal = total(comm, areas[:, None] * domain.facets.normals[place.mask])
        if np.linalg.norm(normal) < 0.01 * total(comm, areas):
            raise place.section.error(
                "plate_force",
                "the plate faces all ways, so it cannot travel in one; use a plate for each side",
            )
        direction, travel = normal / np.linalg.norm(normal), fd.Constant(0.0)
        target = self._boundaries.values.ufl(force, domain)
        plate = Plate(place.mask, direction, travel, target, travel * fd.Constant(direction))
        self.plates[place.name] = plate
        return plate.displacement
