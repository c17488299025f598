"""Sparse maps from the unknowns that are solved for to a problem's degrees of freedom.

One such map leaves out essential conditions, turns rollers' axes and applies coarse multipliers.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import coo_array, csr_array, hstack

from threefold.problems.fem.conditions import Pair
from threefold.problems.fem.fields import Field
from threefold.problems.support.parallel import distributed, own_rows


@dataclass(frozen=True)
class Basis:
    """Columns over this rank's degrees of freedom of one field.

    They are this rank's own, unless they are `shared`: then every rank has its rows of them all.
    """

    entries: coo_array
    shared: bool = False

    def with_dofs(self, dofs: np.ndarray) -> "Basis":
        """These columns, and then one for each of `dofs`."""
        more = selection(dofs, self.entries.shape[0])
        return Basis(hstack([self.entries, more.entries], format="coo"))


def owned_dofs(space: WithGeometry) -> int:
    return space.dof_dset.size * space.block_size


def dofs_per_cell(space: WithGeometry) -> int:
    return space.cell_node_map().arity * space.block_size


def cell_dofs(space: WithGeometry) -> np.ndarray:
    """The degrees of freedom of each of this rank's cells, halo included: (cell, dof)."""
    nodes, size = space.cell_node_map().values, space.block_size
    dofs = nodes[:, :, None] * size + np.arange(size, dtype=nodes.dtype)
    return dofs.reshape(len(nodes), nodes.shape[1] * size)


def selection(dofs: np.ndarray, size: int) -> Basis:
    """One column for each of `dofs`, out of `size`."""
    count = len(dofs)
    return Basis(coo_array((np.ones(count), (dofs, np.arange(count))), shape=(size, count)))


def field_basis(field: Field) -> Basis:
    """All of a field that is not given; one that is cell-local is numbered cell by cell."""
    if field.subspace:
        return Basis(field.subspace.prolongation.tocoo(), shared=True)
    starts = starts_of(field.spaces)
    if field.essential:
        return selection(np.flatnonzero(~field.essential.fixed), starts[-1])
    if not field.cell_local:
        return selection(np.arange(starts[-1]), starts[-1])
    dofs = [cell_dofs(space) + start for space, start in zip(field.spaces, starts, strict=False)]
    return selection(np.hstack(dofs).ravel(), starts[-1])


def pair_basis(pair: Pair, nodes: np.ndarray, on_boundary: np.ndarray, size: int) -> Basis:
    """The components at `nodes`; on the boundary, the frames' directions that a mask selects."""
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
    return Basis(coo_array(entries, shape=(size, len(node))))


class Numbering:
    """A system's unknowns: rank by rank, and on each rank in the order of `bases`."""

    def __init__(self, comm: MPI.Comm, bases: Mapping[str, Basis]) -> None:
        self._comm = comm
        counts = np.array(comm.allgather([len(own_columns(comm, b)) for b in bases.values()]))
        firsts = np.cumsum(counts).reshape(counts.shape) - counts
        self._shape = int(counts[comm.rank].sum()), int(counts.sum())
        self._numbers: dict[str, list[range]] = {}
        self.blocks: dict[str, range] = {}
        for index, (name, basis) in enumerate(bases.items()):
            owners = range(comm.size) if basis.shared else [comm.rank]
            ends = firsts[:, index] + counts[:, index]
            self._numbers[name] = [range(firsts[rank, index], ends[rank]) for rank in owners]
            first = int(counts[comm.rank, :index].sum())
            self.blocks[name] = range(first, first + int(counts[comm.rank, index]))

    def prolongation(self, bases: Mapping[str, tuple[int, Basis]], size: int) -> PETSc.Mat:
        """A matrix of `size` rows on this rank. Each basis comes with the row where it starts."""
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
    comm: MPI.Comm, names: Iterable[str], parts: Iterable[Mapping[str, tuple[int, Basis]]]
) -> Numbering:
    bases = {name: basis for part in parts for name, (_, basis) in part.items()}
    return Numbering(comm, {name: bases[name] for name in names})


def own_columns(comm: MPI.Comm, basis: Basis) -> range:
    count = basis.entries.shape[1]
    if not basis.shared:
        return range(count)
    return range(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def numbered(space: WithGeometry, first: int) -> np.ndarray:
    """Each cell's degrees of freedom, when every rank numbers its own from its `first`."""
    numbers = fd.Function(space)
    numbers.dat.data.reshape(-1)[:] = first + np.arange(owned_dofs(space))
    return numbers.dat.data_ro_with_halos.reshape(-1).astype(PETSc.IntType)[cell_dofs(space)]


def representatives(space: WithGeometry) -> np.ndarray:
    """A mask (cell, dof) that has each of this rank's own degrees of freedom in one cell only."""
    dofs = cell_dofs(space)
    places = np.arange(dofs.size).reshape(dofs.shape)
    chosen = np.empty(dofs.max(initial=0) + 1, dtype=int)
    chosen[dofs] = places
    return (chosen[dofs] == places) & (dofs < owned_dofs(space))


def starts_of(spaces: Sequence[WithGeometry]) -> list[int]:
    """Where each space starts in this rank's part of a mixed vector, and where the last ends."""
    return np.cumsum([0, *map(owned_dofs, spaces)]).tolist()


def matvec(matrix: PETSc.Mat, values: np.ndarray, transpose: bool = False) -> np.ndarray:
    """This rank's part of a product with a vector."""
    right, left = matrix.createVecs()
    source, target = (left, right) if transpose else (right, left)
    source.array[:] = values.ravel()
    (matrix.multTranspose if transpose else matrix.mult)(source, target)
    result = target.array_r.copy()
    left.destroy()
    right.destroy()
    return result


def vector_like(matrix: PETSc.Mat, values: np.ndarray) -> PETSc.Vec:
    vector = matrix.createVecRight()
    vector.array[:] = values
    return vector


def without_workspace(product: PETSc.Mat) -> PETSc.Mat:
    """Replace a matrix product by a copy: it keeps a workspace as large as itself."""
    matrix = product.copy()
    product.destroy()
    return matrix


def galerkin_product(matrix: PETSc.Mat, basis: PETSc.Mat, dense: Sequence[range]) -> PETSc.Mat:
    """basis' matrix basis. `dense` has this rank's columns of `basis` that are full.

    PETSc takes quadratic time to make their rows, so those are made as columns.
    """
    if not dense:
        return without_workspace(matrix.ptap(basis))
    comm, count = basis.comm.tompi4py(), basis.getLocalSize()[1]
    full = basis.copy()
    full.diagonalScale(R=vector_like(basis, np.isin(np.arange(count), [*chain(*dense)])))
    sparse_rows = own_rows(basis) - own_rows(full)  # which drops its zeros
    full.destroy()
    sparse, full = (
        distributed(comm, r, count) for r in (sparse_rows, own_rows(basis) - sparse_rows)
    )
    product = without_workspace(matrix.ptap(sparse))
    forth, back = matrix.matMult(full), matrix.transposeMatMult(full)
    columns, turned = basis.transposeMatMult(forth), sparse.transposeMatMult(back)
    rows = turned.transpose(PETSc.Mat())
    for border in (columns, rows):
        product.axpy(1.0, border, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    for each in (sparse, full, forth, back, columns, turned, rows):
        each.destroy()
    return product


def residual_of(matrix: PETSc.Mat, solution: PETSc.Vec, load: PETSc.Vec) -> PETSc.Vec:
    residual = load.duplicate()
    matrix.mult(solution, residual)
    residual.aypx(-1.0, load)
    return residual
