"""The hybridised system, for `direct` and `iterative`.

Hybridising is algebraic here: it needs only the mixed form's cell matrices, and solves exactly
the mixed system, for any load.
"""

from collections.abc import Iterable, Mapping, Sequence

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from threefold.problems.declaration.hints import Block, fields_of
from threefold.problems.declaration.problem import Problem
from threefold.problems.support.parallel import largest, own_rows
from threefold.solvers.algebra.dofs import dofs_per_cell
from threefold.solvers.algebra.layout import flat
from threefold.solvers.algebra.matrices import matvec, shifted, vector_like
from threefold.solvers.algebra.null_space import pin_mask
from threefold.solvers.algebra.prolongation import numbering_of
from threefold.solvers.algebra.scaling import inverse_root
from threefold.solvers.algebra.sparsity import coupling, preallocated
from threefold.solvers.algebra.system import PENALTY, CoarseSpace, LinearSystem

from .coarse_spaces import coarse_space, is_vector_trace, on_fine_level
from .hybrid_part import HybridPart


class HybridSystem(LinearSystem):
    def __init__(
        self, problem: Problem, for_splitting: bool, reused: bool, varying: Sequence[bool]
    ) -> None:
        super().__init__(problem, varying)
        self._hints = problem.hints.hybridised
        self._for_splitting, self._mode = for_splitting, self._hints.stiff_mode
        stiff, self._stiff_size = None, 0
        if mode := self._mode:
            degree = mode.degree if for_splitting else 0
            stiff = mode, fd.FunctionSpace(problem.mesh, "DG", degree, variant="integral")
            self._stiff_size = dofs_per_cell(stiff[1])
        self._parts = [
            HybridPart(
                part,
                stiff if part is problem.parts[0] else None,
                reused,
                constant=self.varies and not varies,
                rough=varies,
            )
            for part, varies in zip(problem.parts, varying, strict=True)
        ]
        self._constant_share: PETSc.Mat | None = None
        bases = [part.ports.bases() for part in self._parts]
        numbering = numbering_of(self.comm, fields_of(self._hints.levels), bases)
        for part, own in zip(self._parts, bases, strict=True):
            part.ports.connect(numbering, own)
        self.blocks = numbering.blocks
        self.preconditioning = None

    def assemble(self, rhs: np.ndarray) -> PETSc.Vec:
        if self.preconditioning is None:
            ports = [part.ports for part in self._parts]
            cells = [coupling(own_rows(each.gather), each.count) for each in ports]
            owners = ports[0].gather.getOwnershipRangesColumn()
            self.preconditioning = preallocated(self.comm, cells, owners)
        matrix = self.preconditioning
        reduced = np.zeros(matrix.getLocalSize()[0])
        constant = [(part, own) for part, own in self._split(rhs) if part.constant]
        varying = [(part, own) for part, own in self._split(rhs) if not part.constant]
        if self._constant_share is not None:
            self._constant_share.copy(matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            reduced += sum(part.reduce(own) for part, own in constant)
        else:
            matrix.zeroEntries()
            if constant:
                reduced += sum(part.add_to(matrix, own) for part, own in constant)
                matrix.assemble()
                self._constant_share = matrix.copy()
        reduced += sum(part.add_to(matrix, own) for part, own in varying)
        matrix.assemble()
        self._scale_matrices()
        return vector_like(matrix, self._scale * reduced)

    def reduce(self, rhs: np.ndarray) -> PETSc.Vec:
        reduced = sum(part.reduce(own) for part, own in self._split(rhs))
        return vector_like(self.preconditioning, self._scale * reduced)

    def recover(self, solution: PETSc.Vec, rhs: np.ndarray) -> np.ndarray:
        unscaled = self._scale * solution.array_r
        return np.concatenate([part.recover(unscaled, own) for part, own in self._split(rhs)])

    def forget_constant_parts(self) -> None:
        self._constant_share = None

    def coarse_space(self, names: Iterable[str]) -> CoarseSpace:
        names = list(names)
        rows = self.rows(names)
        ports = next(part.ports for part in self._parts if names[0] in part.ports.groups)
        return coarse_space(self.problem, ports, names, rows, self._scale[rows])

    def rigid_motions(self, names: Sequence[str]) -> PETSc.NullSpace | None:
        is_leaf = list(names) in _leaves(self._hints.levels)
        if not (is_leaf and is_vector_trace(self.problem, names)):
            return None
        return on_fine_level(self.coarse_space(names))

    def cell_block_size(self, names: Sequence[str]) -> int | None:
        return self._stiff_size if self._hints.is_cell_local(names) else None

    def near_null_rhs(self) -> np.ndarray | None:
        if not (self._mode and self._for_splitting) or self.problem.null_mode:
            return None
        constant = np.zeros_like(self._scale)
        constant[self._means] = 1 / self._scale[self._means]
        force = matvec(self.preconditioning, constant)[: self.blocks[self._mode.name].start]
        if largest(self.comm, abs(force)) > 1e-10 * largest(self.comm, constant):
            return None
        return self._uniform_load()

    @property
    def _means(self) -> range:
        """The rows of the stiff mode's mean in each cell."""
        assert self._mode is not None
        return self.blocks[self._mode.name][:: self._stiff_size]

    def _uniform_load(self) -> np.ndarray:
        rhs = np.zeros_like(self._scale)
        rhs[self._means] = self._parts[0].cells.surrounding_compliance * self._scale[self._means]
        return rhs

    def _split(self, rhs: np.ndarray) -> Iterable[tuple[HybridPart, np.ndarray]]:
        return zip(self._parts, self.layout.split(rhs), strict=True)

    def _scale_matrices(self) -> None:
        """Also make the preconditioning matrix differ from the operator, on its diagonal."""
        matrix, compliance = self.preconditioning, self._surrounding_compliance()
        diagonal = matrix.getDiagonal()
        self._scale = inverse_root(diagonal.array - compliance)
        if self._for_splitting:
            shift, uniform = self._schur_shift(compliance), self._against_free_mode()
        else:
            shift, uniform = self._penalty(compliance), None
            if self.problem.null_mode:
                diagonal.array[:] -= compliance * pin_mask(self.comm, compliance)
                matrix.setDiagonal(diagonal)
        self.operator = matrix
        if largest(self.comm, abs(shift)) > 0:
            diagonal.array[:] -= shift
            matrix.setDiagonal(diagonal)
            self.operator = shifted(matrix, shift * self._scale**2, uniform)
        scale = vector_like(matrix, self._scale)
        matrix.diagonalScale(scale, scale)

    def _surrounding_compliance(self) -> np.ndarray:
        """On the stiff mode's rows, and zero on the others."""
        compliance = np.zeros(self.preconditioning.getLocalSize()[0])
        if self._mode:
            by_cell = self._parts[0].cells.surrounding_compliance
            compliance[self.blocks[self._mode.name]] = np.repeat(by_cell, self._stiff_size)
        return compliance

    def _schur_shift(self, compliance: np.ndarray) -> np.ndarray:
        """Taken from the diagonal, it makes the second block stand in for its Schur complement."""
        if (term := self._hints.lumped_schur_term) is None:
            return compliance
        return compliance - self._parts[0].restrict(flat(fd.assemble(term)))

    def _penalty(self, compliance: np.ndarray) -> np.ndarray:
        """Taken from the diagonal, it lets a pure multiplier be factorised without pivoting."""
        return compliance * (PENALTY if self._mode and self._mode.incompressible else 0)

    def _against_free_mode(self) -> PETSc.Vec | None:
        """Pinning one cell, as for a factorisation, leaves an eigenvalue that falls with h."""
        if not self.problem.null_mode:
            return None
        uniform = vector_like(self.preconditioning, self._uniform_load())
        uniform.normalize()
        return uniform


def _leaves(block: Block) -> list[list[str]]:
    """The fields of each block that is not split further."""
    if isinstance(block, Mapping):
        return [leaf for part in block.values() for leaf in _leaves(part)]
    return [list(block)]
