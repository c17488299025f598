"""The mixed system without hybridisation, for `lu` and `schur`."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl import Form

from threefold.problems.declaration.hints import Preconditioner, fields_of, leaves_of
from threefold.problems.declaration.problem import Part, Problem
from threefold.problems.fem.fields import Field
from threefold.problems.support.parallel import anywhere, own_rows
from threefold.problems.variational.real_spaces import Constants

from .dofs import dofs_per_cell, starts_of
from .matrices import add_to_diagonal, galerkin_product, matvec, vector_like, without_zeros
from .null_space import mode_vector, pin_mask
from .prolongation import SubspaceBasis, field_basis, numbering_of, pair_basis, selection
from .scaling import guessed_pivots, inverse_root
from .system import PENALTY, LinearSystem

_ANY_PATTERN = PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN


class MixedSystem(LinearSystem):
    """The sum over the parts of T' A T, where A is the Jacobian and T the prolongation.

    If it is built `for_splitting`, its fields are in the order of the problem's levels, and it has
    a separate preconditioning matrix.
    """

    def __init__(self, problem: Problem, for_splitting: bool, varying: Sequence[bool] = ()) -> None:
        super().__init__(problem, varying)
        self._for_splitting = for_splitting
        bases = [_bases(part, for_splitting) for part in problem.parts]
        # A field that two parts share comes after both.
        names = [field.name for part in problem.parts for field in part.unknowns]
        self._field_order = list(dict.fromkeys(reversed(names)))[::-1]
        order = self._order_of_splits() if for_splitting else self._field_order
        numbering = numbering_of(self.comm, order, bases)
        self.blocks = numbering.blocks
        self._prolongations = [
            numbering.prolongation(own, starts_of(part.unknowns.space)[-1])
            for part, own in zip(problem.parts, bases, strict=True)
        ]
        self._dense_blocks = [
            self.blocks[name]
            for name, field in problem.fields.items()
            if isinstance(field.subspace, Constants)
        ]
        self.operator = None
        # Where nothing is fixed or shared, Firedrake's own matrix is the system's.
        self._is_unreduced = len(bases) == 1 and _is_identity(self._prolongations[0])
        self._tensor: fd.Matrix | None = None

    def assemble(self, rhs: np.ndarray) -> PETSc.Vec:
        if self._is_unreduced:
            self._tensor = fd.assemble(
                self.problem.parts[0].jacobian, tensor=self._tensor, mat_type="aij"
            )
            matrix = self._tensor.petscmat
        else:
            matrix = self.restricted([part.jacobian for part in self.problem.parts])
        # The steps of a nonlinear iteration differ too little to need scales of their own.
        if self.operator is None or not self.varies:
            self._choose_scales(matrix)
        scale = vector_like(matrix, self._scale)
        matrix.diagonalScale(scale, scale)
        if self._pin is not None:
            add_to_diagonal(matrix, self._pin)
        self._row_scale, self._column_scale = self._weighted(matrix)
        if self.operator is None:
            self.operator = matrix
        elif not self._is_unreduced:
            # The same matrix with new values keeps its symbolic factorisation.
            matrix.copy(self.operator, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            matrix.destroy()
        self.preconditioning = self._splittable() if self._for_splitting else self.operator
        return self.reduce(rhs)

    def _order_of_splits(self) -> Sequence[str]:
        return fields_of(self.problem.hints.levels)

    def _weighted(self, matrix: PETSc.Mat) -> tuple[np.ndarray, np.ndarray]:
        """Lets a subclass weight the scaled equations. Returns the rows' and columns' scales."""
        return self._scale, self._scale

    def _choose_scales(self, matrix: PETSc.Mat) -> None:
        """Chooses the diagonal scaling, and the unknown at which any null mode is pinned."""
        blocks = [self.blocks[name] for name in self._field_order]
        pivots = guessed_pivots(matrix, blocks, bool(self.problem.hints.symmetric))
        self._scale, self._signs, self._pin = inverse_root(pivots), np.sign(pivots), None
        if null := self.problem.null_mode:
            mode = self.restricted_vector(mode_vector(self.layout, null)) / self._scale
            self._pin = self._signs * pin_mask(self.comm, abs(mode))

    def reduce(self, rhs: np.ndarray) -> PETSc.Vec:
        return vector_like(self.operator, self._row_scale * self.restricted_vector(rhs))

    def recover(self, solution: PETSc.Vec, rhs: np.ndarray) -> np.ndarray:
        unscaled = self._column_scale * solution.array_r
        return np.concatenate([matvec(matrix, unscaled) for matrix in self._prolongations])

    def cell_block_size(self, names: Sequence[str]) -> int | None:
        if not self.problem.is_cell_local(names):
            return None
        return sum(map(dofs_per_cell, self.problem.fields[names[0]].spaces))

    def restricted_vector(self, rhs: np.ndarray) -> np.ndarray:
        """The unscaled vector T' rhs, for an array in the problem's layout."""
        parts = zip(self._prolongations, self.layout.split(rhs), strict=True)
        return np.sum([matvec(matrix, own, transpose=True) for matrix, own in parts], axis=0)

    def restricted(self, forms: Sequence[Form]) -> PETSc.Mat:
        """The unscaled sum of T' A T, given a bilinear form for each of the first few parts."""
        total = None
        for form, prolongation in zip(forms, self._prolongations, strict=False):
            whole = fd.assemble(form, mat_type="aij").petscmat
            product = galerkin_product(whole, prolongation, self._dense_blocks)
            whole.destroy()
            if total is None:
                total = product
            else:
                total.axpy(1.0, product, _ANY_PATTERN)
                product.destroy()
        return total

    def _splittable(self) -> PETSc.Mat:
        """The preconditioning matrix: the operator, with blocks that can each be factorised.

        It gains the problem's approximation of the Schur complement, and a penalty where the
        diagonal is zero.
        """
        matrix, hints = self.operator.copy(), self.problem.hints
        if hints.preconditioner:
            matrix = self._with_given_blocks(matrix, hints.preconditioner)
        if hints.schur_term is not None:
            term = self._scaled(hints.schur_term)
            # Whoever gives the term need not know the sign that the complement has.
            signs = np.sign(term.getDiagonal().array) * self._signs
            term.diagonalScale(vector_like(term, signs))
            matrix.axpy(1.0, term, _ANY_PATTERN)
        weak = abs(matrix.getDiagonal().array) < PENALTY
        for name in hints.diagonal:
            # A cell's block may be singular though its diagonal is not.
            weak[self.blocks[name]] = True
        add_to_diagonal(matrix, PENALTY * np.where(self._signs, self._signs, 1) * weak)
        return matrix

    def _with_given_blocks(self, matrix: PETSc.Mat, given: Preconditioner) -> PETSc.Mat:
        """Destroys a matrix, and returns it with the given form in its leaves' diagonal blocks.

        Each field's rows get the sign of its pivots. Those of a field that the form lacks stay.
        """
        leaves, replaced = np.zeros((2, len(self._scale)))
        for number, leaf in enumerate(leaves_of(self.problem.hints.levels), start=1):
            leaves[self.rows(leaf)] = number
        for name in given.fields:
            replaced[self.blocks[name]] = 1
        term = self._scaled(given.form)
        signs = np.where(term.getDiagonal().array * self._signs < 0, -1.0, 1.0)
        term.diagonalScale(vector_like(term, signs))
        for number in range(1, len(leaves_of(self.problem.hints.levels)) + 1):
            own = leaves == number
            change = term.copy()
            change.axpy(-1.0, matrix, _ANY_PATTERN)
            change.diagonalScale(vector_like(term, own * replaced), vector_like(term, own))
            matrix.axpy(1.0, change, _ANY_PATTERN)
            change.destroy()
        term.destroy()
        return without_zeros(matrix)

    def _scaled(self, form: Form) -> PETSc.Mat:
        """A bilinear form on the first part, as a matrix in the system's scaling."""
        matrix = self.restricted([form])
        scale = vector_like(matrix, self._scale)
        matrix.diagonalScale(scale, scale)
        return matrix


def _bases(part: Part, by_cell: bool) -> dict[str, tuple[int, SubspaceBasis]]:
    """Each field's first row and basis. With `by_cell`, cell-local fields go cell by cell."""
    starts, bases = starts_of(part.unknowns.space), {}
    for name, positions in part.unknowns.positions.items():
        size = starts[positions.stop] - starts[positions.start]
        field = part.unknowns.fields[name]
        whole = field.cell_local and not by_cell
        basis = selection(np.arange(size), size) if whole else _basis(part, field, size)
        bases[name] = starts[positions.start], basis
    return bases


def _basis(part: Part, field: Field, size: int) -> SubspaceBasis:
    """The basis of a field with `size` degrees of freedom, without those that are fixed."""
    pair = next((pair for pair in part.pairs if pair.field == field.name), None)
    if pair is None:
        return field_basis(field)
    nodes = np.arange(pair.space.dof_dset.size)
    free = pair_basis(pair, nodes, ~pair.frames[1], size)
    return free.with_dofs(np.arange(starts_of(field.spaces)[1], size))


def _is_identity(matrix: PETSc.Mat) -> bool:
    rows, numbers = own_rows(matrix), np.arange(*matrix.getOwnershipRange())
    same = np.array_equal(rows.indices, numbers) and np.all(rows.data == 1)
    return not anywhere(matrix.comm.tompi4py(), np.array(not same))
