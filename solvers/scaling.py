"""Diagonal scalings that make saddle-point matrices independent of units and mesh size.

Field by field, an unknown's scale comes from a guess at its pivot: its own diagonal entry plus
what eliminating the earlier fields would add, if their blocks were diagonal.
"""

from collections.abc import Iterable

import numpy as np
from firedrake.petsc import PETSc

from .prolongation import applied, distributed, own_rows
from .system import index_set


def inverse_root(pivots: np.ndarray) -> np.ndarray:
    return 1 / np.sqrt(np.where(pivots == 0, 1, abs(pivots)))


def guessed_pivots(matrix: PETSc.Mat, fields: Iterable[range]) -> np.ndarray:
    """For each of this rank's unknowns, with the sign."""
    pivots = matrix.getDiagonal().array.copy()
    first, earlier = matrix.getOwnershipRange()[0], np.zeros(len(pivots), dtype=bool)
    for count, rows in enumerate(fields):
        if count:
            (local,) = np.nonzero(earlier & (pivots != 0))
            columns = PETSc.IS().createGeneral((local + first).astype(PETSc.IntType), matrix.comm)
            coupling = matrix.createSubMatrix(index_set(matrix, rows), columns)
            entries = own_rows(coupling)
            coupling.destroy()
            entries.data **= 2
            squares = distributed(matrix.comm.tompi4py(), entries, len(local))
            pivots[rows.start : rows.stop] -= applied(squares, 1 / pivots[local])
            squares.destroy()
        earlier[rows.start : rows.stop] = True
    return pivots
