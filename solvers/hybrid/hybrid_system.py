"""The hybridised system, for `direct` and `iterative`.

Hybridising is algebraic here: it needs only the mixed form's cell matrices, and solves exactly
the mixed system, for any load.
"""

from collections.abc import Iterable, Sequence

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from threefold.problems.declaration.hints import fields_of, leaves_of
from threefold.problems.declaration.problem import Problem
from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import largest, own_rows
from threefold.solvers.algebra.dofs import dofs_per_cell
from threefold.solvers.algebra.layout import flat
from threefold.solvers.algebra.matrices import matvec, shifted, vector_like
from threefold.solvers.algebra.null_space import mode_vector, pin_mask
from threefold.solvers.algebra.prolongation import numbering_of
from threefold.solvers.algebra.scaling import guessed_pivots, inverse_root
from threefold.solvers.algebra.sparsity import cell_unknowns, preallocated
from threefold.solvers.algebra.symmetry import symmetrise
from threefold.solvers.algebra.system import PENALTY, CoarseSpace, LinearSystem

from .cell_interface import CellInterface
from .coarse_spaces import coarse_space, is_vector_trace, on_fine_level
from .flat_cells import on_broad_facets
from .hybrid_part import HybridPart

# Eliminating a stiff material's cells loses digits, and only a preconditioner relies on symmetry.
_SYMMETRIC = 1e-6


class HybridSystem(LinearSystem):
    """The global system that static condensation leaves, summed over the problem's parts.

    It is built `for_splitting` if a fieldsplit will precondition it, and otherwise for one
    factorisation. If it is `reused`, the cells' factors are stored for later right-hand sides.
    """

    def __init__(
        self, problem: Problem, for_splitting: bool, reused: bool, varying: Sequence[bool]
    ) -> None:
        super().__init__(problem, varying)
        self._hints = problem.hints.hybridised
        self._for_splitting, self._stiff_mode = for_splitting, self._hints.stiff_mode
        stiff, self._stiff_size = None, 0
        if mode := self._stiff_mode:
            # A factorisation needs only each cell's mean. Multigrid does better with more.
            degree = mode.degree if for_splitting else 0
            stiff = mode, fd.FunctionSpace(problem.mesh, "DG", degree, variant="integral")
            self._stiff_size = dofs_per_cell(stiff[1])
        pinned = None
        if self._hints.pinned:
            pinned = self.layout.split(mode_vector(self.layout, problem.null_mode))[0]
        self._parts = [
            HybridPart(
                part,
                self._hints,
                *((stiff, pinned) if part is problem.parts[0] else (None, None)),
                reused,
                constant=self.varies and not varies,
                varies=varies,
            )
            for part, varies in zip(problem.parts, varying, strict=True)
        ]
        # The unscaled sum over the parts that stay constant while others vary.
        self._constant_matrix: PETSc.Mat | None = None
        bases = [part.interface.bases() for part in self._parts]
        numbering = numbering_of(self.comm, fields_of(self._hints.levels), bases)
        for part, own in zip(self._parts, bases, strict=True):
            part.interface.connect(numbering, own)
        self.blocks = numbering.blocks
        self.preconditioning = None
        self._lumped: np.ndarray | None = None  # the lumped Schur term, unscaled

    def assemble(self, rhs: np.ndarray) -> PETSc.Vec:
        if self.preconditioning is None:
            interfaces = [part.interface for part in self._parts]
            cells = [cell_unknowns(own_rows(each.restriction), each.count) for each in interfaces]
            owners = interfaces[0].restriction.getOwnershipRangesColumn()
            self.preconditioning = preallocated(self.comm, cells, owners)
        matrix = self.preconditioning
        reduced = np.zeros(matrix.getLocalSize()[0])
        constant = [(part, own) for part, own in self._by_part(rhs) if part.constant]
        varying = [(part, own) for part, own in self._by_part(rhs) if not part.constant]
        if self._constant_matrix is not None:
            self._constant_matrix.copy(matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            reduced += sum(part.reduce(own) for part, own in constant)
        else:
            matrix.zeroEntries()
            if constant:
                reduced += sum(part.add_to(matrix, own) for part, own in constant)
                matrix.assemble()
                self._constant_matrix = matrix.copy()
        reduced += sum(part.add_to(matrix, own) for part, own in varying)
        matrix.assemble()
        self._refuse_singular_cells()
        self._scale_matrices()
        return vector_like(matrix, self._row_scale * reduced)

    def reduce(self, rhs: np.ndarray) -> PETSc.Vec:
        reduced = sum(part.reduce(own) for part, own in self._by_part(rhs))
        return vector_like(self.preconditioning, self._row_scale * reduced)

    def recover(self, solution: PETSc.Vec, rhs: np.ndarray) -> np.ndarray:
        unscaled = self._scale * solution.array_r
        return np.concatenate([part.recover(unscaled, own) for part, own in self._by_part(rhs)])

    def forget_constant_parts(self) -> None:
        self._constant_matrix = None

    def coarse_space(self, names: Iterable[str]) -> CoarseSpace:
        names = list(names)
        rows = self.rows(names)
        return coarse_space(self.problem, self._interface_of(names), names, rows, self._scale[rows])

    def lines(self, names: Sequence[str]) -> np.ndarray:
        return on_broad_facets(self._interface_of(names), names)[self.rows(names)]

    def lumped_schur_term(self) -> np.ndarray | None:
        return None if self._lumped is None else self._lumped * self._row_scale * self._scale

    def inertial_laplacian(self, names: Sequence[str]) -> PETSc.Mat | None:
        mode = self._stiff_mode
        if not (mode and mode.inertial and self._hints.is_cell_local(names)):
            return None
        if (form := mode.inertial()) is None:
            return None
        matrix = fd.assemble(form, mat_type="aij").petscmat
        scale = vector_like(matrix, self._scale[self.rows(names)])
        matrix.diagonalScale(scale, scale)
        return matrix

    def _interface_of(self, names: Sequence[str]) -> CellInterface:
        return next(part.interface for part in self._parts if names[0] in part.interface.groups)

    def rigid_motions(self, names: Sequence[str]) -> PETSc.NullSpace | None:
        is_leaf = list(names) in leaves_of(self._hints.levels)
        if not (is_leaf and is_vector_trace(self.problem, names)):
            return None
        return on_fine_level(self.coarse_space(names))

    def cell_block_size(self, names: Sequence[str]) -> int | None:
        return self._stiff_size if self._hints.is_cell_local(names) else None

    def near_null_rhs(self) -> np.ndarray | None:
        """A uniform right-hand side for the stiff mode, if no trace responds to its constant."""
        if not (self._stiff_mode and self._for_splitting) or self._null_mode_is_stiff:
            return None
        constant = np.zeros_like(self._scale)
        constant[self._mean_rows] = 1 / self._scale[self._mean_rows]
        force = matvec(self.preconditioning, constant)[: self.blocks[self._stiff_mode.name].start]
        if largest(self.comm, abs(force)) > 1e-10 * largest(self.comm, constant):
            return None
        return self._uniform_rhs()

    @property
    def _null_mode_is_stiff(self) -> bool:
        return bool(self.problem.null_mode) and not self._hints.pinned

    def _refuse_singular_cells(self) -> None:
        """Nothing else would show that rounding has stood in for a pivot of a user's form."""
        if self.problem.hints.pivoting and (name := self._parts[0].cells.undetermined_field()):
            raise InputError(
                f"hybridize: the equations of a single cell do not determine {name}, even with "
                "all its traces given; use the solver lu, or check the element with --inf-sup"
            )

    @property
    def _mean_rows(self) -> range:
        """The rows of the stiff mode's mean in each cell."""
        assert self._stiff_mode is not None
        return self.blocks[self._stiff_mode.name][:: self._stiff_size]

    def _uniform_rhs(self) -> np.ndarray:
        """The scaled right-hand side to which a constant stiff mode is roughly the response."""
        rhs = np.zeros_like(self._scale)
        rhs[self._mean_rows] = (
            self._parts[0].cells.surrounding_compliance * self._row_scale[self._mean_rows]
        )
        return rhs

    def _by_part(self, rhs: np.ndarray) -> Iterable[tuple[HybridPart, np.ndarray]]:
        return zip(self._parts, self.layout.split(rhs), strict=True)

    def _scale_matrices(self) -> None:
        """Scales the assembled matrix, and makes the operator and the preconditioning matrix.

        The two differ on the diagonal. Only the preconditioning matrix is stored, and the operator
        is a shell that undoes the difference.
        """
        matrix, compliance = self.preconditioning, self._surrounding_compliance()
        diagonal = matrix.getDiagonal()
        pivots = diagonal.array - compliance
        if self._hints.factorised:  # among which there may be multipliers
            guessed = guessed_pivots(matrix, list(self.blocks.values()), symmetric=False)
            pivots = np.where(pivots, pivots, guessed)
        self._scale = self._row_scale = inverse_root(pivots)
        shift = self._schur_shift(compliance) if self._for_splitting else self._penalty(compliance)
        pinning = self._null_mode_is_stiff and not self._for_splitting
        pin = compliance * pin_mask(self.comm, abs(compliance)) if pinning else 0
        shifting = largest(self.comm, abs(shift)) > 0
        if shifting or pinning:
            diagonal.array[:] -= pin + shift
            matrix.setDiagonal(diagonal)
        scale = vector_like(matrix, self._scale)
        matrix.diagonalScale(scale, scale)
        if self.problem.hints.symmetric is None:
            factors, self.symmetry = symmetrise(matrix, self.blocks, _SYMMETRIC)
            self._row_scale, self._scale = self._scale * factors, self._scale / abs(factors)
        self.operator = matrix
        if shifting:
            uniform = self._null_mode_term() if self._for_splitting else None
            self.operator = shifted(matrix, shift * self._row_scale * self._scale, uniform)

    def _surrounding_compliance(self) -> np.ndarray:
        """The stiff mode's `surrounding_compliance` on its own rows, and zero on the others."""
        compliance = np.zeros(self.preconditioning.getLocalSize()[0])
        if self._stiff_mode:
            by_cell = self._parts[0].cells.surrounding_compliance
            compliance[self.blocks[self._stiff_mode.name]] = np.repeat(by_cell, self._stiff_size)
        return compliance

    def _schur_shift(self, compliance: np.ndarray) -> np.ndarray:
        """What the diagonal must lose for the second block to resemble its Schur complement."""
        if (term := self._hints.lumped_schur_term) is None:
            return compliance
        self._lumped = self._parts[0].reduce_continuous(flat(fd.assemble(term)))
        return compliance - self._lumped

    def _penalty(self, compliance: np.ndarray) -> np.ndarray:
        """What to subtract from the diagonal so that a pure multiplier needs no pivoting."""
        return compliance * (PENALTY if self._stiff_mode and self._stiff_mode.incompressible else 0)

    def _null_mode_term(self) -> PETSc.Vec | None:
        """The unit vector v for which subtracting v v' removes the operator's null mode, if any.

        Pinning one cell, as is done for a factorisation, would leave an eigenvalue that falls with
        h.
        """
        if not self._null_mode_is_stiff:
            return None
        uniform = vector_like(self.preconditioning, self._uniform_rhs())
        uniform.normalize()
        return uniform
