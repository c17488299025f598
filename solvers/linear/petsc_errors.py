"""Turns PETSc's errors into threefold's, whether one rank has them or all."""

from collections.abc import Iterator
from contextlib import contextmanager

from firedrake.petsc import PETSc
from mpi4py import MPI

from threefold.problems.support.errors import InputError
from threefold.problems.support.rank_errors import to_raise
from threefold.solvers.support.errors import SolveError

from .advice import Advice

# PETSc's codes for an argument that is unsupported, wrong, out of range or incompatible, and for a
# file, choice, type or solver that does not exist.
_BAD_INPUT = (56, 62, 63, 65, 75, 83, 86, 92)
_OUT_OF_MEMORY = 55


@contextmanager
def explained(comm: MPI.Comm, advice: Advice | None = None) -> Iterator[None]:
    """Turns a PETSc error in the block into an InputError or a SolveError, with any `advice`.

    All ranks must enter the block. PETSc may fail on one rank alone, and that must not look like a
    failure of them all.
    """
    try:
        yield
    except PETSc.Error as error:
        while isinstance(error.__cause__, PETSc.Error):
            error = error.__cause__
        if error.__cause__:
            # It comes from Python code that PETSc called.
            raise error.__cause__ from None
        raise to_raise(comm, _translated(error, advice)) from error


def cause_of(error: PETSc.Error) -> str:
    """PETSc's message in one line, without its stack."""
    lines = [line.partition("] ")[2] for line in str(error).splitlines()[1:]]
    return " ".join(line for line in lines if line and "() at " not in line)


def _translated(error: PETSc.Error, advice: Advice | None) -> Exception:
    cause = cause_of(error)
    if "64-bit-indices" in cause:
        return InputError(f"the problem is too large for PETSc's indices: {cause}")
    if "Not ASCII PetscViewer" in cause:
        return InputError(
            "PETSc can show that only as text. A Schur complement is never assembled, but its "
            "ksp_view_pmat writes the matrix that stands in for it"
        )
    if error.ierr in _BAD_INPUT:
        return InputError(f"PETSc refused its options: {cause}")
    if error.ierr == _OUT_OF_MEMORY:
        return SolveError("out of memory" + (f"; {advice.on_memory()}" if advice else ""))
    return SolveError(f"PETSc failed: {cause}" + (f"; {advice.on_error()}" if advice else ""))
