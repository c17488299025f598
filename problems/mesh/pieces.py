"""The pieces of a mesh: its connected components, where cells are joined by shared facets."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .facets import BoundaryFacets


@dataclass(frozen=True)
class Pieces:
    """The number of the piece that each of this rank's cells and boundary facets lies in.

    Its methods are collective, and give one entry for each piece of the whole mesh.
    """

    comm: MPI.Comm
    count: int
    of_cells: np.ndarray
    of_facets: np.ndarray

    def with_cells(self, mask: np.ndarray) -> np.ndarray:
        """Tells whether each piece has one of the cells in `mask`."""
        return self.comm.allreduce(np.bincount(self.of_cells[mask], minlength=self.count)) > 0

    def with_facets(self, mask: np.ndarray) -> np.ndarray:
        """Tells whether each piece has one of the boundary facets in `mask`."""
        return self.comm.allreduce(np.bincount(self.of_facets[mask], minlength=self.count)) > 0

    def largest(self, by_cell: np.ndarray) -> np.ndarray:
        """Returns the maximum over each piece of values that are given for each cell."""
        most = np.full(self.count, -np.inf)
        np.maximum.at(most, self.of_cells, by_cell)
        self.comm.Allreduce(MPI.IN_PLACE, most, op=MPI.MAX)
        return most


def pieces_of(facets: BoundaryFacets) -> Pieces:
    """Finds the pieces of the mesh that `facets` bound. Collective.

    Each rank finds the pieces of its own cells, and only the links between those are sent.
    """
    comm, space = facets.mesh.comm, fd.FunctionSpace(facets.mesh, "HDiv Trace", 0)
    nodes = space.cell_node_map().values
    used, sides = np.unique(nodes, return_inverse=True)
    sides = sides.reshape(nodes.shape)
    count, own = linked(np.repeat(sides[:, 0], sides.shape[1]), sides.ravel(), len(used))
    counts = comm.allgather(count)
    own = own + sum(counts[: comm.rank])
    # A facet between two ranks also lies in a piece of the rank that owns it.
    owners, is_owned = fd.Function(space).dat, used < space.dof_dset.size
    owners.data[used[is_owned]] = own[is_owned]
    links = np.column_stack([own, owners.data_ro_with_halos[used]])[~is_owned].astype(int)
    first, second = np.concatenate(comm.allgather(np.unique(links, axis=0))).T
    count, joined = linked(first, second, sum(counts))
    of_cells = joined[own[sides[:, 0]]]
    return Pieces(comm, count, of_cells, of_cells[facets.cells])


def linked(first: np.ndarray, second: np.ndarray, size: int) -> tuple[int, np.ndarray]:
    """Finds the connected components of a graph with `size` nodes.

    Edge i joins `first[i]` to `second[i]`. Returns their count, and the component of each node.
    """
    graph = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(size, size))
    return connected_components(graph, directed=False)
