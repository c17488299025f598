"""The element and the degree of a case's mixed solid."""

import logging

from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.flatness import has_flat_cells
from threefold.problems.physics.solid_elements import ELEMENTS
from threefold.studies.inputs.posed_case import read_degree, usual_degree
from threefold.studies.inputs.section import Section

_log = logging.getLogger("threefold")
# The rotation of cgg is less stable the flatter a cell is, and the displacement follows it. Up to
# this flatness, which boxes of 10:1 have, the displacement is about as good as that of afw.
_FLATTEST_FOR_CGG = 15.0


def read_discretization(case: Section, domain: Domain) -> tuple[str, int]:
    """Reads the element and the degree. Collective.

    If neither is given, a 3D case takes cgg where its cells allow, which is the quickest to a given
    accuracy. In 2D it saves little over afw, whose stress is better.
    """
    table = case.section("discretization").allow("degree", "element")
    free = domain.dimension == 3 and "degree" not in table
    suits = free and not has_flat_cells(domain.mesh, _FLATTEST_FOR_CGG)
    element = table.choice("element", ELEMENTS, default="cgg" if suits else "afw")
    return element, read_degree(case, 1 if element == "cgg" else usual_degree(domain))


def warn_of_flat_cells(element: str, domain: Domain) -> None:
    """Collective."""
    if element == "cgg" and has_flat_cells(domain.mesh, _FLATTEST_FOR_CGG):
        _log.warning(
            "warning: on cells flatter than 10:1, cgg's displacement and rotation can be far off; "
            "use the element afw"
        )
