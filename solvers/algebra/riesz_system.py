"""The mixed system with a user's own block diagonal preconditioner, for `riesz`."""

from collections.abc import Sequence

import numpy as np
from firedrake.petsc import PETSc

from threefold.problems.declaration.problem import Problem
from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import anywhere

from .matrices import add_to_diagonal, matvec
from .mixed_system import MixedSystem
from .symmetry import Symmetry, symmetrise

_SYMMETRIC = 1e-11  # MINRES needs it to about the accuracy that is asked of the solution


class RieszSystem(MixedSystem):
    """A mixed system, made symmetric if weighting its equations can do that.

    The preconditioner is taken to be in the units of the equations as they were written. So it is
    weighted with them, and keeps the scaling that it had.
    """

    exact = False

    def __init__(self, problem: Problem, varying: Sequence[bool]) -> None:
        assert problem.hints.preconditioner
        self._given = problem.hints.preconditioner
        if missing := [name for name in problem.fields if name not in self._given.fields]:
            raise InputError(
                f"preconditioner: has no term with {missing[0]} and its test function, so it is "
                "not definite; the solver riesz needs one for every field"
            )
        super().__init__(problem, for_splitting=True, varying=varying)

    def _order_of_splits(self) -> Sequence[str]:
        return self._given.fields

    def _weighted(self, matrix: PETSc.Mat) -> tuple[np.ndarray, np.ndarray]:
        factors, self.symmetry = symmetrise(matrix, self.blocks, _SYMMETRIC)
        return self._scale * factors, self._scale / abs(factors)

    def _splittable(self) -> PETSc.Mat:
        matrix = self._scaled(self._given.form)
        if self._pin is not None:
            add_to_diagonal(matrix, abs(self._pin))
        diagonal = matrix.getDiagonal().array
        for name, rows in self.blocks.items():
            if anywhere(self.comm, ~(diagonal[rows] > 0)):
                raise InputError(f"preconditioner: its block of {name} is not positive definite")
        noise = np.random.default_rng(self.comm.rank).normal(size=len(diagonal)) / diagonal**0.5
        skew = abs(matvec(matrix, noise) - matvec(matrix, noise, transpose=True)) / diagonal**0.5
        lopsided = [n for n, rows in self.blocks.items() if anywhere(self.comm, skew[rows] > 1e-10)]
        self.symmetry = Symmetry(self.symmetry.whole and not lopsided, frozenset(lopsided))
        return matrix
