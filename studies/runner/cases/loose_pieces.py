"""In a mesh of several pieces, each needs conditions of its own."""

from collections.abc import Callable, Iterable

import numpy as np

from threefold.problems.conditions import Condition, Given
from threefold.problems.domain import Domain
from threefold.problems.parallel import anywhere, total

from ..section import Section
from .values import shown


def refuse_loose_piece(
    case: Section, domain: Domain, is_loose: Callable[[np.ndarray], bool], fault: str
) -> None:
    """`is_loose` takes a piece's boundary facets."""
    count, pieces = domain.pieces
    for facets in (pieces == piece for piece in range(count if count > 1 else 0)):
        if is_loose(facets):
            comm = domain.mesh.comm
            middle = total(comm, domain.facets.centroids[facets]) / total(comm, facets)
            raise case.error(
                "boundary",
                f"the mesh is in {count} pieces, and in the one round {shown(middle.tolist())} "
                f"{fault}; join them before meshing, or give it a condition",
            )


def refuse_unfixed_piece(
    case: Section, domain: Domain, conditions: Iterable[Condition], unknown: str
) -> None:
    given = np.any([c.facets & (c.given is Given.TRACE) for c in conditions], axis=0)
    fault = f"nothing fixes the {unknown}"
    refuse_loose_piece(case, domain, lambda own: not anywhere(domain.mesh.comm, own & given), fault)
