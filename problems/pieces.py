"""The pieces of a mesh that share no facet with each other."""

import firedrake as fd
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .facets import BoundaryFacets


def pieces_of(facets: BoundaryFacets) -> tuple[int, np.ndarray]:
    """How many there are, and that of each of this rank's boundary facets."""
    comm, space = facets.mesh.comm, fd.FunctionSpace(facets.mesh, "HDiv Trace", 0)
    sides = space.cell_node_map().values
    count, own = _components(
        np.repeat(sides[:, 0], sides.shape[1]), sides.ravel(), space.dof_dset.total_size
    )
    counts = comm.allgather(count)
    own = own + sum(counts[: comm.rank])
    # A facet in the halo also lies in a piece of the rank that owns it.
    owners = fd.Function(space).dat
    owners.data[:] = own[: space.dof_dset.size]
    links = np.unique(np.column_stack([own, owners.data_ro_with_halos]).astype(int), axis=0)
    first, second = np.concatenate(comm.allgather(links)).T
    joined = _components(first, second, sum(counts))[1]
    found = joined[own[facets.nodes(space)[:, 0]]]
    numbers = np.unique(np.concatenate(comm.allgather(np.unique(found))))
    return len(numbers), np.searchsorted(numbers, found)


def _components(first: np.ndarray, second: np.ndarray, size: int) -> tuple[int, np.ndarray]:
    graph = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(size, size))
    return connected_components(graph, directed=False)
