"""In a mesh of several pieces, each needs conditions of its own. Both functions are collective."""

from collections.abc import Iterable

import numpy as np

from threefold.problems.fem.conditions import Condition, Given, facets_given
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.errors import PosingError, point_text
from threefold.problems.support.parallel import total


def pieces_given(domain: Domain, conditions: Iterable[Condition], *kinds: Given) -> np.ndarray:
    """Whether each piece of the mesh has a condition of one of these kinds."""
    return domain.pieces.with_facets(facets_given(domain, conditions, *kinds))


def refuse_loose_piece(
    domain: Domain, held: np.ndarray, fault: str, whole: Domain | None = None
) -> None:
    """Refuses a mesh of several pieces unless each is `held`. `fault` says what one then lacks.

    `domain` may be a part of the `whole` mesh. A mesh in one piece is left to the caller, who may
    be able to settle what is free.
    """
    count, comm = (whole or domain).pieces.count, domain.mesh.comm
    if count > 1 and not held.all():
        facets = domain.pieces.of_facets == held.argmin()
        middle = total(comm, domain.facets.centroids[facets]) / total(comm, facets)
        raise PosingError(
            "boundary",
            f"the mesh is in {count} pieces, and in the one round {point_text(middle)} "
            f"{fault}; join them before meshing, or give it a condition",
        )
