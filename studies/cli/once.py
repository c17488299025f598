"""For commands that rank 0 carries out alone, and that should not wait for Firedrake's import."""

from collections.abc import Callable

from mpi4py import MPI

from threefold.problems.support.errors import InputError


def print_once(action: Callable[[], str]) -> None:
    """Rank 0 runs `action` and prints what it returns. Bad input is raised on all ranks."""
    comm, failure = MPI.COMM_WORLD, None
    if comm.rank == 0:
        try:
            print(action(), flush=True)
        except InputError as error:
            failure = error
    if reported := comm.bcast(failure):
        raise failure or reported
