"""The hybridised system, for `direct` and `iterative`.

Hybridising is algebraic here: it needs only the mixed form's cell matrices, and solves exactly
the mixed system, for any load.
"""

from collections.abc import Iterable, Sequence

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from threefold.problems.parallel import largest
from threefold.problems.problem import Problem, fields_of

from .coarse_spaces import coarse_space
from .condensation import Condensation
from .ports import Ports
from .prolongation import (
    applied,
    cell_dofs,
    dofs_per_cell,
    own_rows,
    representatives,
    starts_of,
    vector_like,
)
from .scaling import inverse_root
from .sparsity import preallocated
from .system import CoarseSpace, LinearSystem, shifted


class HybridSystem(LinearSystem):
    def __init__(self, problem: Problem, for_splitting: bool, reused: bool) -> None:
        super().__init__(problem)
        self._for_splitting = for_splitting
        stiff_space, self._stiff_size = None, 0
        if mode := problem.reduction.stiff_mode:
            degree = mode.degree if for_splitting else 0
            stiff_space = fd.FunctionSpace(problem.mesh, "DG", degree, variant="integral")
            self._stiff_size = dofs_per_cell(stiff_space)
        self._cells = Condensation(problem, stiff_space, keep=reused)
        self._ports = Ports(problem, self._cells.pair_dofs, self._cells.continuous, stiff_space)
        self.blocks = self._ports.blocks
        self._size, self._slots = _one_slot_each(problem)
        # The ports of the continuous fields follow those of the facets.
        first = sum(map(len, self._cells.pair_dofs.values()))
        self._continuous = slice(first, first + self._slots.shape[1] - self._cells.local_size)
        self.preconditioning = None

    def assemble(self, load: np.ndarray) -> PETSc.Vec:
        links = own_rows(self._ports.gather)
        if self.preconditioning is None:
            owners = self._ports.gather.getOwnershipRangesColumn()
            self.preconditioning = preallocated(self.comm, links, self._ports.count, owners)
        matrix = self.preconditioning
        matrix.zeroEntries()
        self._cells.refresh()
        padded, at_ports = self._spread(load)
        for batch in self._cells:
            ports, columns, weights = _links_by_cell(links, batch.cells, self._ports.count)
            used, position = np.unique(ports, return_inverse=True)
            complement, response = batch.condense(self._local_load(padded, batch.cells), used)
            at_ports[batch.cells] -= response
            cell = np.arange(len(ports))[:, None, None]
            values = complement[cell, ports[:, :, None], position.reshape(ports.shape)[:, None]]
            values *= weights[:, :, None] * weights[:, None]
            matrix.setValuesRCV(columns, columns, values.reshape(len(ports), -1), addv=True)
        matrix.assemble()
        self._scale_matrices()
        return self._right_hand_side(at_ports)

    def reduce(self, load: np.ndarray) -> PETSc.Vec:
        padded, at_ports = self._spread(load)
        for batch in self._cells:
            at_ports[batch.cells] -= batch.response(self._local_load(padded, batch.cells))
        return self._right_hand_side(at_ports)

    def recover(self, solution: PETSc.Vec, load: np.ndarray) -> np.ndarray:
        at_ports = applied(self._ports.gather, self._scale * solution.array_r)
        at_ports = at_ports.reshape(-1, self._ports.count)
        padded, result, n = np.append(load, 0), np.zeros(self._size + 1), self._cells.local_size
        result[self._slots[:, n:]] = at_ports[:, self._continuous]
        for batch in self._cells:
            local = batch.recover(self._local_load(padded, batch.cells), at_ports[batch.cells])
            result[self._slots[batch.cells, :n]] = local
        return result[:-1]

    def coarse_space(self, names: Iterable[str]) -> CoarseSpace:
        names = list(names)
        rows = self.rows(names)
        return coarse_space(self.problem, self._ports, names, rows, self._scale[rows])

    def cell_block_size(self, names: Sequence[str]) -> int | None:
        mode = self.problem.reduction.stiff_mode
        if mode is None or list(names) != [mode.name]:
            return None
        return self._stiff_size

    def unresisted_load(self) -> np.ndarray | None:
        mode = self.problem.reduction.stiff_mode
        if not (mode and self._for_splitting):
            return None
        means = self.blocks[mode.name][:: self._stiff_size]
        constant = np.zeros_like(self._scale)
        constant[means] = 1 / self._scale[means]
        first_block = self.rows(fields_of(next(iter(self.problem.reduction.levels.values()))))
        force = applied(self.preconditioning, constant)[first_block]
        if largest(self.comm, abs(force)) > 1e-10 * largest(self.comm, constant):
            return None
        constant[means] = self._cells.surrounding_compliance * self._scale[means]
        return constant

    def _spread(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        padded = np.append(load, 0)
        at_ports = np.zeros((len(self._slots), self._ports.count))
        at_ports[:, self._continuous] = padded[self._slots[:, self._cells.local_size :]]
        return padded, at_ports

    def _local_load(self, padded: np.ndarray, cells: slice) -> np.ndarray:
        return padded[self._slots[cells, : self._cells.local_size]]

    def _right_hand_side(self, at_ports: np.ndarray) -> PETSc.Vec:
        summed = applied(self._ports.gather, at_ports, transpose=True)
        return vector_like(self.preconditioning, self._scale * summed)

    def _scale_matrices(self) -> None:
        matrix, mode = self.preconditioning, self.problem.reduction.stiff_mode
        diagonal = matrix.getDiagonal()
        shift = np.zeros_like(diagonal.array)
        if mode:
            by_cell = self._cells.surrounding_compliance
            shift[self.blocks[mode.name]] = np.repeat(by_cell, self._stiff_size)
        self._scale = inverse_root(diagonal.array - shift)
        self.operator = matrix
        if mode and self._for_splitting:
            diagonal.array[:] -= shift
            matrix.setDiagonal(diagonal)
            self.operator = shifted(matrix, shift * self._scale**2)
        scale = vector_like(matrix, self._scale)
        matrix.diagonalScale(scale, scale)


def _one_slot_each(problem: Problem) -> tuple[int, np.ndarray]:
    """This rank's number of degrees of freedom, and their places in its cells: (cell, dof).

    Each appears in one cell only, which takes its load and gives its value. The other places
    point at a spare entry past the end.
    """
    spaces = problem.unknowns.space
    *starts, size = starts_of(spaces)
    slots = [
        np.where(
            space.finat_element.is_dg() or representatives(space), cell_dofs(space) + start, size
        )
        for space, start in zip(spaces, starts, strict=True)
    ]
    return size, np.hstack(slots)


def _links_by_cell(
    links: csr_array, cells: slice, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The port, unknown and weight of each link of some cells, padded with the unknown -1."""
    ends = links.indptr[cells.start * count : cells.stop * count + 1]
    per_cell = np.diff(ends[::count])
    filled = np.arange(per_cell.max()) < per_cell[:, None]
    ports, columns = np.full(filled.shape, count - 1), np.full(filled.shape, -1, PETSc.IntType)
    weights = np.zeros(filled.shape)
    ports[filled] = np.repeat(np.arange(len(ends) - 1) % count, np.diff(ends))
    columns[filled] = links.indices[ends[0] : ends[-1]]
    weights[filled] = links.data[ends[0] : ends[-1]]
    return ports, columns, weights
