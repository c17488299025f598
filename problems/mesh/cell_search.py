"""Finds the cells of a whole mesh that hold some points."""

from functools import cached_property
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from .triangulation import Triangulation, neighbours_of

_LONGEST_WALK = 200
_POINTS_AT_ONCE = 256
_INSIDE = -1e-9  # the least barycentric coordinate of a point in a cell


class CellSearch:
    def __init__(self, mesh: Triangulation) -> None:
        self._cells = mesh.cells
        corners = mesh.points[mesh.cells]
        self._origins = corners[:, 0]
        self._inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        centroids = corners.mean(axis=1)
        self._radii = np.linalg.norm(corners - centroids[:, None], axis=2).max(axis=1)
        self._centroids = KDTree(centroids)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """A cell for each point. A point outside the mesh gets a cell near it."""
        # In a stretched or graded mesh, the nearest centroid is often another cell's.
        cells = self._centroids.query(points)[1]
        lost = self._walk(points, cells)
        for start in range(0, len(lost), _POINTS_AT_ONCE):
            some = lost[start : start + _POINTS_AT_ONCE]
            cells[some] = self._try_all_in_reach(points[some], cells[some])
        return cells

    @cached_property
    def _neighbours(self) -> np.ndarray:
        return neighbours_of(self._cells)

    def _barycentric(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        others = np.einsum("pi,pij->pj", points - self._origins[cells], self._inverses[cells])
        return np.column_stack([1 - others.sum(axis=1), others])

    def _walk(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Step `cells` towards their points. Returns those that met a wall, or went in circles."""
        walking, lost = np.arange(len(points)), []
        for _ in range(_LONGEST_WALK):
            weights = self._barycentric(points[walking], cells[walking])
            outside = weights.min(axis=1) < _INSIDE
            walking, weights = walking[outside], weights[outside]
            if not len(walking):
                break
            around = self._neighbours[cells[walking]]
            weights[around < 0] = 0
            free = weights.min(axis=1) < _INSIDE
            lost.append(walking[~free])
            walking = walking[free]
            cells[walking] = around[free, weights[free].argmin(axis=1)]
        return np.concatenate([walking, *lost])

    @cached_property
    def _size_classes(self) -> list[tuple[np.ndarray, KDTree]]:
        """Cells by size, so that a large cell does not widen the search among small ones."""
        octaves = np.floor(np.log2(self._radii))
        classes = (np.flatnonzero(octaves == octave) for octave in np.unique(octaves))
        return [(members, KDTree(self._centroids.data[members])) for members in classes]

    def _try_all_in_reach(self, points: np.ndarray, guesses: np.ndarray) -> np.ndarray:
        which, candidates = [np.arange(len(points))], [guesses]
        for members, tree in self._size_classes:
            near = tree.query_ball_point(points, self._radii[members].max())
            which.append(np.repeat(which[0], list(map(len, near))))
            candidates.append(members[np.fromiter(chain.from_iterable(near), dtype=int)])
        point, cell = np.concatenate(which), np.concatenate(candidates)
        order = np.lexsort([-self._barycentric(points[point], cell).min(axis=1), point])
        return cell[order[np.searchsorted(point[order], which[0])]]
