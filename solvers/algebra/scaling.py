"""Diagonal scalings that make saddle-point matrices independent of units and mesh size.

Field by field, an unknown's scale comes from a guess at its pivot: its own diagonal entry plus
what eliminating the earlier fields would add, if their blocks were diagonal.
"""

from collections.abc import Sequence

import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from threefold.problems.support.parallel import anywhere, distributed, own_rows

from .matrices import index_set, matvec


def inverse_root(pivots: np.ndarray) -> np.ndarray:
    """The scales 1 / sqrt(|pivot|), with one where a pivot is zero."""
    return 1 / np.sqrt(np.where(pivots == 0, 1, abs(pivots)))


def guessed_pivots(matrix: PETSc.Mat, fields: Sequence[range], symmetric: bool) -> np.ndarray:
    """A guess at the pivot, with its sign, of each of this rank's unknowns. Collective.

    `fields` has this rank's rows of each field, in the order of elimination.
    """
    pivots = matrix.getDiagonal().array.copy()
    earlier = np.zeros(len(pivots), dtype=bool)
    for count, rows in enumerate(fields):
        if count:
            pivots[rows.start : rows.stop] += _pivot_gain(
                matrix, rows, np.where(earlier, pivots, 0), symmetric
            )
        earlier[rows.start : rows.stop] = True
    # A multiplier may come before what it constrains, as a gradient's skew part does.
    for rows in fields:
        if anywhere(matrix.comm.tompi4py(), unscaled := pivots[rows.start : rows.stop] == 0):
            pivots[rows.start : rows.stop] += unscaled * _pivot_gain(
                matrix, rows, pivots, symmetric
            )
    return pivots


def _pivot_gain(matrix: PETSc.Mat, rows: range, pivots: np.ndarray, symmetric: bool) -> np.ndarray:
    """What eliminating the unknowns that have a pivot adds to the diagonal of `rows`."""
    (local,) = np.nonzero(pivots)
    numbers = (local + matrix.getOwnershipRange()[0]).astype(PETSc.IntType)
    own, others = index_set(matrix, rows), PETSc.IS().createGeneral(numbers, matrix.comm)
    row_entries = column_entries = _to_scipy(matrix.createSubMatrix(own, others))
    if not symmetric:
        column_entries = _to_scipy(matrix.createSubMatrix(others, own).transpose())
    products = distributed(matrix.comm.tompi4py(), row_entries * column_entries, len(local))
    gain = -matvec(products, 1 / pivots[local])
    products.destroy()
    return gain


def _to_scipy(matrix: PETSc.Mat) -> csr_array:
    """Returns this rank's rows of a matrix, and destroys the matrix."""
    rows = own_rows(matrix)
    matrix.destroy()
    return rows
