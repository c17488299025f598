"""Coarse spaces for the hybridised system, taken from the mesh itself: no hierarchy is needed."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import coo_array, csr_array

from threefold.problems.problem import Problem

from .ports import PortGroup, Ports
from .prolongation import Basis, applied, distributed, numbered, own_rows, stack, vector_like
from .system import CoarseSpace, index_set


def on_vertices(problem: Problem, names: Sequence[str]) -> bool:
    """Whether a block has a vector trace, whose rigid motions need linear functions."""
    return any(pair.trace in names and pair.space.block_size > 1 for pair in problem.pairs)


def coarse_space(
    problem: Problem, ports: Ports, names: Sequence[str], block: PETSc.IS, scale: np.ndarray
) -> CoarseSpace:
    """For the unknowns `block`, which are those of `names`, scaled by `scale`."""
    every_port = range(ports.gather.getLocalSize()[0])
    gather = ports.gather.createSubMatrix(index_set(ports.gather, every_port), block)
    groups = {name: ports.groups[name] for name in names}
    # An unknown takes the mean of its ports' values; a trace's columns are orthogonal.
    weights = own_rows(gather)
    is_trace = np.zeros(ports.count, dtype=bool)
    for group in groups.values():
        is_trace[group.ports] = group.pair is not None
    of_traces = np.repeat(np.tile(is_trace, len(ports.orientations)), np.diff(weights.indptr))
    weights.data[of_traces] **= 2
    counter = distributed(problem.mesh.comm, weights, block.getLocalSize())
    divisor = scale * applied(counter, np.ones(weights.shape[0]), transpose=True)
    counter.destroy()

    build = _continuous_linears if on_vertices(problem, names) else _facet_constants
    space = build(problem, ports, groups, gather, divisor)
    gather.destroy()
    return space


def _factors(ports: Ports, group: PortGroup) -> np.ndarray:
    """What each cell multiplies the reference cell's port values by."""
    if group.pair is None:
        return np.ones(len(ports.orientations))
    return float(group.pair.weight) * ports.orientations


def _continuous_linears(
    problem: Problem,
    ports: Ports,
    groups: dict[str, PortGroup],
    gather: PETSc.Mat,
    divisor: np.ndarray,
) -> CoarseSpace:
    mesh, comm = problem.mesh, problem.mesh.comm
    linears = fd.FunctionSpace(mesh, "CG", 1)
    vertices = numbered(linears, linears.dof_dset.layout_vec.getOwnershipRange()[0])
    width = sum(group.space.block_size for group in groups.values())
    first_ports = np.arange(len(vertices), dtype=np.int32)[:, None] * ports.count
    rows, columns, values, offset = [], [], [], 0
    for group in groups.values():
        size = group.space.block_size
        node, vertex = np.nonzero(group.of_vertices)
        for component in range(size):
            rows.append(
                first_ports + (group.ports.start + node * size + component).astype(np.int32)
            )
            columns.append(vertices[:, vertex] * width + offset + component)
            values.append(_factors(ports, group)[:, None] * group.of_vertices[node, vertex])
        offset += size
    entries = np.hstack(values).ravel(), (np.hstack(rows).ravel(), np.hstack(columns).ravel())
    shape = len(vertices) * ports.count, linears.dim() * width
    at_ports = distributed(comm, csr_array(entries, shape), linears.dof_dset.size * width, width)
    product = gather.transposeMatMult(at_ports)
    prolongation = product.copy()
    product.destroy()
    at_ports.destroy()
    prolongation.diagonalScale(L=vector_like(gather, 1 / divisor))
    return CoarseSpace(prolongation, _rigid_motions(problem, list(groups), prolongation))


def _rigid_motions(
    problem: Problem, names: Sequence[str], prolongation: PETSc.Mat
) -> PETSc.NullSpace | None:
    if problem.reduction.rigid_motions is None:
        return None
    motions = problem.reduction.rigid_motions(problem.mesh.coordinates.dat.data_ro)
    by_vertex = np.concatenate([motions[name] for name in names], axis=2)
    vectors = [vector_like(prolongation, motion.ravel()) for motion in by_vertex]
    for count, vector in enumerate(vectors):
        for earlier in vectors[:count]:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
    return PETSc.NullSpace().create(vectors=vectors, comm=prolongation.comm)


def _facet_constants(
    problem: Problem,
    ports: Ports,
    groups: dict[str, PortGroup],
    gather: PETSc.Mat,
    divisor: np.ndarray,
) -> CoarseSpace:
    """Each facet's mean, and the multipliers, unscaled: classical AMG expects constants."""
    constant = np.zeros((len(ports.orientations), ports.count))
    for group in groups.values():
        reference = group.of_vertices.sum(axis=1)
        reference[abs(reference) < 1e-12] = 0
        constant[:, group.ports] = _factors(ports, group)[:, None] * reference
    values = applied(gather, constant, transpose=True) / divisor
    (kept,) = np.nonzero(values)
    entries = coo_array((values[kept], (kept, np.arange(len(kept)))), (len(values), len(kept)))
    return CoarseSpace(stack(problem.mesh.comm, {"means": (0, Basis(entries))}, len(values))[0])
