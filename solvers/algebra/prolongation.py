"""Prolongations: sparse maps from the unknowns that are solved for to the degrees of freedom.

One such map leaves out what essential conditions fix, rotates the axes at rollers, and expands a
multiplier that lives on a coarser mesh. It is put together from a basis for each field.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import coo_array, csr_array, hstack

from threefold.problems.fem.conditions import Pair
from threefold.problems.fem.fields import Field
from threefold.problems.support.parallel import distributed

from .dofs import cell_dofs, starts_of


@dataclass(frozen=True)
class SubspaceBasis:
    """A basis of the subspace in which one field is solved for.

    `entries` is (this rank's degree of freedom, unknown). The unknowns are this rank's own, unless
    the basis is `shared`: then every rank has a column for every unknown.
    """

    entries: coo_array
    shared: bool = False

    def with_dofs(self, dofs: np.ndarray) -> "SubspaceBasis":
        """This basis, followed by a unit vector for each of `dofs`."""
        more = selection(dofs, self.entries.shape[0])
        return SubspaceBasis(hstack([self.entries, more.entries], format="coo"))


def selection(dofs: np.ndarray, size: int) -> SubspaceBasis:
    """The basis of the unit vectors of `dofs`, out of `size` degrees of freedom."""
    count = len(dofs)
    return SubspaceBasis(coo_array((np.ones(count), (dofs, np.arange(count))), shape=(size, count)))


def field_basis(field: Field) -> SubspaceBasis:
    """The basis of what no condition fixes in a field. A cell-local one goes cell by cell."""
    if field.subspace:
        return SubspaceBasis(field.subspace.prolongation.tocoo(), shared=True)
    starts = starts_of(field.spaces)
    if field.essential:
        return selection(np.flatnonzero(~field.essential.fixed), starts[-1])
    if not field.cell_local:
        return selection(np.arange(starts[-1]), starts[-1])
    dofs = [cell_dofs(space) + start for space, start in zip(field.spaces, starts, strict=False)]
    return selection(np.hstack(dofs).ravel(), starts[-1])


def pair_basis(pair: Pair, nodes: np.ndarray, on_boundary: np.ndarray, size: int) -> SubspaceBasis:
    """A basis for an H(div) field or its trace, over `size` degrees of freedom.

    It has every component at the `nodes` that are not on the boundary. At the pair's boundary nodes
    it has the directions of their frames that `on_boundary` selects, which is a mask (facet,
    moment, direction).
    """
    count = pair.space.block_size
    frames = np.tile(np.eye(count), (pair.space.dof_dset.size, 1, 1))
    frames[pair.nodes] = pair.frames[0][:, None]
    kept = np.zeros(frames.shape[:2], dtype=bool)
    kept[nodes] = True
    kept[pair.nodes] = on_boundary
    node, direction = np.nonzero(kept)
    vectors = frames[node, :, direction]
    column, component = np.nonzero(abs(vectors) > 1e-14)
    entries = vectors[column, component], (node[column] * count + component, column)
    return SubspaceBasis(coo_array(entries, shape=(size, len(node))))


class Numbering:
    """Numbers a system's unknowns rank by rank, and on each rank in the order of `bases`.

    `blocks` has the range of each name among this rank's unknowns. Making one is collective.
    """

    def __init__(self, comm: MPI.Comm, bases: Mapping[str, SubspaceBasis]) -> None:
        self._comm = comm
        # Both arrays are (rank, field).
        counts = np.array(comm.allgather([len(own_columns(comm, b)) for b in bases.values()]))
        firsts = np.cumsum(counts).reshape(counts.shape) - counts
        self._shape = int(counts[comm.rank].sum()), int(counts.sum())
        # The global numbers of each basis's columns.
        self._numbers: dict[str, list[range]] = {}
        self.blocks: dict[str, range] = {}
        for index, (name, basis) in enumerate(bases.items()):
            owners = range(comm.size) if basis.shared else [comm.rank]
            ends = firsts[:, index] + counts[:, index]
            self._numbers[name] = [range(firsts[rank, index], ends[rank]) for rank in owners]
            first = int(counts[comm.rank, :index].sum())
            self.blocks[name] = range(first, first + int(counts[comm.rank, index]))

    def prolongation(self, bases: Mapping[str, tuple[int, SubspaceBasis]], size: int) -> PETSc.Mat:
        """The matrix from all the unknowns to `size` degrees of freedom on this rank. Collective.

        Each basis comes with the row at which its field starts.
        """
        rows, columns, values = [], [], []
        for name, (start, basis) in bases.items():
            numbers = np.concatenate([np.arange(r.start, r.stop) for r in self._numbers[name]])
            rows.append(start + basis.entries.row)
            columns.append(numbers[basis.entries.col])
            values.append(basis.entries.data)
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        own, count = self._shape
        return distributed(self._comm, csr_array(entries, shape=(size, count)), own)


def numbering_of(
    comm: MPI.Comm, names: Iterable[str], parts: Iterable[Mapping[str, tuple[int, SubspaceBasis]]]
) -> Numbering:
    """Numbers the fields `names` in that order, given the bases of each part. Collective."""
    bases = {name: basis for part in parts for name, (_, basis) in part.items()}
    return Numbering(comm, {name: bases[name] for name in names})


def own_columns(comm: MPI.Comm, basis: SubspaceBasis) -> range:
    """The columns of a basis that this rank owns. A shared basis is divided evenly."""
    count = basis.entries.shape[1]
    if not basis.shared:
        return range(count)
    return range(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
