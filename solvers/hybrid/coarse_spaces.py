"""Coarse spaces for the hybridised system, taken from the mesh itself: no hierarchy is needed."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import coo_array, csr_array

from threefold.problems.declaration.problem import Problem
from threefold.problems.support.parallel import distributed, own_rows
from threefold.solvers.algebra.dofs import cell_dofs, global_cell_dofs, representative_mask
from threefold.solvers.algebra.matrices import matvec, vector_like
from threefold.solvers.algebra.prolongation import Numbering, SubspaceBasis, own_columns
from threefold.solvers.algebra.system import CoarseSpace

from .cell_interface import CellInterface, InterfaceGroup


def is_vector_trace(problem: Problem, names: Sequence[str]) -> bool:
    """Whether any of these unknowns is the trace of a vector, such as a displacement."""
    return any(pair.trace in names and pair.space.block_size > 1 for pair in problem.parts[0].pairs)


def has_linear_coarse_space(problem: Problem, names: Sequence[str]) -> bool:
    """Whether the coarse space of a block is continuous and linear, or else constant by facet.

    A vector's must be linear to hold the rigid motions. A scalar's is constant on each facet, to
    follow jumps in the coefficients, unless the problem says that the trace is smooth.
    """
    return is_vector_trace(problem, names) or names[0] in problem.hints.hybridised.smooth


def coarse_space(
    problem: Problem, interface: CellInterface, names: Sequence[str], rows: range, scale: np.ndarray
) -> CoarseSpace:
    """The coarse space for the block of the unknowns `names`. Collective.

    `rows` are this rank's rows of that block in the system, and `scale` has their scaling.
    """
    build = _continuous_linears if has_linear_coarse_space(problem, names) else _facet_constants
    return build(problem, interface, names, rows, scale)


def _cell_weights(interface: CellInterface, group: InterfaceGroup) -> np.ndarray:
    """The factor, for each cell, between its interface values and the reference cell's."""
    if group.pair is None:
        return np.ones(len(interface.orientations))
    return float(group.pair.weight) * interface.orientations


def _continuous_linears(
    problem: Problem, interface: CellInterface, names: Sequence[str], rows: range, scale: np.ndarray
) -> CoarseSpace:
    """The coarse space of continuous linear functions, with one for each component of the block.

    Its prolongation interpolates. Each global unknown takes its value from the one cell that
    represents it.
    """
    linears = fd.FunctionSpace(problem.mesh, "CG", 1)
    vertices = global_cell_dofs(linears, linears.dof_dset.layout_vec.getOwnershipRange()[0])
    multipliers = [name for name in names if name in _with_subspace(problem)]
    names = [name for name in names if name not in multipliers]
    groups = [interface.groups[name] for name in names]
    # The number of coarse unknowns at each vertex.
    width = sum(group.space.block_size for group in groups)
    first = interface.restriction.getOwnershipRangeColumn()[0]
    restriction = own_rows(interface.restriction)[:, first + rows.start : first + rows.stop]
    entries, offset = csr_array((len(rows), linears.dim() * width)), 0
    for group in groups:
        cell, position = np.nonzero(interface.representative[:, group.positions])
        node, component = np.divmod(position, group.space.block_size)
        values = _cell_weights(interface, group)[cell, None] * group.vertex_values[node]
        columns = vertices[cell] * width + (offset + component)[:, None]
        starts = np.arange(len(cell) + 1) * vertices.shape[1]
        on_interface = csr_array(
            (values.ravel(), columns.ravel(), starts), (len(cell), entries.shape[1])
        )
        chosen = cell * interface.count + group.positions.start + position
        entries += restriction[chosen].T.tocsr() @ on_interface
        offset += group.space.block_size
    for name in multipliers:
        start = interface.blocks[name].start - rows.start
        entries += _local_means(interface.groups[name], vertices, start, entries)
    # The fine unknowns are scaled, so each row is divided by its scale.
    entries.data /= np.repeat(scale, np.diff(entries.indptr))
    prolongation = distributed(problem.mesh.comm, entries, linears.dof_dset.size * width, width)
    return CoarseSpace(prolongation, _rigid_motions(problem, names, prolongation))


def _with_subspace(problem: Problem) -> list[str]:
    """The fields that are confined to a subspace, such as a multiplier on a coarser mesh."""
    return [name for name, field in problem.fields.items() if field.subspace]


def _local_means(
    group: InterfaceGroup, cell_vertices: np.ndarray, start: int, like: csr_array
) -> csr_array:
    """The prolongation's entries for a multiplier that stands for the trace where meshes meet.

    Each of its unknowns takes the mean of the linear function over the nodes that it covers.
    `cell_vertices` is (cell, vertex), in the global numbering. The result has the shape of `like`,
    and the multiplier's rows in it begin at `start`.
    """
    basis, comm, size = group.basis(), group.space.comm, group.space.block_size
    cell, dof = np.nonzero(representative_mask(group.space))
    node, component = np.divmod(dof, size)
    rows = np.repeat(cell_dofs(group.space)[cell, dof], cell_vertices.shape[1])
    columns = cell_vertices[cell] * size + component[:, None]
    entries = group.vertex_values[node].ravel(), (rows, columns.ravel())
    at_nodes = csr_array(entries, shape=(basis.entries.shape[0], like.shape[1]))
    covered = (basis.entries.T @ at_nodes).tocoo()
    covered.eliminate_zeros()
    # An unknown may cover nodes of several ranks.
    own_entries = covered.data, covered.row, covered.col
    weights, unknowns, vertices = map(
        np.concatenate, zip(*comm.allgather(own_entries), strict=True)
    )
    weights /= np.bincount(unknowns, weights)[unknowns]
    own = own_columns(comm, basis)
    kept = (unknowns >= own.start) & (unknowns < own.stop)
    indices = unknowns[kept] - own.start + start, vertices[kept]
    return csr_array((weights[kept], indices), shape=like.shape)


def _rigid_motions(
    problem: Problem, names: Sequence[str], prolongation: PETSc.Mat
) -> PETSc.NullSpace | None:
    """The rigid motions as vectors of the coarse space, if the block has any."""
    if problem.hints.hybridised.rigid_motions is None or not is_vector_trace(problem, names):
        return None
    motions = problem.hints.hybridised.rigid_motions(problem.mesh.coordinates.dat.data_ro)
    by_vertex = np.concatenate([motions[name] for name in names], axis=2)
    return _orthonormal_span([vector_like(prolongation, motion.ravel()) for motion in by_vertex])


def on_fine_level(coarse: CoarseSpace) -> PETSc.NullSpace | None:
    """The coarse space's rigid motions, prolonged to the block's own unknowns. Collective."""
    if coarse.near_nullspace is None:
        return None
    return _orthonormal_span(
        [coarse.prolongation @ each for each in coarse.near_nullspace.getVecs()]
    )


def _orthonormal_span(vectors: Sequence[PETSc.Vec]) -> PETSc.NullSpace:
    """The space that the vectors span. They are made orthonormal in place, as PETSc requires."""
    for count, vector in enumerate(vectors):
        for earlier in vectors[:count]:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
    return PETSc.NullSpace().create(vectors=vectors, comm=vectors[0].comm)


def _facet_constants(
    problem: Problem, interface: CellInterface, names: Sequence[str], rows: range, scale: np.ndarray
) -> CoarseSpace:
    """The coarse space with a constant on each facet, and with the block's other unknowns as such.

    The prolongation undoes the system's scaling, since classical algebraic multigrid expects the
    smoothest vector to be a constant.
    """
    values = np.ones(interface.restriction.getLocalSize()[1])
    for name in names:
        if (group := interface.groups[name]).pair:
            constant = np.zeros(interface.representative.shape)
            reference = group.vertex_values.sum(axis=1).round(12)
            constant[:, group.positions] = _cell_weights(interface, group)[:, None] * reference
            summed = matvec(
                interface.restriction, constant * interface.representative, transpose=True
            )
            values[interface.blocks[name]] = summed[interface.blocks[name]]
    values = values[rows] / scale
    (kept,) = np.nonzero(values)
    entries = coo_array((values[kept], (kept, np.arange(len(kept)))), (len(values), len(kept)))
    numbering = Numbering(problem.mesh.comm, {"means": SubspaceBasis(entries)})
    return CoarseSpace(numbering.prolongation({"means": (0, SubspaceBasis(entries))}, len(values)))
