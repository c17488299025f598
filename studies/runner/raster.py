"""Turns cells into pixels. Each rank does its own, and only the image is gathered."""

import numpy as np
from mpi4py import MPI

from threefold.problems.domain import Domain

# A plane through the middle would often run along facets, where fields jump.
_DEPTH = 0.4937
_PIXELS_AT_ONCE = 500_000


class Raster:
    """The pixels of `domain`, or of a cut across z, that some cells of it cover."""

    def __init__(self, domain: Domain, corners: np.ndarray, across: int) -> None:
        lower, upper = domain.bounds
        self._comm, self._pitch = domain.mesh.comm, max((upper - lower)[:2]) / across
        self.extent = lower[0], upper[0], lower[1], upper[1]
        self.shape = np.maximum(np.rint((upper - lower)[1::-1] / self._pitch), 1).astype(int)
        # Off the pixels' centres, for the same reason.
        self._origin = np.r_[lower[:2] + self._pitch * np.array([0.5003, 0.4991]), lower[2:]]
        self._origin[2:] += _DEPTH * (upper - lower)[2:]
        first = np.ceil((corners.min(axis=1) - self._origin)[:, :2] / self._pitch).astype(int)
        last = np.floor((corners.max(axis=1) - self._origin)[:, :2] / self._pitch).astype(int)
        sides = np.maximum(np.minimum(last + 1, self.shape[::-1]) - first, 0)
        heights = corners[:, :, 2:] - self._origin[2:]
        counts = sides.prod(axis=1) * np.all(heights.min(1) * heights.max(1) <= 0, axis=1)
        ends = np.searchsorted(np.cumsum(counts), range(0, counts.sum(), _PIXELS_AT_ONCE))
        groups = np.split(np.arange(len(corners)), ends[1:])
        found = [self._covered(corners, cells, first, sides, counts[cells]) for cells in groups]
        self._cells, self._pixels, self._weights = map(np.concatenate, zip(*found, strict=True))

    def image(self, at_vertices: np.ndarray) -> np.ndarray:
        """Of values (cell, vertex), on every rank. It is NaN where no cell lies."""
        own = np.full(self.shape.prod(), -np.inf)
        own[self._pixels] = np.sum(at_vertices[self._cells] * self._weights, axis=1)
        self._comm.Allreduce(MPI.IN_PLACE, own, op=MPI.MAX)
        return np.where(own == -np.inf, np.nan, own).reshape(self.shape)

    def _covered(
        self,
        corners: np.ndarray,
        cells: np.ndarray,
        first: np.ndarray,
        sides: np.ndarray,
        counts: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Tries each pixel of each cell's bounding box."""
        inverses = np.repeat(np.linalg.inv(corners[cells, 1:] - corners[cells, :1]), counts, axis=0)
        cells = np.repeat(cells, counts)
        index = np.arange(len(cells)) - np.repeat(np.cumsum(counts) - counts, counts)
        pixels = first[cells] + np.column_stack(np.divmod(index, sides[cells, 1]))
        offsets = self._origin - corners[cells, 0]
        offsets[:, :2] += pixels * self._pitch
        reference = np.einsum("px,pxr->pr", offsets, inverses)
        weights = np.column_stack([1 - reference.sum(axis=1), reference])
        inside = weights.min(axis=1) >= -1e-12
        return cells[inside], (pixels @ [1, self.shape[1]])[inside], weights[inside]
