"""One mesh's share of the hybridised system."""

from collections.abc import Iterator

import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from threefold.problems.declaration.hints import StiffMode
from threefold.problems.declaration.problem import Part
from threefold.problems.support.parallel import own_rows
from threefold.solvers.algebra.dofs import cell_dofs, representative_mask, starts_of
from threefold.solvers.algebra.matrices import matvec

from .condensation import Condensation
from .traces import Ports


class HybridPart:
    """Loads are on the part's own unknowns, and what is reduced is on all the system's.

    A `constant` part's Jacobian stays as it is while that of another part changes.
    If a `rough` solution will do, as in a nonlinear iteration, the cells are not factorised again
    to recover their unknowns: their responses are kept, in single precision.
    """

    def __init__(
        self,
        part: Part,
        stiff: tuple[StiffMode, WithGeometry] | None,
        reused: bool,
        constant: bool,
        rough: bool,
    ) -> None:
        self.constant, self._rough = constant, rough
        self._responses: list[tuple[slice, np.ndarray, np.ndarray]] = []
        self.cells = Condensation(part, stiff, keep=reused or constant)
        self.ports = Ports(part, self.cells.pair_dofs, self.cells.continuous)
        self._size, self._slots = _one_slot_each(part)
        # The ports of the continuous fields follow those of the facets.
        first = sum(map(len, self.cells.pair_dofs.values()))
        self._continuous = slice(first, first + self._slots.shape[1] - self.cells.local_size)

    def add_to(self, matrix: PETSc.Mat, rhs: np.ndarray) -> np.ndarray:
        """Add the cells' matrices, and return `reduce(load)`."""
        links = own_rows(self.ports.gather)
        self.cells.refresh()
        self._responses.clear()
        padded, at_ports = self._spread(rhs)
        for batch in self.cells:
            ports, columns, weights = _links_by_cell(links, batch.cells, self.ports.count)
            used = np.flatnonzero(np.bincount(ports.ravel()))
            complement, response, solved = batch.condense(
                self._local_load(padded, batch.cells), used
            )
            at_ports[batch.cells] -= response
            if self._rough:
                self._responses.append((batch.cells, used, solved.astype(np.float32)))
            for cells, count in _by_length(np.count_nonzero(columns >= 0, axis=1)):
                own, unknowns, factors = (each[cells, :count] for each in (ports, columns, weights))
                places = cells[:, None, None], own[:, :, None], np.searchsorted(used, own)[:, None]
                values = complement[places] * factors[:, :, None] * factors[:, None]
                matrix.setValuesRCV(unknowns, unknowns, values.reshape(len(cells), -1), addv=True)
        return matvec(self.ports.gather, at_ports, transpose=True)

    def reduce(self, rhs: np.ndarray) -> np.ndarray:
        padded, at_ports = self._spread(rhs)
        for batch in self.cells:
            at_ports[batch.cells] -= batch.response(self._local_load(padded, batch.cells))
        return matvec(self.ports.gather, at_ports, transpose=True)

    def restrict(self, rhs: np.ndarray) -> np.ndarray:
        """The same for a load on the continuous fields alone."""
        return matvec(self.ports.gather, self._spread(rhs)[1], transpose=True)

    def recover(self, solution: np.ndarray, rhs: np.ndarray) -> np.ndarray:
        at_ports = matvec(self.ports.gather, solution).reshape(-1, self.ports.count)
        padded, result, n = np.append(rhs, 0), np.zeros(self._size + 1), self.cells.local_size
        result[self._slots[:, n:]] = at_ports[:, self._continuous]
        for cells, used, solved in self._responses:
            weights = np.column_stack([-at_ports[cells, used], np.ones(len(solved))])
            result[self._slots[cells, :n]] = np.einsum("cij,cj->ci", solved, weights)
        for batch in () if self._rough else self.cells:
            local = batch.recover(self._local_load(padded, batch.cells), at_ports[batch.cells])
            result[self._slots[batch.cells, :n]] = local
        return result[:-1]

    def _spread(self, rhs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        padded = np.append(rhs, 0)
        at_ports = np.zeros((len(self._slots), self.ports.count))
        at_ports[:, self._continuous] = padded[self._slots[:, self.cells.local_size :]]
        return padded, at_ports

    def _local_load(self, padded: np.ndarray, cells: slice) -> np.ndarray:
        return padded[self._slots[cells, : self.cells.local_size]]


def _one_slot_each(part: Part) -> tuple[int, np.ndarray]:
    """This rank's number of degrees of freedom, and their places in its cells: (cell, dof).

    Each appears in one cell only, which takes its load and gives its value. The other places
    point at a spare entry past the end.
    """
    spaces = part.unknowns.space
    *starts, size = starts_of(spaces)
    slots = [
        np.where(
            space.finat_element.is_dg() or representative_mask(space),
            cell_dofs(space) + start,
            size,
        )
        for space, start in zip(spaces, starts, strict=True)
    ]
    return size, np.hstack(slots)


def _by_length(lengths: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
    """The usual cells, and then the few with more links, as on an interface; and their length."""
    longer = lengths > np.median(lengths)
    for cells in map(np.flatnonzero, (~longer, longer)):
        if len(cells) and (longest := lengths[cells].max()):
            yield cells, longest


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
