"""What a system's case.py makes of a case file, and how it finds its boundaries."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import firedrake as fd
import numpy as np

from threefold.problems.conditions import Condition, Given
from threefold.problems.domain import Domain
from threefold.problems.errors import hint
from threefold.problems.parallel import anywhere
from threefold.problems.problem import Problem

from .section import Section


@dataclass(frozen=True)
class Stated:
    """A condition, and its description for the user."""

    condition: Condition
    text: str


@dataclass(frozen=True)
class PosedCase:
    problem: Problem
    conditions: list[Stated]
    # The residual -> name -> integral over each boundary facet. A mean_... is divided by area.
    facet_integrals: Callable[[fd.Cofunction], dict[str, np.ndarray]]


@dataclass(frozen=True)
class Boundary:
    """One [boundary.NAME]."""

    section: Section
    facets: np.ndarray


def read_boundaries(case: Section, domain: Domain) -> dict[str, Boundary]:
    table, comm = case.section("boundary"), domain.mesh.comm
    tags = {str(tag): tag for tag in domain.boundaries.values()} | dict(domain.boundaries)
    outer = list(domain.outer_boundaries)
    boundaries = {}
    for name in table:
        section = table.section(name)
        if "where" in section:
            raise section.error("where", "not supported by this version")
        if name not in tags:
            raise table.error(name, f"the mesh has no such boundary; {hint(name, outer)}")
        facets = domain.facets.tagged([tags[name]])
        if not anywhere(comm, facets):
            raise table.error(name, f"lies inside the mesh, not on its boundary; {hint('', outer)}")
        boundaries[name] = Boundary(section, facets)
    return boundaries


def read_conditions(
    boundaries: Mapping[str, Boundary],
    domain: Domain,
    read: Callable[[Boundary], Stated | None],
    default: str,
) -> list[Stated]:
    """Those on one unknown, and a zero normal component, called `default`, on the facets left."""
    comm = domain.mesh.comm
    stated: dict[str, Stated] = {}
    taken = np.zeros(domain.facets.count, dtype=bool)
    for name, boundary in boundaries.items():
        if (condition := read(boundary)) is None:
            continue
        if anywhere(comm, taken & boundary.facets):
            other = next(
                o for o in stated if anywhere(comm, boundaries[o].facets & boundary.facets)
            )
            raise boundary.section.error(
                None, f"shares facets with '{other}', and both set the same unknown there"
            )
        stated[name] = condition
        taken |= boundary.facets
    return [*stated.values(), Stated(Condition(~taken, Given.NO_TRACE), f"{default} (default)")]
