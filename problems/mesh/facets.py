"""The boundary facets that this rank owns, as arrays. A set of facets is a mask over them.

Firedrake has no public way to number facets, so its private one is used here alone.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import ArrayLike
from pyop2 import op2
from scipy.sparse import csr_array
from ufl.core.expr import Expr

from .geometry import Geometry

# Neighbouring facets follow one curved wall if the cosine of their angle lies between these.
SHARPEST_CURVE, FLAT = 0.8, 1 - 1e-8
ON_AXIS = 1e-6  # a radius below this share of a cell's size is taken for zero


def label_points(plex: PETSc.DMPlex, label: str, tag: int, points: ArrayLike) -> None:
    """Sets which of a DMPlex's points (cells, facets and so on) have `tag` in a label."""
    plex.createLabel(label)
    indices = PETSc.IS().createGeneral(np.unique(points).astype(PETSc.IntType), comm=MPI.COMM_SELF)
    plex.getLabel(label).setStratumIS(tag, indices)


def facet_dofs(space: WithGeometry) -> np.ndarray:
    """Returns the element's nodes inside each facet of the reference cell, as (facet, node)."""
    dimension = space.mesh().topological_dimension
    nodes = space.finat_element.entity_dofs()[dimension - 1]
    return np.array([nodes[facet] for facet in sorted(nodes)], dtype=int)


def facet_closures(space: WithGeometry) -> np.ndarray:
    """The same for the nodes on each facet and on its rim."""
    closures = space.finat_element.entity_closure_dofs()[space.mesh().topological_dimension - 1]
    return np.array([closures[facet] for facet in sorted(closures)])


def incidence(facets: np.ndarray, points: int) -> csr_array:
    """Makes a matrix (facet, point) with a one for each vertex in `facets` (facet, vertex)."""
    starts = np.arange(len(facets) + 1) * facets.shape[1]
    return csr_array((np.ones(facets.size), facets.ravel(), starts), (len(facets), points))


class BoundaryFacets:
    """This rank's `count` boundary facets.

    `cells` has the index of each one's cell, and `local_facets` its number in that cell.
    """

    def __init__(self, geometry: Geometry) -> None:
        self.geometry, self.mesh = geometry, geometry.mesh
        facets = self.mesh.exterior_facets
        self.count = facets.set.size
        self._plex_points = facets.facets[: self.count]
        self.cells = facets.facet_cell[: self.count].ravel()
        self.local_facets = facets.local_facet_dat.data_ro[: self.count].ravel().astype(int)

    def tagged(self, tags: Iterable[int]) -> np.ndarray:
        """Returns a mask of the facets that have any of these tags."""
        plex = self.mesh.topology_dm
        mask = np.zeros(self.count, dtype=bool)
        for tag in tags:
            if plex.getStratumSize("Face Sets", tag):
                mask |= np.isin(self._plex_points, plex.getStratumIS("Face Sets", tag).indices)
        return mask

    def tag(self, mask: np.ndarray, tag: int) -> None:
        """Tags the facets in `mask`. Checkpoints, and meshes made from this one, keep the tag."""
        label_points(self.mesh.topology_dm, "Face Sets", tag, self._plex_points[mask])

    def nodes(self, space: WithGeometry) -> np.ndarray:
        """Returns the nodes of `space` inside each facet, as (facet, node)."""
        cell_nodes = space.cell_node_map().values_with_halo
        return cell_nodes[self.cells[:, None], facet_dofs(space)[self.local_facets]]

    def closure_nodes(self, space: WithGeometry) -> np.ndarray:
        """Returns the nodes (facet, node) on each facet and its rim. Some are in the halo."""
        local = facet_closures(space)[self.local_facets]
        return space.cell_node_map().values_with_halo[self.cells[:, None], local]

    def summed_at_nodes(self, space: WithGeometry, values: np.ndarray) -> np.ndarray:
        """Sums `values`, one for each facet, at this rank's nodes of a Lagrange space.

        Every facet at a node counts, whichever rank has it. Collective.
        """
        sums = fd.Function(fd.FunctionSpace(self.mesh, "CG", space.ufl_element().degree())).dat
        np.add.at(sums.data_with_halos, self.closure_nodes(space), values[:, None])
        sums.local_to_global_begin(op2.INC)
        sums.local_to_global_end(op2.INC)
        return sums.data_ro

    def closure(self, space: WithGeometry, mask: np.ndarray) -> np.ndarray:
        """Returns this rank's nodes on the facets in `mask`, or on their rims. Collective."""
        return np.flatnonzero(self.summed_at_nodes(space, mask))

    def gathered(self, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray, slice]:
        """Gives every rank the facets that are in `mask` on any rank. Collective.

        Returns their points (point, axis), in an order that no partition affects; the facets
        (facet, vertex), rank after rank; and the slice of those that are this rank's.
        """
        comm, dimension = self.mesh.comm, self.mesh.topological_dimension
        by_rank = comm.allgather(self.vertices[mask])
        corners = np.concatenate(by_rank).reshape(-1, dimension)
        points, numbers = np.unique(corners, axis=0, return_inverse=True)
        first = sum(map(len, by_rank[: comm.rank]))
        own = slice(first, first + len(by_rank[comm.rank]))
        return points, np.sort(numbers.reshape(-1, dimension)), own

    def curved(self, mask: np.ndarray) -> np.ndarray:
        """Masks the facets in `mask` that meet another of them at a gentle angle. Collective."""
        points, facets, own = self.gathered(mask)
        normals = np.concatenate(self.mesh.comm.allgather(self.normals[mask]))
        touching = incidence(facets, len(points))
        mine, other = (touching[own] @ touching.T).nonzero()
        cosines = np.sum(normals[own][mine] * normals[other], axis=1)
        curved = np.zeros_like(mask)
        curved[np.flatnonzero(mask)[mine[(cosines > SHARPEST_CURVE) & (cosines < FLAT)]]] = True
        return curved

    @cached_property
    def _cell_vertices(self) -> np.ndarray:
        coordinates = self.mesh.coordinates
        nodes = coordinates.cell_node_map().values_with_halo[self.cells]
        return coordinates.dat.data_ro_with_halos[nodes]

    @cached_property
    def vertices(self) -> np.ndarray:
        """The coordinates of the facets, as (facet, vertex, axis)."""
        corners = self._cell_vertices
        dimension = corners.shape[2]
        # Facet i of a simplex lies opposite vertex i.
        on_facet = np.arange(dimension + 1) != self.local_facets[:, None]
        return corners[on_facet].reshape(self.count, dimension, dimension)

    @cached_property
    def centroids(self) -> np.ndarray:
        return self.vertices.mean(axis=1)

    @cached_property
    def heights(self) -> np.ndarray:
        """The height of each facet's cell above that facet."""
        apex = self._cell_vertices[np.arange(self.count), self.local_facets]
        return np.sum((self.centroids - apex) * self.normals, axis=1)

    @cached_property
    def _area_vectors(self) -> np.ndarray:
        """The outward normals (facet, axis), each as long as its facet's area."""
        edges = self.vertices[:, 1:] - self.vertices[:, :1]
        if edges.shape[2] == 2:
            vectors = edges[:, 0, ::-1] * [1, -1]
        else:
            vectors = np.cross(edges[:, 0], edges[:, 1]) / 2
        outwards = (
            self.vertices[:, 0] - self._cell_vertices[np.arange(self.count), self.local_facets]
        )
        return vectors * np.sign(np.sum(vectors * outwards, axis=1, keepdims=True))

    @cached_property
    def areas(self) -> np.ndarray:
        """The facets' areas, which in a body of revolution are those of their rings."""
        sizes = np.linalg.norm(self._area_vectors, axis=1)
        return sizes * self.geometry.weights(self.centroids) * ~self.on_axis

    @cached_property
    def on_axis(self) -> np.ndarray:
        """A mask of the facets that lie on the axis of a body of revolution."""
        if not self.geometry.axisymmetric:
            return np.zeros(self.count, dtype=bool)
        return abs(self.vertices[:, :, 0]).max(axis=1) <= ON_AXIS * self.heights

    @cached_property
    def normals(self) -> np.ndarray:
        """The outward unit normals, as (facet, axis)."""
        return self._area_vectors / np.linalg.norm(self._area_vectors, axis=1, keepdims=True)

    def function(self, values: np.ndarray) -> fd.Function:
        """Makes a function that has one of `values` on each boundary facet. Collective."""
        function = fd.Function(self._constants)
        function.dat.data[self.nodes(self._constants)[:, 0]] = values
        return function

    def indicator(self, mask: np.ndarray) -> Expr:
        """Makes a function that is one on the facets in `mask` and zero on the rest.

        Unlike a measure restricted to tags, it lets one kernel serve any set. Collective.
        """
        return self.function(mask)

    def integrals(self, integrands: Mapping[str, Expr], degree: int) -> dict[str, np.ndarray]:
        """Integrates scalars and vectors over each facet, in one assembly. Collective.

        Each result is (facet, *shape), and `degree` is that of the quadrature.
        """
        rows = [[value] if not value.ufl_shape else list(value) for value in integrands.values()]
        entries = [entry for row in rows for entry in row]
        space = fd.VectorFunctionSpace(self.mesh, "HDiv Trace", 0, dim=len(entries))
        form = fd.inner(fd.as_vector(entries), fd.TestFunction(space)) * self.geometry.ds(degree)
        values = fd.assemble(form).dat.data_ro.reshape(-1, len(entries))[self.nodes(space)[:, 0]]
        columns = np.split(values, np.cumsum([len(row) for row in rows])[:-1], axis=1)
        return {
            name: own.reshape(self.count, *value.ufl_shape)
            for (name, value), own in zip(integrands.items(), columns, strict=True)
        }

    def integral(self, integrand: Expr, degree: int) -> np.ndarray:
        """Integrates one scalar or vector over each facet, as (facet, *shape). Collective."""
        return self.integrals({"": integrand}, degree)[""]

    def on(self, mask: np.ndarray, value: Expr) -> Expr:
        """Makes an expression that is `value` on the facets in `mask`, and zero on the rest.

        It is not a product with the indicator, since a formula may be NaN on the rest. Collective.
        """
        return fd.conditional(self.indicator(mask) > 0.5, value, fd.zero(*value.ufl_shape))

    @cached_property
    def _constants(self) -> WithGeometry:
        return fd.FunctionSpace(self.mesh, "HDiv Trace", 0)
