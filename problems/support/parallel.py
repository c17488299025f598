"""Steps that every rank must take together."""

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
    """Run `action`. Bad input or a file error on any rank is raised on them all."""
    failure: Exception | None = None
    try:
        result = action()
    except InputError as error:
        failure = error
    except OSError as error:
        cause = f"{error.filename or 'writing a file'}: {error.strerror or error}"
        advice = "; make room, and --restart goes on from the last checkpoint"
        failure = FileError(cause + advice * (error.errno in _NO_SPACE))
    for reported in comm.allgather(failure):
        if reported is not None:
            raise failure or reported
    return result


def on_root(comm: MPI.Comm, action: Callable[[], T]) -> T | None:
    """The same for an action that rank 0 takes alone."""
    return on_every_rank(comm, action if comm.rank == 0 else lambda: None)


def from_root(comm: MPI.Comm, action: Callable[[], T]) -> T:
    """As `on_root`, but every rank gets the result."""
    return comm.bcast(on_root(comm, action))


def anywhere(comm: MPI.Comm, mask: np.ndarray) -> bool:
    return comm.allreduce(bool(mask.any()), op=MPI.LOR)


def largest(comm: MPI.Comm, values: np.ndarray) -> float:
    """The maximum over all ranks, some of which may hold no values."""
    return comm.allreduce(float(values.max(initial=-np.inf)), op=MPI.MAX)


def total(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    """The sum along the first axis and over all ranks."""
    return comm.allreduce(values.sum(axis=0))


def global_argmax(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    """A mask of this rank's `values` that is true only at the one largest value on any rank."""
    _, owner = comm.allreduce((values.max(initial=-np.inf), comm.rank), op=MPI.MAXLOC)
    mask = np.zeros(len(values), dtype=bool)
    if comm.rank == owner:
        mask[values.argmax()] = True
    return mask


def refuse_index_overflow(comm: MPI.Comm, count: int, what: str, per_rank: bool = False) -> None:
    """Call it before anything that may reach `count` is cast to PETSc's integers. Collective."""
    if (most := comm.allreduce(int(count), op=MPI.MAX)) > _LARGEST_INDEX:
        place, remedy = (" on one rank", "use more ranks") if per_rank else ("", "use fewer cells")
        raise InputError(
            f"{most:,} {what}{place} are more than this PETSc can number, which is "
            f"{_LARGEST_INDEX:,}; {remedy}, or a PETSc built --with-64-bit-indices"
        )


def index_arrays(comm: MPI.Comm, rows: csr_array) -> list[np.ndarray]:
    """Where this rank's rows start, and their columns, as PETSc's integers. Collective."""
    size = max(comm.allreduce(rows.shape[0]), rows.shape[1])
    refuse_index_overflow(comm, size, "rows or columns of a matrix")
    refuse_index_overflow(comm, rows.nnz, "nonzeros of a matrix", per_rank=True)
    return [array.astype(PETSc.IntType, copy=False) for array in (rows.indptr, rows.indices)]


def distributed(comm: MPI.Comm, rows: csr_array, own_columns: int, block: int = 1) -> PETSc.Mat:
    """The matrix of which this rank has `rows`, with globally numbered columns."""
    rows.sum_duplicates()
    indices = index_arrays(comm, rows)
    sizes = (rows.shape[0], None), (own_columns, None)
    return PETSc.Mat().createAIJ(sizes, bsize=(1, block), csr=(*indices, rows.data), comm=comm)


def own_rows(matrix: PETSc.Mat) -> csr_array:
    """The inverse of `distributed`."""
    starts, columns, values = matrix.getValuesCSR()
    return csr_array((values, columns, starts), shape=(len(starts) - 1, matrix.getSize()[1]))
