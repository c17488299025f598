"""A mesh of simplices with the names of its boundaries and regions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from math import factorial, prod

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from mpi4py import MPI

from threefold.problems.support.clean_exit import keep_world_communicator
from threefold.problems.support.constant_order import order_constants_by_age
from threefold.problems.support.memory import check_memory_for_cells
from threefold.problems.support.parallel import anywhere, largest, total

from .facets import BoundaryFacets, label_points
from .geometry import Geometry
from .locator import PointLocator
from .pieces import Pieces, pieces_of
from .triangulation import Triangulation

# Every form, and every run, needs a domain first.
order_constants_by_age()
keep_world_communicator()


def corners_of(mesh: fd.MeshGeometry) -> np.ndarray:
    """The coordinates of this rank's cells: (cell, vertex, axis)."""
    return mesh.coordinates.dat.data_ro_with_halos[mesh.coordinates.cell_node_map().values]


def locator_of(mesh: fd.MeshGeometry) -> PointLocator:
    """A search for points among this rank's cells."""
    coordinates = mesh.coordinates
    return PointLocator(coordinates.dat.data_ro_with_halos, coordinates.cell_node_map().values)


@dataclass(frozen=True)
class Domain:
    mesh: fd.MeshGeometry
    boundaries: Mapping[str, int]  # name -> tag
    regions: Mapping[str, int] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        return self.mesh.topological_dimension

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(self.mesh)

    @cached_property
    def facets(self) -> BoundaryFacets:
        return BoundaryFacets(self.geometry)

    @property
    def whole_boundary(self) -> np.ndarray:
        return np.ones(self.facets.count, dtype=bool)

    def union(self, masks: Iterable[np.ndarray]) -> np.ndarray:
        """The boundary facets that are in any of some masks, of which there may be none."""
        return np.any([~self.whole_boundary, *masks], axis=0)

    def facets_of(self, names: Iterable[str]) -> np.ndarray:
        return self.facets.tagged(self.boundaries[name] for name in names)

    @cached_property
    def outer_boundaries(self) -> dict[str, np.ndarray]:
        """The facets of each named boundary, but for those that lie inside the mesh."""
        named = {name: self.facets_of([name]) for name in self.boundaries}
        return {name: mask for name, mask in named.items() if anywhere(self.mesh.comm, mask)}

    @cached_property
    def pieces(self) -> Pieces:
        return pieces_of(self.facets)

    @property
    def cell_points(self) -> np.ndarray:
        """PETSc's numbers for this rank's cells."""
        return self.mesh.cell_closure[: self.mesh.cell_set.size, -1]

    def cells_of(self, name: str) -> np.ndarray:
        """A mask of this rank's cells in a region."""
        return self.cells_tagged(self.regions[name])

    def cells_tagged(self, tag: int) -> np.ndarray:
        plex = self.mesh.topology_dm
        if not plex.getStratumSize("Cell Sets", tag):
            return np.zeros(len(self.cell_points), dtype=bool)
        return np.isin(self.cell_points, plex.getStratumIS("Cell Sets", tag).indices)

    @cached_property
    def corners(self) -> np.ndarray:
        return corners_of(self.mesh)

    @cached_property
    def locator(self) -> PointLocator:
        return locator_of(self.mesh)

    @cached_property
    def centroids(self) -> np.ndarray:
        return self.corners.mean(axis=1)

    @cached_property
    def cell_volumes(self) -> np.ndarray:
        edges = self.corners[:, 1:] - self.corners[:, :1]
        return abs(np.linalg.det(edges)) / factorial(self.dimension)

    @cached_property
    def length(self) -> float:
        """The side of a cube of the same volume. Unlike `diameter`, no rotation changes it."""
        return float(total(self.mesh.comm, self.cell_volumes)) ** (1 / self.dimension)

    @cached_property
    def cell_diameters(self) -> np.ndarray:
        ends = np.array(list(combinations(range(self.dimension + 1), 2)))
        edges = self.corners[:, ends[:, 0]] - self.corners[:, ends[:, 1]]
        return np.linalg.norm(edges, axis=2).max(axis=1)

    @cached_property
    def longest_edge(self) -> float:
        return largest(self.mesh.comm, self.cell_diameters)

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner of the bounding box."""
        comm, axes = self.mesh.comm, self.mesh.coordinates.dat.data_ro.T
        return np.array([[-largest(comm, -x) for x in axes], [largest(comm, x) for x in axes]])

    @property
    def diameter(self) -> float:
        return float(np.linalg.norm(self.bounds[1] - self.bounds[0]))


def distribute(arrays: Triangulation | None, comm: MPI.Comm, refine: int = 0) -> Domain:
    """The domain of the arrays that rank 0 holds, with every edge halved `refine` times."""
    dimension, count, boundaries, regions = comm.bcast(
        arrays and (arrays.points.shape[1], len(arrays.cells), arrays.boundaries, arrays.regions)
    )
    check_memory_for_cells(comm, count * 2 ** (dimension * refine), dimension)
    plex = plex_from_cell_list(dimension, arrays and arrays.cells, arrays and arrays.points, comm)
    plex.createLabel("Face Sets")
    plex.createLabel("Cell Sets")
    if arrays:
        first_vertex = plex.getDepthStratum(0)[0]
        for tag, facets in arrays.tagged_facets.items():
            points = [plex.getFullJoin(facet)[0] for facet in (facets + first_vertex).tolist()]
            label_points(plex, "Face Sets", tag, points)
        for tag, cells in arrays.tagged_cells.items():
            label_points(plex, "Cell Sets", tag, cells)
    if refine:
        # Refine each rank's share, so that no rank ever holds the whole fine mesh.
        plex.distribute()
        plex.setRefinementUniform(True)
        for _ in range(refine):
            plex = plex.refine()
    return Domain(fd.Mesh(plex, comm=comm), boundaries, regions)


def serial_mesh(points: np.ndarray, cells: np.ndarray, name: str) -> fd.MeshGeometry:
    """This rank's own mesh, whose cells may have fewer dimensions than its points."""
    plex = plex_from_cell_list(cells.shape[1] - 1, cells, points, MPI.COMM_SELF)
    return fd.Mesh(plex, dim=points.shape[1], comm=MPI.COMM_SELF, name=name)


def box(
    lower: Sequence[float], upper: Sequence[float], cells: Sequence[int], diagonal: str = "right"
) -> Domain:
    """A structured mesh whose sides are xmin, xmax, ymin and so on."""
    in_each = 6 if len(cells) == 3 else 4 if diagonal == "crossed" else 2
    check_memory_for_cells(MPI.COMM_WORLD, in_each * prod(cells), len(cells))
    sides = np.subtract(upper, lower)
    if len(cells) == 2:
        mesh = fd.RectangleMesh(*cells, *sides, diagonal=diagonal)
    else:
        mesh = fd.BoxMesh(*cells, *sides)
    mesh.coordinates.dat.data[:] += lower
    # Refinement starts from PETSc's own copy of the coordinates.
    positions = mesh.topology_dm.getCoordinatesLocal()
    positions.array.reshape(-1, len(cells))[:] += lower
    mesh.topology_dm.setCoordinatesLocal(positions)
    names = [axis + end for axis in "xyz"[: len(cells)] for end in ("min", "max")]
    return Domain(mesh, {name: tag for tag, name in enumerate(names, start=1)})
