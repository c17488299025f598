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

from .traces import PortGroup, Ports


def is_vector_trace(problem: Problem, names: Sequence[str]) -> bool:
    return any(pair.trace in names and pair.space.block_size > 1 for pair in problem.parts[0].pairs)


def on_vertices(problem: Problem, names: Sequence[str]) -> bool:
    """Rigid motions need linear functions. Other traces do without, to follow jumps."""
    return is_vector_trace(problem, names) or names[0] in problem.hints.hybridised.smooth


def coarse_space(
    problem: Problem, ports: Ports, names: Sequence[str], rows: range, scale: np.ndarray
) -> CoarseSpace:
    """For this rank's `rows` of the system, which are those of `names`, scaled by `scale`."""
    build = _continuous_linears if on_vertices(problem, names) else _facet_constants
    return build(problem, ports, names, rows, scale)


def _factors(ports: Ports, group: PortGroup) -> np.ndarray:
    """What each cell multiplies the reference cell's port values by."""
    if group.pair is None:
        return np.ones(len(ports.orientations))
    return float(group.pair.weight) * ports.orientations


def _continuous_linears(
    problem: Problem, ports: Ports, names: Sequence[str], rows: range, scale: np.ndarray
) -> CoarseSpace:
    """Each unknown takes its value from the ports that represent it."""
    linears = fd.FunctionSpace(problem.mesh, "CG", 1)
    vertices = global_cell_dofs(linears, linears.dof_dset.layout_vec.getOwnershipRange()[0])
    multipliers = [name for name in names if name in _with_subspace(problem)]
    names = [name for name in names if name not in multipliers]
    groups = [ports.groups[name] for name in names]
    width = sum(group.space.block_size for group in groups)
    first = ports.gather.getOwnershipRangeColumn()[0]
    links = own_rows(ports.gather)[:, first + rows.start : first + rows.stop]
    entries, offset = csr_array((len(rows), linears.dim() * width)), 0
    for group in groups:
        cell, port = np.nonzero(ports.representative[:, group.ports])
        node, component = np.divmod(port, group.space.block_size)
        values = _factors(ports, group)[cell, None] * group.of_vertices[node]
        columns = vertices[cell] * width + (offset + component)[:, None]
        starts = np.arange(len(cell) + 1) * vertices.shape[1]
        at_ports = csr_array(
            (values.ravel(), columns.ravel(), starts), (len(cell), entries.shape[1])
        )
        entries += links[cell * ports.count + group.ports.start + port].T.tocsr() @ at_ports
        offset += group.space.block_size
    for name in multipliers:
        start = ports.blocks[name].start - rows.start
        entries += _local_means(ports.groups[name], vertices, start, entries)
    entries.data /= np.repeat(scale, np.diff(entries.indptr))
    prolongation = distributed(problem.mesh.comm, entries, linears.dof_dset.size * width, width)
    return CoarseSpace(prolongation, _rigid_motions(problem, names, prolongation))


def _with_subspace(problem: Problem) -> list[str]:
    return [name for name, field in problem.fields.items() if field.subspace]


def _local_means(group: PortGroup, of_cells: np.ndarray, start: int, like: csr_array) -> csr_array:
    """A multiplier that stands for the trace takes its mean over the nodes that it covers."""
    basis, comm, size = group.basis(), group.space.comm, group.space.block_size
    cell, dof = np.nonzero(representative_mask(group.space))
    node, component = np.divmod(dof, size)
    rows = np.repeat(cell_dofs(group.space)[cell, dof], of_cells.shape[1])
    columns = of_cells[cell] * size + component[:, None]
    entries = group.of_vertices[node].ravel(), (rows, columns.ravel())
    at_nodes = csr_array(entries, shape=(basis.entries.shape[0], like.shape[1]))
    covered = (basis.entries.T @ at_nodes).tocoo()
    covered.eliminate_zeros()
    mine = covered.data, covered.row, covered.col
    weights, unknowns, vertices = map(np.concatenate, zip(*comm.allgather(mine), strict=True))
    weights /= np.bincount(unknowns, weights)[unknowns]
    own = own_columns(comm, basis)
    kept = (unknowns >= own.start) & (unknowns < own.stop)
    places = unknowns[kept] - own.start + start, vertices[kept]
    return csr_array((weights[kept], places), shape=like.shape)


def _rigid_motions(
    problem: Problem, names: Sequence[str], prolongation: PETSc.Mat
) -> PETSc.NullSpace | None:
    if problem.hints.hybridised.rigid_motions is None or not is_vector_trace(problem, names):
        return None
    motions = problem.hints.hybridised.rigid_motions(problem.mesh.coordinates.dat.data_ro)
    by_vertex = np.concatenate([motions[name] for name in names], axis=2)
    return _spanned_by([vector_like(prolongation, motion.ravel()) for motion in by_vertex])


def on_fine_level(coarse: CoarseSpace) -> PETSc.NullSpace | None:
    """The coarse space's rigid motions, as vectors of the unknowns that it is for."""
    if coarse.near_nullspace is None:
        return None
    return _spanned_by([coarse.prolongation @ each for each in coarse.near_nullspace.getVecs()])


def _spanned_by(vectors: Sequence[PETSc.Vec]) -> PETSc.NullSpace:
    """It makes the vectors orthonormal, as PETSc requires."""
    for count, vector in enumerate(vectors):
        for earlier in vectors[:count]:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
    return PETSc.NullSpace().create(vectors=vectors, comm=vectors[0].comm)


def _facet_constants(
    problem: Problem, ports: Ports, names: Sequence[str], rows: range, scale: np.ndarray
) -> CoarseSpace:
    """Each facet's mean, and the multipliers, unscaled: classical AMG expects constants."""
    values = np.ones(ports.gather.getLocalSize()[1])
    for name in names:
        if (group := ports.groups[name]).pair:
            constant = np.zeros(ports.representative.shape)
            reference = group.of_vertices.sum(axis=1).round(12)
            constant[:, group.ports] = _factors(ports, group)[:, None] * reference
            summed = matvec(ports.gather, constant * ports.representative, transpose=True)
            values[ports.blocks[name]] = summed[ports.blocks[name]]
    values = values[rows] / scale
    (kept,) = np.nonzero(values)
    entries = coo_array((values[kept], (kept, np.arange(len(kept)))), (len(values), len(kept)))
    numbering = Numbering(problem.mesh.comm, {"means": SubspaceBasis(entries)})
    return CoarseSpace(numbering.prolongation({"means": (0, SubspaceBasis(entries))}, len(values)))
