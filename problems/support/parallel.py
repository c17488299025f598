"""Collective steps: sharing errors, reducing arrays, and building distributed matrices."""

import errno
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import csr_array

from .errors import FileError, InputError

T = TypeVar("T")
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LARGEST_INDEX = int(np.iinfo(PETSc.IntType).max)


def on_every_rank(comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Runs `action` on every rank, and returns this rank's result. Collective.

    Bad input or a file error on any rank is raised on them all.
    """
    failure: Exception | None = None
    try:
        result = action()
    except InputError as error:
        failure = error
    except OSError as error:
        cause = f"{error.filename or 'writing a file'}: {error.strerror or error}"
        advice = "; make room, and --restart goes on from the last checkpoint"
        failure = FileError(cause + advice if error.errno in _NO_SPACE else cause)
    for reported in comm.allgather(failure):
        if reported is not None:
            raise failure or reported
    return result


def on_root(comm: MPI.Comm, action: Callable[[], T]) -> T | None:
    """Runs `action` on rank 0, and returns its result there and None elsewhere. Collective.

    Bad input or a file error is raised on all ranks.
    """
    return on_every_rank(comm, action if comm.rank == 0 else lambda: None)


def from_root(comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Runs `action` on rank 0, and gives every rank its result or its error. Collective."""
    return comm.bcast(on_root(comm, action))


def anywhere(comm: MPI.Comm, mask: np.ndarray) -> bool:
    """Tells whether any entry of `mask` is true on any rank. Collective."""
    return comm.allreduce(bool(mask.any()), op=MPI.LOR)


def largest(comm: MPI.Comm, values: np.ndarray) -> float:
    """Returns the maximum over all ranks, some of which may hold no values. Collective."""
    return comm.allreduce(float(values.max(initial=-np.inf)), op=MPI.MAX)


def total(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    """Sums `values` along their first axis and over all ranks. Collective."""
    return comm.allreduce(values.sum(axis=0))


def global_argmax(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    """Masks this rank's `values`, marking only the one largest value of all ranks. Collective."""
    _, owner = comm.allreduce((values.max(initial=-np.inf), comm.rank), op=MPI.MAXLOC)
    mask = np.zeros(len(values), dtype=bool)
    if comm.rank == owner:
        mask[values.argmax()] = True
    return mask


def refuse_index_overflow(comm: MPI.Comm, count: int, what: str, per_rank: bool = False) -> None:
    """Refuses a `count` that is too large for PETSc's integers. Collective.

    Call it before casting anything that may reach `count`. `what` names the things counted, and
    `per_rank` says that more ranks would lower the count.
    """
    if (most := comm.allreduce(int(count), op=MPI.MAX)) > _LARGEST_INDEX:
        place, remedy = (" on one rank", "use more ranks") if per_rank else ("", "use fewer cells")
        raise InputError(
            f"{most:,} {what}{place} are more than this PETSc can number, which is "
            f"{_LARGEST_INDEX:,}; {remedy}, or a PETSc built --with-64-bit-indices"
        )


def index_arrays(comm: MPI.Comm, rows: csr_array) -> list[np.ndarray]:
    """Returns the CSR row starts and columns of this rank's `rows`, for PETSc. Collective."""
    size = max(comm.allreduce(rows.shape[0]), rows.shape[1])
    refuse_index_overflow(comm, size, "rows or columns of a matrix")
    refuse_index_overflow(comm, rows.nnz, "nonzeros of a matrix", per_rank=True)
    return [array.astype(PETSc.IntType, copy=False) for array in (rows.indptr, rows.indices)]


def distributed(comm: MPI.Comm, rows: csr_array, own_columns: int, block: int = 1) -> PETSc.Mat:
    """Builds the PETSc matrix of which this rank has `rows`. Collective.

    Columns are numbered globally. This rank owns `own_columns` of them, in blocks of size `block`.
    """
    rows.sum_duplicates()
    indices = index_arrays(comm, rows)
    sizes = (rows.shape[0], None), (own_columns, None)
    return PETSc.Mat().createAIJ(sizes, bsize=(1, block), csr=(*indices, rows.data), comm=comm)


def own_rows(matrix: PETSc.Mat) -> csr_array:
    """Returns this rank's rows of a PETSc matrix, with globally numbered columns."""
    starts, columns, values = matrix.getValuesCSR()
    return csr_array((values, columns, starts), shape=(len(starts) - 1, matrix.getSize()[1]))
