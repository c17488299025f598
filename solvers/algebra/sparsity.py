"""The pattern of a matrix in which all the unknowns of a cell are coupled."""

from collections.abc import Sequence

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import csr_array, vstack

from threefold.problems.support.parallel import index_arrays


def cell_unknowns(restriction: csr_array, per_cell: int) -> csr_array:
    """A mask (cell, global unknown) of the unknowns that each of this rank's cells touches.

    `restriction` has `per_cell` rows for each cell, and a column for each global unknown.
    """
    starts = restriction.indptr[::per_cell].copy()
    entries = np.ones(restriction.nnz, dtype=bool), restriction.indices.copy(), starts
    cells = csr_array(entries, shape=(len(starts) - 1, restriction.shape[1]))
    cells.sum_duplicates()
    return cells


def preallocated(comm: MPI.Comm, parts: Sequence[csr_array], owners: np.ndarray) -> PETSc.Mat:
    """A matrix with an entry for every two unknowns that share a cell. Collective.

    `parts` has the `cell_unknowns` of each part. Rank r owns the unknowns from `owners[r]` on.
    """
    cells = vstack(parts, format="csr")
    first, last = owners[comm.rank : comm.rank + 2]

    # A rank also needs the other ranks' cells that touch its unknowns.
    (foreign,) = np.nonzero((cells.indices < first) | (cells.indices >= last))
    cell = np.searchsorted(cells.indptr, foreign, side="right") - 1
    owner = np.searchsorted(owners, cells.indices[foreign], side="right") - 1
    parcels: list[csr_array | None] = [None] * comm.size
    for rank in np.unique(owner):
        parcels[rank] = cells[np.unique(cell[owner == rank])]
    received = [parcel for parcel in comm.alltoall(parcels) if parcel is not None]
    cells = vstack([cells, *received], format="csr")

    # The unknowns of one facet lie in the same cells, so their pattern is found and sorted once.
    touched = cells[:, first:last].T.tocsr()
    is_new = np.ones(touched.shape[0], dtype=bool)
    is_new[1:] = np.diff((touched[1:] != touched[:-1]).indptr) > 0
    distinct = touched[is_new] @ cells
    distinct.sort_indices()
    pattern = index_arrays(comm, distinct[np.cumsum(is_new) - 1])
    sizes = (int(last - first), cells.shape[1])
    return PETSc.Mat().createAIJ((sizes, sizes), csr=pattern, comm=comm)
