"""Finds the cells of a mesh of simplices that hold some points. Nothing here needs Firedrake.

Firedrake's own search gives a point where cells meet to one of them, which depends on the
partition, and it picks wrong cells where a surface has a corner.
"""

from functools import cached_property
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from .triangulation import neighbours_of

_LONGEST_WALK = 200
_POINTS_AT_ONCE = 256  # among stretched cells, each point has very many candidates
_INSIDE = -1e-9  # the least barycentric coordinate of a point in a cell


class PointLocator:
    """Searches the `cells` (cell, vertex), which index `vertices` (vertex, axis).

    There may be no cells, and they may have fewer dimensions than the space, as a surface's do.
    Every method takes `points` as (point, axis), and none is collective.
    """

    def __init__(self, vertices: np.ndarray, cells: np.ndarray) -> None:
        self._vertices, self._cells = vertices, cells
        self._is_surface = cells.shape[1] <= vertices.shape[1]
        corners = vertices[cells]
        edges = corners[:, 1:] - corners[:, :1]
        self._origins = corners[:, 0].copy()
        self._to_reference = np.linalg.pinv(edges) if self._is_surface else np.linalg.inv(edges)
        self._centroids = corners.mean(axis=1)
        self._radii = np.linalg.norm(corners - self._centroids[:, None], axis=2).max(axis=1)

    def barycentric(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The barycentric coordinates (point, vertex) of each point in its entry of `cells`.

        On a surface, they are those of the point's projection onto the cell's plane.
        """
        offsets = points - self._origins[cells]
        reference = np.einsum("px,pxr->pr", offsets, self._to_reference[cells])
        return np.column_stack([1 - reference.sum(axis=1), reference])

    def clamped_barycentric(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The barycentric coordinates of each point, once it is moved into its cell if outside."""
        reference = self.barycentric(points, cells)[:, 1:].clip(min=0)
        reference /= np.maximum(reference.sum(axis=1, keepdims=True), 1)
        return np.column_stack([1 - reference.sum(axis=1), reference])

    def candidates(
        self, points: np.ndarray, margin: float = 0.0, distance: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a point and a cell that may hold it, as indices of points and of cells.

        They include every cell that comes within `distance` of a point, after growing to take in
        barycentric coordinates down to `-margin`.
        """
        growth = 1 + margin * self._cells.shape[1]
        point_indices, cells = [np.empty(0, dtype=int)], [np.empty(0, dtype=int)]
        for members, tree in self._size_classes:
            near = tree.query_ball_point(points, growth * self._radii[members].max() + distance)
            counts = np.fromiter(map(len, near), dtype=int)
            point_indices.append(np.repeat(np.arange(len(points)), counts))
            cells.append(members[np.fromiter(chain.from_iterable(near), dtype=int)])
        return np.concatenate(point_indices), np.concatenate(cells)

    def cells_at(self, points: np.ndarray) -> np.ndarray:
        """One cell for each point: one that holds it, or else one near it, or -1 if none exists."""
        if not len(self._cells):
            return np.full(len(points), -1)
        # Only a guess: in a stretched or graded mesh, the nearest centroid is often another cell's.
        cells = self._centroid_tree.query(points)[1]
        # A walk on a surface could end at any cell that the point projects onto, however far off.
        lost = np.arange(len(points)) if self._is_surface else self._walk(points, cells)
        for start in range(0, len(lost), _POINTS_AT_ONCE):
            batch = lost[start : start + _POINTS_AT_ONCE]
            cells[batch] = self._best_candidates(points[batch], cells[batch])
        return cells

    def _walk(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Moves each entry of `cells`, in place, from neighbour to neighbour towards its point.

        Returns the indices of the points whose walk met the boundary, or went in circles.
        """
        walking, lost = np.arange(len(points)), []
        for _ in range(_LONGEST_WALK):
            barycentric = self.barycentric(points[walking], cells[walking])
            outside = barycentric.min(axis=1) < _INSIDE
            walking, barycentric = walking[outside], barycentric[outside]
            if not len(walking):
                break
            # Cross the facet that the point is furthest beyond, of those with a cell behind them.
            neighbours = self._neighbours[cells[walking]]
            barycentric[neighbours < 0] = 0
            can_step = barycentric.min(axis=1) < _INSIDE
            lost.append(walking[~can_step])
            walking = walking[can_step]
            cells[walking] = neighbours[can_step, barycentric[can_step].argmin(axis=1)]
        return np.concatenate([walking, *lost])

    def _best_candidates(self, points: np.ndarray, guesses: np.ndarray) -> np.ndarray:
        """The cell that each point lies deepest in or, on a surface, nearest to."""
        each_point = np.arange(len(points))
        distance = self._distances(points, guesses) if self._is_surface else 0.0
        point_indices, cells = self.candidates(points, distance=distance)
        point_indices, cells = np.append(each_point, point_indices), np.append(guesses, cells)
        if self._is_surface:
            misfits = self._distances(points[point_indices], cells)
        else:
            misfits = -self.barycentric(points[point_indices], cells).min(axis=1)
        order = np.lexsort([misfits, point_indices])
        return cells[order[np.searchsorted(point_indices[order], each_point)]]

    def _distances(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """How far each point moves when it is clamped to its cell."""
        corners = self._vertices[self._cells[cells]]
        reference = self.clamped_barycentric(points, cells)[:, 1:]
        clamped = np.einsum("pr,prx->px", reference, corners[:, 1:] - corners[:, :1])
        return np.linalg.norm(points - corners[:, 0] - clamped, axis=1)

    @cached_property
    def _neighbours(self) -> np.ndarray:
        return neighbours_of(self._cells)

    @cached_property
    def _centroid_tree(self) -> KDTree:
        return KDTree(self._centroids)

    @cached_property
    def _size_classes(self) -> list[tuple[np.ndarray, KDTree]]:
        """The cells of each size, to a factor of two, with a tree of their centroids.

        They are searched apart, so that a large cell does not widen the search among small ones.
        """
        octaves = np.floor(np.log2(self._radii))
        classes = (np.flatnonzero(octaves == octave) for octave in np.unique(octaves))
        return [(members, KDTree(self._centroids[members])) for members in classes]
