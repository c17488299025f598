"""Diagonal scalings that make saddle-point matrices independent of units and mesh size.

Field by field, an unknown's scale comes from a guess at its pivot: its own diagonal entry plus
what eliminating the earlier fields would add, if their blocks were diagonal.
"""

from collections.abc import Sequence

import numpy as np
from firedrake.petsc import PETSc

from threefold.problems.parallel import anywhere, distributed, own_rows

from .prolongation import applied
from .system import index_set


def inverse_root(pivots: np.ndarray) -> np.ndarray:
    return 1 / np.sqrt(np.where(pivots == 0, 1, abs(pivots)))


def guessed_pivots(matrix: PETSc.Mat, fields: Sequence[range]) -> np.ndarray:
    """For each of this rank's unknowns, with the sign."""
    pivots = matrix.getDiagonal().array.copy()
    earlier = np.zeros(len(pivots), dtype=bool)
    for count, rows in enumerate(fields):
        if count:
            pivots[rows.start : rows.stop] += _fill(matrix, rows, np.where(earlier, pivots, 0))
        earlier[rows.start : rows.stop] = True
    # A multiplier may come before what it constrains, as a gradient's skew part does.
    for rows in fields:
        own = pivots[rows.start : rows.stop]
        if anywhere(matrix.comm.tompi4py(), own == 0):
            own += np.where(own == 0, _fill(matrix, rows, pivots), 0)
    return pivots


def _fill(matrix: PETSc.Mat, rows: range, pivots: np.ndarray) -> np.ndarray:
    """What eliminating the unknowns that have a pivot adds to the diagonal of `rows`."""
    (local,) = np.nonzero(pivots)
    numbers = (local + matrix.getOwnershipRange()[0]).astype(PETSc.IntType)
    columns = PETSc.IS().createGeneral(numbers, matrix.comm)
    coupling = matrix.createSubMatrix(index_set(matrix, rows), columns)
    entries = own_rows(coupling)
    coupling.destroy()
    entries.data **= 2
    squares = distributed(matrix.comm.tompi4py(), entries, len(local))
    fill = -applied(squares, 1 / pivots[local])
    squares.destroy()
    return fill
