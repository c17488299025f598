"""Rigid plates, which press on a solid with a given total force."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np

from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.errors import PosingError
from threefold.problems.support.parallel import total


@dataclass(frozen=True, kw_only=True)
class Plate(Condition):
    """A condition whose displacement is `travel` times `axis`. The solver finds the travel."""

    name: str
    axis: np.ndarray
    travel: fd.Constant
    force: fd.Constant  # along the axis, so negative where the plate presses


def plate(
    domain: Domain, name: str, facets: np.ndarray, force: fd.Constant, no_slip: bool = False
) -> Plate:
    """A plate on some facets. It travels along their mean normal, and does not tilt. Collective."""
    comm, areas = domain.mesh.comm, domain.facets.areas[facets]
    normal = total(comm, areas[:, None] * domain.facets.normals[facets])
    if np.linalg.norm(normal) <= 0.01 * total(comm, areas):
        raise PosingError(
            "plate_force",
            "the plate faces all ways, so it cannot travel in one; use a plate for each side",
        )
    axis, travel = normal / np.linalg.norm(normal), fd.Constant(0.0)
    given = Given.TRACE if no_slip else Given.NORMAL_TRACE
    displacement = travel * fd.Constant(axis)
    return Plate(facets, given, displacement, name=name, axis=axis, travel=travel, force=force)
