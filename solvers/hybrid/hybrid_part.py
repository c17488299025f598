"""One mesh's share of the hybridised system, in the notation of condensation.py."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from threefold.problems.declaration.hints import Hybridisation, StiffMode
from threefold.problems.declaration.problem import Part
from threefold.problems.support.parallel import own_rows
from threefold.solvers.algebra.matrices import matvec

from .cell_interface import CellInterface
from .cell_layout import CellLayout
from .cell_probes import CellPin
from .condensation import Condensation


class HybridPart:
    """Condenses one part onto the global unknowns, and recovers its own. All is collective.

    An argument `rhs` is this rank's right-hand side of the part's mixed system. A condensed
    right-hand side, and a `solution`, is this rank's share of all the global unknowns.

    The cells' factors are stored if they will be `reused`, or if the part is `constant`, which
    means that its Jacobian stays as it is while another part's changes. With `inexact_recovery`,
    as suits a nonlinear iteration, `recover` does not factorise the cells again. It uses the local
    solutions from the last `add_to`, which are kept in single precision. One cell resists the
    `pinned_mode`, a mixed vector, if there is one.
    """

    def __init__(
        self,
        part: Part,
        hints: Hybridisation,
        stiff: tuple[StiffMode, WithGeometry] | None,
        pinned_mode: np.ndarray | None,
        reused: bool,
        constant: bool,
        inexact_recovery: bool,
    ) -> None:
        self.constant, self._inexact_recovery = constant, inexact_recovery
        # For each batch: its cells, the interface unknowns in use, and A^-1 [B, r].
        self._local_solutions: list[tuple[slice, np.ndarray, np.ndarray]] = []
        layout = CellLayout(part, hints)
        pin = None if pinned_mode is None else CellPin(part, layout, pinned_mode)
        self.cells = Condensation(part, layout, stiff, pin, keep=reused or constant)
        self.interface = CellInterface(part, layout.pair_dofs, self.cells.continuous)
        self._size = layout.size
        self._local_indices = layout.indices[:, layout.local]
        self._continuous_indices = layout.indices[:, layout.kept]
        # Among a cell's interface unknowns, the continuous fields follow the traces.
        trace_count = len(layout.facet_dofs)
        self._continuous = slice(trace_count, trace_count + self._continuous_indices.shape[1])

    def add_to(self, matrix: PETSc.Mat, rhs: np.ndarray) -> np.ndarray:
        """Adds the cells' Schur complements to `matrix`, and returns `reduce(rhs)`."""
        restriction = own_rows(self.interface.restriction)
        self.cells.refresh()
        self._local_solutions.clear()
        padded, on_interface = self._split_rhs(rhs)
        for batch in self.cells:
            entries = _CellEntries.of(restriction, batch.cells, self.interface.count)
            used = np.flatnonzero(np.bincount(entries.rows.ravel()))
            local_rhs = padded[self._local_indices[batch.cells]]
            complement, condensed, solutions = batch.condense(local_rhs, used)
            on_interface[batch.cells] -= condensed
            if self._inexact_recovery:
                self._local_solutions.append((batch.cells, used, solutions.astype(np.float32)))
            entries.add_product(matrix, complement, used)
        return self._summed(on_interface)

    def reduce(self, rhs: np.ndarray) -> np.ndarray:
        """The condensed right-hand side, which is s - C A^-1 r summed over the cells."""
        padded, on_interface = self._split_rhs(rhs)
        for batch in self.cells:
            local_rhs = padded[self._local_indices[batch.cells]]
            on_interface[batch.cells] -= batch.condense_rhs(local_rhs)
        return self._summed(on_interface)

    def reduce_continuous(self, rhs: np.ndarray) -> np.ndarray:
        """Condenses a right-hand side that is zero but for the continuous fields, with no solve."""
        _, on_interface = self._split_rhs(rhs)
        return self._summed(on_interface)

    def recover(self, solution: np.ndarray, rhs: np.ndarray) -> np.ndarray:
        """The part's mixed unknowns, by back-substitution from the global `solution`."""
        interface = self.interface
        on_interface = matvec(interface.restriction, solution).reshape(-1, interface.count)
        result = np.zeros(self._size + 1)  # with the spare entry of the `CellLayout`
        result[self._continuous_indices] = on_interface[:, self._continuous]
        if self._inexact_recovery:
            for cells, used, solutions in self._local_solutions:
                # x = A^-1 [B, r] [-y, 1]
                weights = np.column_stack([-on_interface[cells, used], np.ones(len(solutions))])
                result[self._local_indices[cells]] = np.einsum("cij,cj->ci", solutions, weights)
        else:
            padded = np.append(rhs, 0)
            for batch in self.cells:
                indices = self._local_indices[batch.cells]
                result[indices] = batch.recover(padded[indices], on_interface[batch.cells])
        return result[:-1]

    def _split_rhs(self, rhs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns `rhs` with a spare zero at its end, and s as (cell, interface unknown)."""
        padded = np.append(rhs, 0)
        on_interface = np.zeros((len(self._local_indices), self.interface.count))
        on_interface[:, self._continuous] = padded[self._continuous_indices]
        return padded, on_interface

    def _summed(self, on_interface: np.ndarray) -> np.ndarray:
        """Sums the cells' contributions, (cell, interface unknown), onto the global unknowns."""
        return matvec(self.interface.restriction, on_interface, transpose=True)


@dataclass(frozen=True)
class _CellEntries:
    """The nonzero entries of the restriction R in some cells, as arrays (cell, entry).

    Cells with fewer entries than others are padded with the column -1, which PETSc ignores.
    """

    rows: np.ndarray  # the cell's interface unknown
    columns: np.ndarray  # the global unknown
    weights: np.ndarray

    @classmethod
    def of(cls, restriction: csr_array, cells: slice, count: int) -> "_CellEntries":
        """Takes the entries from this rank's rows of R, of which each cell has `count`."""
        ends = restriction.indptr[cells.start * count : cells.stop * count + 1]
        per_cell = np.diff(ends[::count])
        filled = np.arange(per_cell.max()) < per_cell[:, None]
        rows = np.full(filled.shape, count - 1)
        columns = np.full(filled.shape, -1, PETSc.IntType)
        weights = np.zeros(filled.shape)
        rows[filled] = np.repeat(np.arange(len(ends) - 1) % count, np.diff(ends))
        columns[filled] = restriction.indices[ends[0] : ends[-1]]
        weights[filled] = restriction.data[ends[0] : ends[-1]]
        return cls(rows, columns, weights)

    def add_product(self, matrix: PETSc.Mat, complement: np.ndarray, used: np.ndarray) -> None:
        """Adds R' S R to `matrix`. Each cell's S, in `complement`, has only the columns `used`."""
        for cells, length in self._groups():
            rows, weights = self.rows[cells, :length], self.weights[cells, :length]
            unknowns = self.columns[cells, :length]
            in_used = np.searchsorted(used, rows)
            picked = complement[cells[:, None, None], rows[:, :, None], in_used[:, None]]
            values = picked * weights[:, :, None] * weights[:, None]
            matrix.setValuesRCV(unknowns, unknowns, values.reshape(len(cells), -1), addv=True)

    def _groups(self) -> Iterator[tuple[np.ndarray, int]]:
        """Yields the ordinary cells and then the rest, each with the most entries among them.

        A few cells have many entries, as where two meshes meet. To pad all the others to that
        length would be slow.
        """
        lengths = np.count_nonzero(self.columns >= 0, axis=1)
        longer = lengths > np.median(lengths)
        for cells in map(np.flatnonzero, (~longer, longer)):
            if len(cells) and (longest := lengths[cells].max()):
                yield cells, longest
