"""Finds the traces that flat cells couple strongly, which a smoother must solve for together.

In a flat cell, the traces on the broad facets are close together and pull hard on each other. In a
layered mesh those facets form lines through the layers, and different lines have no cell in common.
"""

from collections.abc import Sequence

import numpy as np

from threefold.problems.mesh.flatness import flatness, has_flat_cells
from threefold.solvers.algebra.matrices import matvec

from .cell_interface import CellInterface

# A facet is broad above this flatness. Smoothing point by point fails at about twice as much.
_FLAT = 6.5


def on_broad_facets(interface: CellInterface, names: Sequence[str]) -> np.ndarray:
    """A mask of this rank's global unknowns: the traces in `names` on broad facets. Collective."""
    mesh = interface.part.mesh
    if not has_flat_cells(mesh, _FLAT):
        return np.zeros(interface.restriction.getLocalSize()[1], dtype=bool)
    broad = flatness(mesh) > _FLAT
    # The two cells of a facet see its unknowns with opposite signs, which must not cancel.
    weights = np.random.default_rng(0).uniform(1, 2, interface.representative.shape)
    marked = np.zeros_like(weights)
    for name, group in interface.groups.items():
        if name in names and group.pair:
            own = weights[:, group.positions]
            marked[:, group.positions] = own * broad.repeat(own.shape[1] // broad.shape[1], axis=1)
    return matvec(interface.restriction, marked, transpose=True) != 0
