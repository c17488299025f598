"""Takes one nearly singular mode out of a Krylov solve, and solves for it separately."""

import numpy as np
from firedrake.petsc import PETSc

from threefold.solvers.algebra.matrices import residual_of, vector_like

_MOST_SWEEPS = 40


class Deflation:
    """The deflated operator A - A v v' A / (v' A v), for a `mode` v. All is collective.

    To solve A x = b, `project` a copy of b, solve with this operator, and `complete` the solution.
    """

    def __init__(self, operator: PETSc.Mat, mode: PETSc.Vec) -> None:
        self._operator, self._mode = operator, mode
        self._image = mode.duplicate()
        operator.mult(mode, self._image)
        self._energy = mode.dot(self._image)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._operator.mult(x, y)
        self.project(y)

    def project(self, rhs: PETSc.Vec) -> None:
        """Subtracts from `rhs`, in place, the multiple of A v that makes it orthogonal to v."""
        rhs.axpy(-self._mode.dot(rhs) / self._energy, self._image)

    def complete(self, solution: PETSc.Vec, rhs: PETSc.Vec) -> None:
        """Adds the mode's component to `solution`. `rhs` is the one before projection."""
        residual = residual_of(self._operator, solution, rhs)
        solution.axpy(self._mode.dot(residual) / self._energy, self._mode)


def response_of_block(pc: PETSc.PC, rhs: np.ndarray) -> np.ndarray:
    """Solves with the preconditioner's own matrix, by Richardson's iteration. Collective.

    It stops when the corrections no longer shrink. Arrays are this rank's part.
    """
    matrix = pc.getOperators()[1]
    target = vector_like(matrix, rhs)
    response, residual, correction = target.duplicate(), target.copy(), target.duplicate()
    response.zeroEntries()
    last = np.inf
    for _ in range(_MOST_SWEEPS):
        pc.apply(residual, correction)
        if not (size := correction.norm()) < last:
            break
        response.axpy(1.0, correction)
        residual.destroy()
        residual = residual_of(matrix, response, target)
        last = size
    return response.array_r.copy()
