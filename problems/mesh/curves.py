"""The curved faces of a drawing, as a map from its straight mesh to the true shape.

A mesh is refined in its straight form, and then mapped. So new vertices land on the drawing's
boundaries, interfaces and edges, and the cells beside them give way. Nothing here is collective.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from .locator import PointLocator

DEGREE = 6  # of the map in each cell, which follows an arc of 45 degrees to 1e-8 of its radius
_INSIDE, _BULGE = -1e-8, 0.5  # barycentric coordinates: in a cell, and the most that it bulges
_NEWTON_STEPS = 12


def lattice(dimension: int) -> np.ndarray:
    """The exponents (monomial, axis) of the map. Over DEGREE, they are its nodes in a cell."""
    indices = np.array(list(product(range(DEGREE + 1), repeat=dimension)))
    return indices[indices.sum(axis=1) <= DEGREE]


def _monomials(reference: np.ndarray, axis: int | None = None) -> np.ndarray:
    """The monomials (point, monomial), or their derivatives along an axis."""
    exponents = lattice(reference.shape[1])
    if axis is None:
        return np.prod(reference[:, None] ** exponents, axis=2)
    lowered = np.maximum(exponents - np.eye(reference.shape[1], dtype=int)[axis], 0)
    return exponents[:, axis] * np.prod(reference[:, None] ** lowered, axis=2)


@dataclass(frozen=True)
class Curves:
    """The cells that the map bends, with the images (cell, node, axis) of their `lattice`."""

    images: np.ndarray

    def bent(self, points: np.ndarray) -> np.ndarray:
        """Takes points (point, axis) of the straight mesh to the true shape."""
        found, cells = self._locator.candidates(points, -_INSIDE)
        barycentric = self._locator.barycentric(points[found], cells)
        inside, moved = barycentric.min(axis=1) > _INSIDE, points.copy()
        moved[found[inside]] += self._offsets(cells[inside], barycentric[inside, 1:])
        return moved

    def straightened(self, points: np.ndarray) -> np.ndarray:
        """Undoes `bent`, by Newton's method in each cell that may hold a point."""
        found, cells = self._locator.candidates(points, _BULGE)
        barycentric = self._locator.barycentric(points[found], cells)
        near = barycentric.min(axis=1) > -_BULGE
        found, cells, reference = found[near], cells[near], barycentric[near, 1:]
        edges = self._corners[cells, 1:] - self._corners[cells, :1]
        target = points[found] - self._corners[cells, 0]
        for _ in range(_NEWTON_STEPS):
            offsets = self._offsets(cells, reference)
            miss = np.einsum("pr,prx->px", reference, edges) + offsets - target
            change = np.einsum("px,pxr->pr", miss, np.linalg.pinv(self._slopes(cells, reference)))
            reference = (reference - change).clip(-_BULGE, 1 + _BULGE)
        depth = np.minimum(reference.min(axis=1), 1 - reference.sum(axis=1))
        inside, moved = (depth > _INSIDE) & (abs(change).max(axis=1) < -_INSIDE), points.copy()
        moved[found[inside]] -= offsets[inside]
        return moved

    @property
    def folds(self) -> bool:
        """Whether the map turns a part of some cell inside out."""
        nodes = lattice(self.images.shape[2]) / DEGREE
        cells = np.repeat(np.arange(len(self.images)), len(nodes))
        bent = np.linalg.det(self._slopes(cells, np.tile(nodes, (len(self.images), 1))))
        straight = np.linalg.det(self._corners[:, 1:] - self._corners[:, :1])
        return bool(np.any(bent / straight[cells] <= 0))

    def _offsets(self, cells: np.ndarray, at: np.ndarray, axis: int | None = None) -> np.ndarray:
        """How far the map moves points with reference coordinates `at`, or a derivative of that."""
        return np.einsum("pm,pmx->px", _monomials(at, axis), self._coefficients[cells])

    def _slopes(self, cells: np.ndarray, at: np.ndarray) -> np.ndarray:
        """The map's derivatives, as (point, reference axis, axis)."""
        bending = np.stack([self._offsets(cells, at, axis) for axis in range(at.shape[1])], axis=1)
        return self._corners[cells, 1:] - self._corners[cells, :1] + bending

    @cached_property
    def _corners(self) -> np.ndarray:
        return corners_among(self.images)

    @cached_property
    def _coefficients(self) -> np.ndarray:
        nodes = lattice(self.images.shape[2]) / DEGREE
        return np.linalg.solve(_monomials(nodes), offsets_of(self.images))

    @cached_property
    def _locator(self) -> PointLocator:
        count, corners, dimension = self._corners.shape
        cells = np.arange(count * corners).reshape(count, corners)
        return PointLocator(self._corners.reshape(-1, dimension), cells)


def corners_among(images: np.ndarray) -> np.ndarray:
    """The vertices (cell, vertex, axis) among the `images` of the lattice."""
    exponents = lattice(images.shape[2])
    return images[:, [0, *exponents.argmax(axis=0)]]


def offsets_of(images: np.ndarray) -> np.ndarray:
    """How far the `images` of the lattice are from where a straight cell would have them."""
    corners = corners_among(images)
    nodes = lattice(images.shape[2]) / DEGREE
    return images - corners[:, :1] - nodes @ (corners[:, 1:] - corners[:, :1])
