"""Solves with a saddle-point matrix that may be singular, and tells when it is."""

import numpy as np
from firedrake.petsc import PETSc

from threefold.solvers.algebra.matrices import vector_like
from threefold.solvers.algebra.scaling import inverse_root
from threefold.solvers.linear.krylov import MUMPS_WORKSPACE_ERRORS
from threefold.solvers.support.errors import SolveError

# Added to the scaled diagonal: well above rounding, and far below any stable eigenvalue.
_SHIFT = 1e-13
_WORKSPACES = (200, 1000, 10000)  # the percentages of extra workspace that MUMPS tries in turn


class SaddleInverse:
    """Factorises a matrix after scaling it and shifting its diagonal slightly. All is collective.

    It changes `matrix`, and destroys it in the end. `pivots` are this rank's `guessed_pivots`.
    """

    def __init__(self, matrix: PETSc.Mat, pivots: np.ndarray, symmetric: bool) -> None:
        self._matrix, self._scale = matrix, inverse_root(pivots)
        self._rhs, self._solution = vector_like(matrix, self._scale), matrix.createVecRight()
        matrix.diagonalScale(self._rhs, self._rhs)
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        shift = vector_like(matrix, np.where(pivots > 0, _SHIFT, -_SHIFT))
        matrix.setDiagonal(shift, PETSc.InsertMode.ADD_VALUES)
        self._factors = _factorised(matrix, symmetric)

    def __call__(self, rhs: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Solves with the matrix or its transpose. Arrays are this rank's part."""
        self._rhs.array[:] = self._scale * rhs
        (self._factors.applyTranspose if transpose else self._factors.apply)(
            self._rhs, self._solution
        )
        return self._scale * self._solution.array_r

    @property
    def was_singular(self) -> bool:
        """Whether the last solution was so large that the shift, not the matrix, determined it."""
        return _SHIFT * self._solution.norm() > 0.05 * self._rhs.norm()

    def destroy(self) -> None:
        for each in (self._factors, self._matrix, self._rhs, self._solution):
            each.destroy()


def _factorised(matrix: PETSc.Mat, symmetric: bool) -> PETSc.PC:
    for workspace in _WORKSPACES:
        pc = PETSc.PC().create(matrix.comm)
        # The user's options are for the problem's own solver.
        pc.setOptionsPrefix("inf_sup_")
        pc.setOperators(matrix)
        pc.setType("cholesky" if symmetric else "lu")
        pc.setFactorSolverType("mumps")
        pc.setFactorSetUpSolverType()
        pc.getFactorMatrix().setMumpsIcntl(14, workspace)
        pc.setUp()
        if (code := pc.getFactorMatrix().getMumpsInfog(1)) >= 0:
            return pc
        pc.destroy()
        if code not in MUMPS_WORKSPACE_ERRORS:
            break
    raise SolveError(f"the inf-sup constant's factorisation failed with MUMPS error {code}")
