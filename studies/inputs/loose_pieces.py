"""In a mesh of several pieces, each needs conditions of its own."""

from collections.abc import Iterable

import numpy as np

from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.parallel import total

from .section import Section, shown


def pieces_given(domain: Domain, conditions: Iterable[Condition], *kinds: Given) -> np.ndarray:
    """Collective. Whether each piece of the mesh has a condition of one of these kinds."""
    facets = ~domain.whole_boundary
    for condition in conditions:
        facets |= condition.facets & (condition.given in kinds)
    return domain.pieces.with_facets(facets)


def refuse_loose_piece(
    case: Section, domain: Domain, held: np.ndarray, fault: str, whole: Domain | None = None
) -> None:
    """Collective. Refuses a mesh of several pieces unless each is `held`.

    `domain` may be a part of the `whole` mesh. A mesh in one piece is left to the caller, who may
    be able to settle what is free.
    """
    count, comm = (whole or domain).pieces.count, domain.mesh.comm
    if count > 1 and not held.all():
        facets = domain.pieces.of_facets == held.argmin()
        middle = total(comm, domain.facets.centroids[facets]) / total(comm, facets)
        raise case.error(
            "boundary",
            f"the mesh is in {count} pieces, and in the one round {shown(middle.tolist())} "
            f"{fault}; join them before meshing, or give it a condition",
        )
