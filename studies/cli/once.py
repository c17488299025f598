"""Runs a command on rank 0 alone, without waiting for Firedrake to be imported."""

from collections.abc import Callable

from mpi4py import MPI

from threefold.problems.support.errors import InputError


def print_once(action: Callable[[], str]) -> None:
    """Has rank 0 print what `action` returns. Collective: bad input is raised on all ranks."""
    comm, failure = MPI.COMM_WORLD, None
    if comm.rank == 0:
        try:
            print(action(), flush=True)
        except InputError as error:
            failure = error
    if reported := comm.bcast(failure):
        raise failure or reported
