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
from .condensation import Batch, Condensation


class HybridPart:
    """Condenses one part onto the global unknowns, and recovers its own. All is collective.

    An argument `rhs` is this rank's right-hand side of the part's mixed system. A condensed
    right-hand side, and a `solution`, is this rank's share of all the global unknowns.

    The cells' factors are stored if they will be `reused`, or if the part is `constant`, which
    means that its Jacobian stays as it is while another part's changes. If it `varies` itself, the
    half that `recover` needs is stored. Otherwise `recover` computes them again, which saves a
    single solve a third of its memory. One cell resists the `pinned_mode`, a mixed vector, if there
    is one.
    """

    def __init__(
        self,
        part: Part,
        hints: Hybridisation,
        stiff: tuple[StiffMode, WithGeometry] | None,
        pinned_mode: np.ndarray | None,
        reused: bool,
        constant: bool,
        varies: bool,
    ) -> None:
        self.constant, self._keeps_all, self._varies = constant, reused or constant, varies
        self._batches: list[Batch] = []
        layout = CellLayout(part, hints)
        pin = None if pinned_mode is None else CellPin(part, layout, pinned_mode)
        self.cells = Condensation(part, layout, stiff, pin)
        self.interface = CellInterface(part, layout.pair_dofs, self.cells.continuous)
        self._size = layout.size
        self._local_indices = np.ascontiguousarray(layout.indices[:, layout.local], np.int64)
        self._continuous_indices = layout.indices[:, layout.kept]
        # Among a cell's interface unknowns, the continuous fields follow the traces.
        trace_count = len(layout.facet_dofs)
        self._continuous = slice(trace_count, trace_count + self._continuous_indices.shape[1])

    def add_to(self, matrix: PETSc.Mat, rhs: np.ndarray) -> np.ndarray:
        """Adds the cells' Schur complements to `matrix`, and returns `reduce(rhs)`."""
        restriction = own_rows(self.interface.restriction)
        self.cells.refresh()
        self._batches.clear()
        padded, on_interface = self._split_rhs(rhs)
        for batch, complements in self.cells.condensed():
            on_interface[batch.cells] -= self._forward(batch, padded)
            entries = _CellEntries.of(restriction, batch.cells, self.interface.count)
            entries.add_product(matrix, complements)
            if self._varies and not self._keeps_all:
                batch.factors.keep_only_backward()
            if self._varies or self._keeps_all:
                self._batches.append(batch)
        return self._summed(on_interface)

    def reduce(self, rhs: np.ndarray) -> np.ndarray:
        """The condensed right-hand side, which is s - C A^-1 r summed over the cells."""
        assert self._keeps_all
        padded, on_interface = self._split_rhs(rhs)
        for batch in self._batches:
            on_interface[batch.cells] -= self._forward(batch, padded)
        return self._summed(on_interface)

    def reduce_continuous(self, rhs: np.ndarray) -> np.ndarray:
        """Condenses a right-hand side that is zero but for the continuous fields, with no solve."""
        _, on_interface = self._split_rhs(rhs)
        return self._summed(on_interface)

    def recover(self, solution: np.ndarray, rhs: np.ndarray) -> np.ndarray:
        """The part's mixed unknowns, by back-substitution from the global `solution`.

        `rhs` must be the one that was last condensed.
        """
        interface = self.interface
        on_interface = matvec(interface.restriction, solution).reshape(-1, interface.count)
        result = np.zeros(self._size + 1)  # with the spare entry of the `CellLayout`
        result[self._continuous_indices] = on_interface[:, self._continuous]
        for batch in self._batches if self._varies or self._keeps_all else self._computed(rhs):
            indices = self._local_indices[batch.cells]
            batch.factors.backward(on_interface[batch.cells], indices, result)
        return result[:-1]

    def _computed(self, rhs: np.ndarray) -> Iterator[Batch]:
        """The batches as `add_to` left them, for when they were not stored."""
        padded = np.append(rhs, 0)
        for batch in self.cells.for_recovery():
            self._forward(batch, padded)
            yield batch

    def _forward(self, batch: Batch, padded: np.ndarray) -> np.ndarray:
        return batch.factors.forward(padded, self._local_indices[batch.cells])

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

    def add_product(self, matrix: PETSc.Mat, complements: np.ndarray) -> None:
        """Adds R' S R to `matrix`, where `complements` has each cell's S."""
        for cells, length in self._groups():
            rows, weights = self.rows[cells, :length], self.weights[cells, :length]
            unknowns = self.columns[cells, :length]
            picked = complements[cells[:, None, None], rows[:, :, None], rows[:, None]]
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
