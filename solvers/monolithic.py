"""The mixed system as it stands, for `lu` and `schur`."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl import Form

from threefold.problems.fields import Field
from threefold.problems.problem import Problem, fields_of

from .prolongation import (
    Basis,
    applied,
    dofs_per_cell,
    field_basis,
    pair_basis,
    stack,
    starts_of,
    vector_like,
    without_workspace,
)
from .scaling import guessed_pivots, inverse_root
from .system import LinearSystem

# Lets a multiplier be eliminated first, as in an augmented Lagrangian. It is about the root of
# machine precision, so the error it makes and the rounding it causes are both small.
_PENALTY = 1e-8


class MixedSystem(LinearSystem):
    def __init__(self, problem: Problem, for_splitting: bool) -> None:
        super().__init__(problem)
        self._for_splitting = for_splitting
        unknowns = problem.unknowns
        starts = starts_of(unknowns.space)
        bases = {}
        for name in fields_of(problem.levels):
            positions = unknowns.positions[name]
            size = starts[positions.stop] - starts[positions.start]
            bases[name] = starts[positions.start], self._basis(unknowns.fields[name], size)
        self._prolongation, self.blocks = stack(self.comm, bases, starts[-1])

    def assemble(self, load: np.ndarray) -> PETSc.Vec:
        self.operator = self.preconditioning = self._restricted(self.problem.jacobian)
        in_order = [self.blocks[name] for name in self.problem.unknowns.fields]
        pivots = guessed_pivots(self.operator, in_order)
        self._scale = inverse_root(pivots)
        scale = vector_like(self.operator, self._scale)
        self.operator.diagonalScale(scale, scale)
        if self._for_splitting:
            self.preconditioning = self._splittable(scale, np.sign(pivots))
        return self.reduce(load)

    def reduce(self, load: np.ndarray) -> PETSc.Vec:
        restricted = applied(self._prolongation, load, transpose=True)
        return vector_like(self.operator, self._scale * restricted)

    def recover(self, solution: PETSc.Vec, load: np.ndarray) -> np.ndarray:
        return applied(self._prolongation, self._scale * solution.array_r)

    def cell_block_size(self, names: Sequence[str]) -> int | None:
        field = self.problem.unknowns.fields[names[0]]
        if len(names) > 1 or not field.cell_local:
            return None
        return sum(map(dofs_per_cell, field.spaces))

    def _basis(self, field: Field, size: int) -> Basis:
        pair = next((pair for pair in self.problem.pairs if pair.field == field.name), None)
        if pair is None:
            return field_basis(field)
        nodes = np.arange(pair.space.dof_dset.size)
        free = pair_basis(pair, nodes, ~pair.frames[1], size)
        return free.with_dofs(np.arange(starts_of(field.spaces)[1], size))

    def _restricted(self, form: Form) -> PETSc.Mat:
        whole = fd.assemble(form, mat_type="aij").petscmat
        product = whole.ptap(self._prolongation)
        whole.destroy()
        return without_workspace(product)

    def _splittable(self, scale: PETSc.Vec, signs: np.ndarray) -> PETSc.Mat:
        """The operator, changed so that its blocks can be factorised in any order."""
        matrix = self.operator.copy()
        if self.problem.schur_term is not None:
            term = self._restricted(self.problem.schur_term)
            term.diagonalScale(scale, scale)
            matrix.axpy(1.0, term, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        diagonal = matrix.getDiagonal()
        weak = abs(diagonal.array) < _PENALTY
        diagonal.array[weak] += _PENALTY * signs[weak]
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        matrix.setDiagonal(diagonal)
        return matrix
