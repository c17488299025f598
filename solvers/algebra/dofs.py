"""Counts and numbers the degrees of freedom of a function space, on this rank and in its cells."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc


def owned_dofs(space: WithGeometry) -> int:
    """The number of degrees of freedom that this rank owns, counting every component."""
    return space.dof_dset.size * space.block_size


def dofs_per_cell(space: WithGeometry) -> int:
    return space.cell_node_map().arity * space.block_size


def cell_dofs(space: WithGeometry) -> np.ndarray:
    """The degrees of freedom of this rank's cells, as (cell, dof). Some lie in the halo."""
    nodes, size = space.cell_node_map().values, space.block_size
    dofs = nodes[:, :, None] * size + np.arange(size, dtype=nodes.dtype)
    return dofs.reshape(len(nodes), nodes.shape[1] * size)


def global_cell_dofs(space: WithGeometry, first: int) -> np.ndarray:
    """Each cell's degrees of freedom in a global numbering, as (cell, dof). Collective.

    Every rank numbers those that it owns consecutively, starting from its own `first`.
    """
    numbers = fd.Function(space)
    numbers.dat.data.reshape(-1)[:] = first + np.arange(owned_dofs(space))
    return numbers.dat.data_ro_with_halos.reshape(-1).astype(PETSc.IntType)[cell_dofs(space)]


def representative_mask(space: WithGeometry) -> np.ndarray:
    """A mask (cell, dof) that picks exactly one cell for each degree of freedom this rank owns."""
    dofs = cell_dofs(space)
    positions = np.arange(dofs.size).reshape(dofs.shape)
    chosen = np.empty(dofs.max(initial=0) + 1, dtype=int)
    chosen[dofs] = positions
    return (chosen[dofs] == positions) & (dofs < owned_dofs(space))


def starts_of(spaces: Sequence[WithGeometry]) -> list[int]:
    """Where each space starts in this rank's part of a mixed vector, and where the last ends."""
    return np.cumsum([0, *map(owned_dofs, spaces)]).tolist()
