"""The facets inside a mesh, as arrays (cell, side). Side i of a cell lies opposite its vertex i.

A facet is a side of two cells, which may be on two ranks. A set of facets is a mask that has both.
"""

from functools import cached_property

import firedrake as fd
import numpy as np
from pyop2 import op2
from ufl.core.expr import Expr

from .facets import BoundaryFacets, label_points


class CellSides:
    """The sides of this rank's cells, whose `corners` are (cell, vertex, axis).

    `inner` masks those that are not on the boundary. Making one is collective.
    """

    def __init__(self, facets: BoundaryFacets, corners: np.ndarray) -> None:
        self._geometry, self._mesh, self._corners = facets.geometry, facets.mesh, corners
        self._space = fd.FunctionSpace(self._mesh, "HDiv Trace", 0)
        self._nodes = self._space.cell_node_map().values
        self._plex_points = self._mesh.cell_closure[: len(corners), -corners.shape[1] - 1 : -1]
        self.inner = self.summed(np.ones(self._nodes.shape)) > 1

    def tagged(self, tag: int) -> np.ndarray:
        """Masks the inner sides that have a tag."""
        plex = self._mesh.topology_dm
        if not plex.getStratumSize("Face Sets", tag):
            return np.zeros_like(self.inner)
        return self.inner & np.isin(self._plex_points, plex.getStratumIS("Face Sets", tag).indices)

    def tag(self, mask: np.ndarray, tag: int) -> None:
        """Tags the sides in `mask`. Checkpoints, and meshes made from this one, keep the tag."""
        label_points(self._mesh.topology_dm, "Face Sets", tag, self._plex_points[mask])

    def round(self, cells: np.ndarray) -> np.ndarray:
        """Masks the facets between the cells in a mask and the others. Collective."""
        return self.inner & (self.summed(cells[:, None] * self.inner) == 1)

    def summed(self, values: np.ndarray) -> np.ndarray:
        """Adds to each of `values` (cell, side) that of the facet's other cell. Collective."""
        return self._at_sides(self._sums(values))

    def indicator(self, mask: np.ndarray) -> Expr:
        """Makes a function that is positive on the facets in `mask` alone. Collective."""
        return self._sums(mask)("+")

    def means(self, scalar: Expr, degree: int) -> np.ndarray:
        """The mean of a restricted expression over each inner side. Collective."""
        test, measure = fd.TestFunction(self._space)("+"), self._geometry.dS(degree)
        forms = scalar * test * measure, test * measure
        integrals, areas = (self._at_sides(fd.assemble(form)) for form in forms)
        return integrals / np.where(self.inner, areas, 1)

    @cached_property
    def vertices(self) -> np.ndarray:
        """The coordinates of the sides, as (cell, side, vertex, axis)."""
        count = self._corners.shape[1]
        return self._corners[:, [np.delete(np.arange(count), side) for side in range(count)]]

    @cached_property
    def slopes(self) -> np.ndarray:
        """Each side's outward normal over the cell's height above it, as (cell, side, axis)."""
        gradients = np.linalg.inv(self._corners[:, 1:] - self._corners[:, :1]).swapaxes(1, 2)
        return np.concatenate([gradients.sum(axis=1, keepdims=True), -gradients], axis=1)

    def _sums(self, values: np.ndarray) -> fd.Function:
        sums = fd.Function(self._space)
        np.add.at(sums.dat.data_with_halos, self._nodes, values)
        sums.dat.local_to_global_begin(op2.INC)
        sums.dat.local_to_global_end(op2.INC)
        return sums

    def _at_sides(self, function: fd.Function | fd.Cofunction) -> np.ndarray:
        return function.dat.data_ro_with_halos[self._nodes]
