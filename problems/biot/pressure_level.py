"""What fixes the level of the pore pressure: drainage, storage, or else a constraint."""

from collections.abc import Sequence

import numpy as np

from threefold.problems.fem.conditions import Condition
from threefold.problems.mesh.domain import Domain
from threefold.problems.physics.supports import yielding_facets

DRAIN_IT = "give a pressure on a boundary"


def storing_pieces(
    domain: Domain, solid_conditions: Sequence[Condition], biot: np.ndarray, storage: np.ndarray
) -> np.ndarray:
    """Whether each piece of the mesh takes up fluid when its pressure rises uniformly. Collective.

    `biot` and `storage` have a value for each of this rank's cells.
    """
    pieces = domain.pieces
    most, least = pieces.largest(biot), -pieces.largest(-biot)
    yields = pieces.with_facets(yielding_facets(domain, solid_conditions))
    # Even in a rigid box, a uniform pressure opens the pores where biot is largest.
    opens = (most > 0) & (yields | (most - least > 1e-12 * most))
    return pieces.with_cells(storage > 0) | opens
