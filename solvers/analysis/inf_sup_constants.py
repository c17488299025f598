"""Discrete inf-sup constants, from sparse eigenproblems.

A level's multipliers q constrain the fields v by b(v, q), and later levels constrain both by C:

    beta = inf sup b(v, q) / (|v| |q|)
            q   v

With the norms' matrices N and M, 1 / beta^2 is the largest eigenvalue of the map from q to r in

    [N  B'  C'] [v]   [  0 ]
    [B  0   C'] [r] = [-M q]
    [C  C   C ] [s]   [  0 ]

Without levels, it is that of inv(A) N inv(A') N for the whole form A.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import firedrake as fd
import numpy as np
import scipy.linalg
from firedrake.petsc import PETSc
from scipy.sparse import csr_array
from ufl import Form

from threefold.problems.declaration.problem import Problem
from threefold.problems.declaration.stability import Stability
from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import anywhere, distributed, largest, own_rows
from threefold.solvers.algebra.matrices import matvec
from threefold.solvers.algebra.mixed_system import MixedSystem
from threefold.solvers.algebra.null_space import mode_vector
from threefold.solvers.algebra.scaling import guessed_pivots

from .lanczos import Operator, largest_eigenpair
from .saddle_inverse import SaddleInverse

WHOLE = "whole"
# A multiplier that constrains nothing has no pivot. It gets this share of its field's usual one.
_LEAST_PIVOT = 1e-6


def inf_sup_constants(problem: Problem, stability: Stability | None = None) -> dict[str, float]:
    """The constant of each level, which is named after its multipliers. Collective.

    A singular level's constant is 0. The levels and norms are by default the problem's own.
    """
    assert problem.stability
    return _InfSup(problem, stability or problem.stability()).constants


class _InfSup:
    """Computes the `constants` as it is made, from the unscaled matrices of the form and norms."""

    def __init__(self, problem: Problem, stability: Stability) -> None:
        if problem.nonlinear:
            raise InputError("inf-sup constants are for linear problems, and this one is nonlinear")
        self._problem, self._comm = problem, problem.mesh.comm
        self._system = system = MixedSystem(problem, for_splitting=False)
        self._mode = system.restricted_vector(mode_vector(system.layout, problem.null_mode))
        self._form = system.restricted([problem.parts[0].jacobian])
        self._norms = self._matrix_of(stability.norms)
        if stability.stronger_norms is not None:
            self._interpolate_norms(self._matrix_of(stability.stronger_norms))
        if anywhere(self._comm, ~(self._norms.getDiagonal().array > 0)):
            raise InputError("norms: each must be a positive definite scalar product")

        levels = stability.levels
        later = {name for level in levels for name in level}
        groups = [[name for name in system.blocks if name not in later], *levels]
        found = {
            "_".join(level): self._level_constant(groups, i + 1) for i, level in enumerate(levels)
        }
        found = found or {WHOLE: self._whole_constant()}
        self.constants = {name: beta for name, beta in found.items() if beta is not None}
        self._form.destroy()
        self._norms.destroy()

    def _level_constant(self, groups: Sequence[Sequence[str]], level: int) -> float | None:
        """The constant of the multipliers `groups[level]`, or None if they have no unknowns.

        `groups` has the fields that are no multipliers, and then each level's multipliers.
        """
        multipliers, outer = groups[level], groups[level:]
        earlier = [name for group in groups[:level] for name in group]
        if not any(self._comm.allgather(len(self._rows(multipliers)))):
            return None
        constrained = [name for name in earlier if any(self._are_coupled(g, [name]) for g in outer)]
        if not constrained:
            return 0.0
        order = [constrained, *outer]
        matrix = self._saddle_point(order)
        ends = list(accumulate((len(self._rows([n])) for g in order for n in g), initial=0))
        fields = [range(*pair) for pair in pairwise(ends)]
        pivots = guessed_pivots(matrix, fields, symmetric=True)
        own_fields = fields[len(constrained) : len(constrained) + len(multipliers)]
        own = slice(own_fields[0].start, own_fields[-1].stop)
        for name, rows in zip(multipliers, own_fields, strict=True):
            sizes = self._norms.getDiagonal().array[self._rows([name])]
            usual = largest(self._comm, -pivots[rows] / sizes)
            pivots[rows] = np.minimum(pivots[rows], -_LEAST_PIVOT * usual * sizes)
        inverse = SaddleInverse(matrix, pivots, symmetric=True)
        gram = self._block(self._norms, multipliers, multipliers)
        in_multipliers = not anywhere(self._comm, self._mode[self._rows(earlier)] != 0)
        project = self._projection(gram, in_multipliers * self._mode[self._rows(multipliers)])

        def operator(q: np.ndarray) -> np.ndarray:
            rhs = np.zeros(ends[-1])
            rhs[own] = -matvec(gram, project(q))
            return project(inverse(rhs)[own])

        return self._constant(operator, gram, inverse)

    def _whole_constant(self) -> float | None:
        """The constant of the whole form, for a problem without levels."""
        gram, matrix = self._norms, self._form.copy()
        pivots = guessed_pivots(matrix, list(self._system.blocks.values()), symmetric=False)
        inverse = SaddleInverse(matrix, pivots, symmetric=False)
        project = self._projection(gram, self._mode)

        def operator(x: np.ndarray) -> np.ndarray:
            y = project(inverse(matvec(gram, project(x)), transpose=True))
            return project(inverse(matvec(gram, y)))

        return self._constant(operator, gram, inverse)

    def _constant(
        self, operator: Operator, gram: PETSc.Mat, inverse: SaddleInverse
    ) -> float | None:
        """One over the root of the operator's largest eigenvalue; it destroys `inverse`.

        The result is 0 if the matrix is singular, and None if there is nothing to take the infimum
        over.
        """
        value, mode = largest_eigenpair(
            self._comm, operator, lambda x: matvec(gram, x), gram.getLocalSize()[0]
        )
        # A singular matrix shows in the solve for the worst mode.
        operator(mode)
        singular = inverse.was_singular
        inverse.destroy()
        return 0.0 if singular else value**-0.5 if value else None

    def _projection(self, gram: PETSc.Mat, mode: np.ndarray) -> Operator:
        """The projection onto what is orthogonal to the null `mode` in the product `gram`."""
        dual = matvec(gram, mode)
        if not (size := self._comm.allreduce(mode @ dual)):
            return lambda x: x
        if gram.getSize()[0] == 1:
            return np.zeros_like
        return lambda x: x - self._comm.allreduce(dual @ x) / size * mode

    def _saddle_point(self, groups: Sequence[Sequence[str]]) -> PETSc.Mat:
        """The symmetric matrix in the module's docstring, with a block row for each group.

        The constraints are taken from the multipliers' own equations and transposed, whatever signs
        the other equations have.
        """
        blocks: list[list[PETSc.Mat | None]] = [[None] * len(groups) for _ in groups]
        blocks[0][0] = self._block(self._norms, groups[0], groups[0])
        for i, rows in enumerate(groups):
            for j, columns in enumerate(groups[:i]):
                blocks[i][j] = block = self._block(self._form, rows, columns)
                blocks[j][i] = block.transpose(PETSc.Mat())
        nest = PETSc.Mat().createNest(blocks, comm=self._comm)
        matrix = nest.convert("aij", PETSc.Mat())
        for each in filter(None, [nest, *(block for row in blocks for block in row)]):
            each.destroy()
        # Firedrake stores the empty blocks too, and MUMPS would fill them in.
        rows = own_rows(matrix)
        matrix.destroy()
        rows.eliminate_zeros()
        return _with_diagonal(self._comm, rows)

    def _interpolate_norms(self, stronger: PETSc.Mat) -> None:
        """Replaces the norms by those halfway to `stronger`, as H^1/2 is between L2 and H^1.

        It uses the generalised eigenvectors of the two matrices. That is dense, and so only suits
        fields on a boundary.
        """
        (own,) = np.nonzero(stronger.getDiagonal().array)
        numbers = np.concatenate(self._comm.allgather(own + stronger.getOwnershipRange()[0]))
        if not len(numbers):
            return
        rows = own_rows(self._norms)
        weak, strong = (
            np.concatenate(self._comm.allgather(each[own][:, numbers].toarray()))
            for each in (rows, own_rows(stronger))
        )
        values, modes = scipy.linalg.eigh(strong, weak)
        duals, first = weak @ modes, self._comm.exscan(len(own)) or 0
        change = (duals[first : first + len(own)] * (np.sqrt(values) - 1)) @ duals.T
        indices = np.repeat(own, len(numbers)), np.tile(numbers, len(own))
        self._norms.destroy()
        halfway = rows + csr_array((change.ravel(), indices), shape=rows.shape)
        self._norms = distributed(self._comm, halfway, rows.shape[0])

    def _matrix_of(self, product: Form) -> PETSc.Mat:
        """The matrix of a scalar product, which is given as a form linear in the unknowns."""
        return self._system.restricted([fd.derivative(product, self._problem.unknowns.solution)])

    def _rows(self, names: Sequence[str]) -> np.ndarray:
        blocks = [self._system.blocks[name] for name in names]
        return np.concatenate([np.arange(b.start, b.stop, dtype=PETSc.IntType) for b in blocks])

    def _block(self, matrix: PETSc.Mat, rows: Sequence[str], columns: Sequence[str]) -> PETSc.Mat:
        first = matrix.getOwnershipRange()[0]
        sets = [
            PETSc.IS().createGeneral(first + self._rows(n), self._comm) for n in (rows, columns)
        ]
        return matrix.createSubMatrix(*sets)

    def _are_coupled(self, rows: Sequence[str], columns: Sequence[str]) -> bool:
        """Whether the form's block between two sets of fields has a nonzero entry."""
        block = self._block(self._form, rows, columns)
        size = block.norm()
        block.destroy()
        return size > 0


def _with_diagonal(comm: PETSc.Comm, rows: csr_array) -> PETSc.Mat:
    """A matrix of this rank's `rows` that stores its whole diagonal, which is slow to add later."""
    count = rows.shape[0]
    own, entries = np.arange(count), rows.tocoo()
    indices = np.r_[entries.row, own], np.r_[entries.col, own + (comm.exscan(count) or 0)]
    padded = csr_array((np.r_[entries.data, np.zeros(count)], indices), shape=rows.shape)
    return distributed(comm, padded, count)
