"""The boundary facets that this rank owns, as arrays. A set of facets is a mask over them.

Firedrake has no public way to number facets, so its private one is used here alone.
"""

from collections.abc import Iterable
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from pyop2 import op2
from ufl.core.expr import Expr


def facet_dofs(space: WithGeometry) -> np.ndarray:
    """The element's nodes inside each facet of the reference cell: (facet, node)."""
    dimension = space.mesh().topological_dimension
    nodes = space.finat_element.entity_dofs()[dimension - 1]
    return np.array([nodes[facet] for facet in sorted(nodes)], dtype=int)


class BoundaryFacets:
    def __init__(self, mesh: fd.MeshGeometry) -> None:
        self.mesh = mesh
        facets = mesh.exterior_facets
        self.count = facets.set.size
        self._points = facets.facets[: self.count]
        self._cells = facets.facet_cell[: self.count].ravel()
        self._sides = facets.local_facet_dat.data_ro[: self.count].ravel().astype(int)

    def tagged(self, tags: Iterable[int]) -> np.ndarray:
        plex = self.mesh.topology_dm
        mask = np.zeros(self.count, dtype=bool)
        for tag in tags:
            if plex.getStratumSize("Face Sets", tag):
                mask |= np.isin(self._points, plex.getStratumIS("Face Sets", tag).indices)
        return mask

    def nodes(self, space: WithGeometry) -> np.ndarray:
        """The nodes of `space` inside each facet: (facet, node)."""
        cell_nodes = space.cell_node_map().values_with_halo
        return cell_nodes[self._cells[:, None], facet_dofs(space)[self._sides]]

    def closure(self, space: WithGeometry, mask: np.ndarray) -> np.ndarray:
        """This rank's own nodes on some facets or their rims, whichever rank has the facet."""
        closures = space.finat_element.entity_closure_dofs()[self.mesh.topological_dimension - 1]
        local = np.array([closures[facet] for facet in sorted(closures)])[self._sides[mask]]
        nodes = space.cell_node_map().values_with_halo[self._cells[mask, None], local]
        scalars = fd.FunctionSpace(self.mesh, "CG", space.ufl_element().degree())
        touched = fd.Function(scalars).dat
        touched.data_with_halos[nodes] = 1
        touched.local_to_global_begin(op2.INC)
        touched.local_to_global_end(op2.INC)
        return np.flatnonzero(touched.data_ro)

    @cached_property
    def _cell_vertices(self) -> np.ndarray:
        coordinates = self.mesh.coordinates
        nodes = coordinates.cell_node_map().values_with_halo[self._cells]
        return coordinates.dat.data_ro_with_halos[nodes]

    @cached_property
    def vertices(self) -> np.ndarray:
        """Coordinates: (facet, vertex, axis). Facet i of a simplex lies opposite vertex i."""
        corners = self._cell_vertices
        dimension = corners.shape[2]
        on_facet = np.arange(dimension + 1) != self._sides[:, None]
        return corners[on_facet].reshape(self.count, dimension, dimension)

    @cached_property
    def _area_vectors(self) -> np.ndarray:
        edges = self.vertices[:, 1:] - self.vertices[:, :1]
        if edges.shape[2] == 2:
            vectors = edges[:, 0, ::-1] * [1, -1]
        else:
            vectors = np.cross(edges[:, 0], edges[:, 1]) / 2
        outwards = self.vertices[:, 0] - self._cell_vertices[np.arange(self.count), self._sides]
        return vectors * np.sign(np.sum(vectors * outwards, axis=1, keepdims=True))

    @cached_property
    def areas(self) -> np.ndarray:
        return np.linalg.norm(self._area_vectors, axis=1)

    @cached_property
    def normals(self) -> np.ndarray:
        return self._area_vectors / self.areas[:, None]

    def indicator(self, mask: np.ndarray) -> Expr:
        """One on the given facets and zero on the rest, so that one kernel serves any set."""
        function = fd.Function(self._constants)
        function.dat.data[self.nodes(self._constants)[mask]] = 1
        return function

    def on(self, mask: np.ndarray, value: Expr) -> Expr:
        """`value` on the given facets. Not a product: a formula may be NaN on the others."""
        return fd.conditional(self.indicator(mask) > 0.5, value, fd.zero(*value.ufl_shape))

    @cached_property
    def _constants(self) -> WithGeometry:
        return fd.FunctionSpace(self.mesh, "HDiv Trace", 0)
