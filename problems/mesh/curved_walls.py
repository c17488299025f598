"""Keeps a curved wall curved when a mesh is refined.

Halving the edges alone would leave a polygon with corners, past which nothing can slide. So each
new vertex is moved onto a quadric, which is fitted to its facet and to that facet's neighbours. In
the plane, that is exact for a circle.
"""

import logging
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from .domain import Domain, corners_of
from .facets import FLAT, SHARPEST_CURVE, incidence
from .pieces import linked

_log = logging.getLogger("threefold")
# A fit that misses its points by this share of their height has met a kink between flat walls.
_WORST_FIT = 0.45
# A small penalty on the curvature makes it zero in any direction that the points leave open.
_RIDGE = 1e-8
_LEAST_VOLUME = 0.2  # the share of its volume that a cell must keep


@dataclass(frozen=True)
class Bulges:
    """The offsets from the midpoints of straight edges to the curved wall that they stand for.

    Every rank holds those of the whole mesh.
    """

    midpoints: np.ndarray  # (edge, axis)
    offsets: np.ndarray  # (edge, axis)
    lengths: np.ndarray  # the length of each edge

    def applied_to(self, refined: Domain) -> Domain:
        """Moves a refined mesh's vertices from these midpoints onto the wall. Collective.

        The mesh is changed in place. A vertex stays where it is if moving it would crush a cell.
        """
        if not len(self.lengths):
            return refined
        mesh, tree = refined.mesh, KDTree(self.midpoints)

        def edges_at(points: np.ndarray) -> np.ndarray:
            distances, edges = tree.query(points)
            return np.where(distances < 1e-4 * self.lengths[edges], edges, -1)

        corners = corners_of(mesh)
        edges = edges_at(corners)
        beside = (edges >= 0).any(axis=1)
        corners, edges = corners[beside], edges[beside]
        # A vertex at no midpoint has the edge -1, which picks this last row of zeros.
        offsets = np.vstack([self.offsets, np.zeros(refined.dimension)])
        while True:
            crushed = _volumes(corners + offsets[edges]) / _volumes(corners) < _LEAST_VOLUME
            kept_straight = np.concatenate(mesh.comm.allgather(edges[crushed].ravel()))
            if not len(kept_straight):
                break
            offsets[kept_straight] = 0
        if not np.array_equal(offsets[:-1], self.offsets):
            _log.warning(
                "warning: some cells are too flat to follow a curved wall when they are refined, "
                "so the body may not slide freely along it; mesh the wall more finely instead"
            )
        # Further refinement starts from PETSc's own copy of the coordinates.
        positions = mesh.topology_dm.getCoordinatesLocal()
        for points in (
            mesh.coordinates.dat.data_with_halos,
            positions.array.reshape(-1, refined.dimension),
        ):
            points += offsets[edges_at(points)]
        mesh.topology_dm.setCoordinatesLocal(positions)
        # A new domain has none of the cached arrays of the old coordinates.
        return replace(refined)


def bulges_of(domain: Domain, walls: np.ndarray) -> Bulges:
    """Estimates how far a curved wall lies from each of its edges. Collective.

    `walls` is a mask of the boundary facets that may stand for a curve.
    """
    comm, facets, dimension = domain.mesh.comm, domain.facets, domain.dimension
    curved = np.concatenate(comm.allgather(facets.curved(walls)))
    if not curved.any():
        return Bulges(np.empty((0, dimension)), np.empty((0, dimension)), np.empty(0))
    points, vertices, _ = facets.gathered(domain.whole_boundary)
    normals, walls = (np.concatenate(comm.allgather(each)) for each in (facets.normals, walls))
    curved &= ~_on_planes(incidence(vertices, len(points)), normals)
    pairs = np.array(list(combinations(range(dimension), 2)))
    heights = np.zeros((len(vertices), len(pairs)))
    heights[curved] = _heights(points, vertices[walls], normals[walls], curved[walls], pairs)

    ends, edges = np.unique(vertices[:, pairs].reshape(-1, 2), axis=0, return_inverse=True)
    # The facets on the two sides of each edge. In the plane, an edge is its only facet.
    order = np.argsort(edges.ravel(), kind="stable")
    starts = np.searchsorted(edges.ravel()[order], np.arange(len(ends) + 1))
    sides = order[np.column_stack([starts[:-1], starts[1:] - 1])]
    owners = sides // len(pairs)
    offsets = _offsets(normals[owners], heights.ravel()[sides], walls[owners])
    lengths = np.linalg.norm(points[ends[:, 1]] - points[ends[:, 0]], axis=1)
    moved = np.linalg.norm(offsets, axis=1) > 1e-9 * lengths
    return Bulges(points[ends[moved]].mean(axis=1), offsets[moved], lengths[moved])


def _on_planes(touching: csr_array, normals: np.ndarray) -> np.ndarray:
    """Masks the facets of flat walls. A wall is flat if coplanar facets surround a vertex."""
    inside = np.linalg.norm(touching.T @ normals, axis=1) > FLAT * touching.sum(axis=0)
    first, second = (touching @ touching.T).nonzero()
    level = np.sum(normals[first] * normals[second], axis=1) > FLAT
    planes = linked(first[level], second[level], len(normals))[1]
    return np.isin(planes, planes[touching @ inside > 0])


def _heights(
    points: np.ndarray,
    vertices: np.ndarray,
    normals: np.ndarray,
    chosen: np.ndarray,
    pairs: np.ndarray,
) -> np.ndarray:
    """Fits the wall's height above the midpoints of the `chosen` facets' edges: (facet, edge).

    Above a facet, the height is z = sum of 4 l_i l_j d_ij + kappa z^2, with l its barycentric
    coordinates, d the heights that are sought, and kappa half of the largest curvature.
    """
    count, dimension = vertices.shape
    touching = incidence(vertices, len(points))
    # Each facet is fitted to the other vertices of the neighbours that it meets smoothly.
    own, other = (touching[chosen] @ touching.T).nonzero()
    smooth = np.sum(normals[chosen][own] * normals[other], axis=1) > SHARPEST_CURVE
    joined = csr_array((np.ones(smooth.sum()), (own[smooth], other[smooth])), (chosen.sum(), count))
    facet, point = (joined @ touching).nonzero()
    outside = (point[:, None] != vertices[chosen][facet]).all(axis=1)
    facet, point = facet[outside], point[outside]

    corners, normals = points[vertices[chosen]], normals[chosen]
    # The gradients of the barycentric coordinates, as (facet, axis, vertex).
    gradients = np.linalg.pinv(corners[:, 1:] - corners[:, :1])
    gradients = np.concatenate([-gradients.sum(axis=2, keepdims=True), gradients], axis=2)
    distances = points[point] - corners.mean(axis=1)[facet]
    barycentric = np.einsum("px,pxv->pv", distances, gradients[facet]) + 1 / dimension
    z = np.sum(distances * normals[facet], axis=1)
    # Scaled so, each point gives an estimate of the curvature, and all count alike.
    scale = 1 / np.sum(distances**2, axis=1)
    basis = 4 * barycentric[:, pairs].prod(axis=2) * scale[:, None]
    halves = 4 * np.einsum(
        "fxe,fye->fexy", gradients[:, :, pairs[:, 0]], gradients[:, :, pairs[:, 1]]
    )
    forms = (halves + halves.swapaxes(2, 3)) / 2  # the quadratic form of each edge's term

    def summed(values: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(corners), *values.shape[1:]))
        np.add.at(sums, facet, values)
        return sums

    # Solve for d by least squares, and iterate, since kappa depends on d.
    matrices = summed(basis[:, :, None] * basis[:, None, :])
    matrices += _RIDGE * np.einsum("fexy,fgxy->feg", forms, forms)
    kappa = np.zeros(len(corners))
    for _ in range(8):
        targets = (z - kappa[facet] * z**2) * scale
        d = np.linalg.solve(matrices, summed(basis * targets[:, None])[:, :, None])[:, :, 0]
        curvatures = np.linalg.eigvalsh(np.einsum("fe,fexy->fxy", d, forms))
        kappa = np.where(curvatures[:, -1] > -curvatures[:, 0], curvatures[:, -1], curvatures[:, 0])
    misses = np.sum(basis * d[facet], axis=1) - targets
    fits = summed(misses**2) <= _WORST_FIT**2 * summed(targets**2)
    # At an edge's midpoint, z = d + kappa z^2. This is the root that is near d.
    return fits[:, None] * 2 * d / (1 + np.sqrt(np.maximum(1 - 4 * kappa[:, None] * d, 0)))


def _offsets(normals: np.ndarray, heights: np.ndarray, on_wall: np.ndarray) -> np.ndarray:
    """Combines the heights from the facets on an edge's two sides into its midpoint's offset.

    The arguments are (edge, side, ...). Where the wall is smooth, the mean counts. At a crease the
    point must suit both facets, so that the rim of a cylinder stays in the plane of its lid.
    """
    cosines = np.sum(normals[:, 0] * normals[:, 1], axis=1, keepdims=True)
    crease = abs(cosines) <= SHARPEST_CURVE
    at_crease = (heights - cosines * heights[:, ::-1]) / np.where(crease, 1 - cosines**2, 1)
    weights = np.where(crease, at_crease, heights / np.maximum(on_wall.sum(axis=1), 1)[:, None])
    return np.einsum("es,esx->ex", weights, normals)


def _volumes(corners: np.ndarray) -> np.ndarray:
    """Returns the cells' signed volumes, up to a constant factor."""
    return np.linalg.det(corners[:, 1:] - corners[:, :1])
