"""A block preconditioner in which the multipliers between two blocks belong to both.

The pressure on a porous bed is solved for with the bed, where a lumped term stands for the fluid.
If the bed is tight, that pressure is in effect a multiplier of the fluid, which no diagonal
resembles. So it is solved for again with the fluid, where a diagonal stands for the bed.
Eliminating it there adds a penalty to the fluid's block. The first solve suits a permeable bed, and
the second a tight one.
"""

import numpy as np
from firedrake.petsc import PETSc

from threefold.solvers.algebra.matrices import index_set, matvec, solved, vector_like
from threefold.solvers.algebra.system import LinearSystem

# The share of a multiplier's own diagonal that is left when the rest of its block can give way.
_YIELDING = 0.1


class SharedMultipliers:
    """Takes over from a `split` of the `system` into its `first` rows and the others.

    The multipliers are the rows on which the system has a `lumped` Schur term. Make it once the
    split is set up, but not yet the solvers inside it. All is collective.
    """

    def __init__(
        self, system: LinearSystem, lumped: np.ndarray, split: PETSc.PC, first: range
    ) -> None:
        matrix, self._split, self._count = system.preconditioning, split, len(first)
        (rows,) = np.nonzero(lumped)
        self._rows, self._lumped = rows - self._count, lumped[rows]
        self._weights = 1 / (_YIELDING * (matrix.getDiagonal().array_r[rows] - self._lumped))
        block, multipliers = index_set(matrix, first), index_set(matrix, rows)
        self._constraints = matrix.createSubMatrix(multipliers, block)
        forces = matrix.createSubMatrix(block, multipliers)
        forces.diagonalScale(R=vector_like(forces, self._weights))
        self._first, self._second = split.getFieldSplitSubKSP()
        own = self._first.getOperators()[1]
        penalised, penalty = own.copy(), forces.matMult(self._constraints)
        penalised.axpy(-1.0, penalty, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        self._first.setOperators(penalised, penalised)
        self._coupling = self._second.getOperators()[0].getSchurComplementSubMatrices()[2]

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        upper, lower = np.split(residual.array_r, [self._count])
        second = solved(self._second, lower)
        # This is the share of the multipliers' residual that the lumped term has taken.
        second[self._rows] *= 1 + self._weights * self._lumped
        first = solved(self._first, upper - matvec(self._coupling, second))
        second[self._rows] -= self._weights * matvec(self._constraints, first)
        correction.array[:] = np.concatenate([first, second])

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        self._split.view(viewer)
