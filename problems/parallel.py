"""Steps that every rank must take together."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from mpi4py import MPI

from .errors import FileError, InputError

T = TypeVar("T")


def on_every_rank(comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run `action`. Bad input or a file error on any rank is raised on them all."""
    failure: Exception | None = None
    try:
        result = action()
    except InputError as error:
        failure = error
    except OSError as error:
        failure = FileError(f"{error.filename or 'writing a file'}: {error.strerror or error}")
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
