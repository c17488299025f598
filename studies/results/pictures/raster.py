"""Turns cells into pixels. Each rank does its own, and only the image is gathered."""

import firedrake as fd
import numpy as np
from mpi4py import MPI

from threefold.problems.mesh.domain import Domain

from .views import View, flat

# Off the pixels' centres, which would often lie on facets, where fields jump.
_IN_PIXEL = np.array([0.5003, 0.4991])


class Raster:
    """The pixels that some triangles cover, or a cut through some tetrahedra.

    Of triangles in space, each pixel has the nearest. Row 0 of an image is the lowest.
    """

    def __init__(
        self, domain: Domain, corners: np.ndarray, across: int, view: View | None = None
    ) -> None:
        self.view = view or flat(domain.bounds)
        self._comm = domain.mesh.comm
        self._start, end = self.view.window
        size = end - self._start
        counts = np.maximum(np.rint(across * size / size.max()), 1).astype(int)
        self.shape, self._pitch = counts[::-1], size / counts
        placed = self._in_pixels(corners)
        self._cells, self._pixels, self._weights = _covered(placed, counts)
        if self.view.oblique:
            self._keep_nearest(self._interpolated(placed[:, :, 2]))

    def image(self, at_vertices: np.ndarray) -> np.ndarray:
        """Makes an image of values (cell, vertex), with NaN where no cell lies. Collective."""
        return self._gathered(self._interpolated(at_vertices))

    def image_of_cells(self, values: np.ndarray) -> np.ndarray:
        """Makes an image of values (cell,), with NaN where no cell lies. Collective."""
        return self._gathered(values[self._cells])

    def numbers(self, count: int) -> np.ndarray:
        """An image in which each of this rank's `count` cells differs from any other cell."""
        return self.image_of_cells(self._comm.rank + self._comm.size * np.arange(count))

    def lines(self, ends: np.ndarray, flags: np.ndarray) -> np.ndarray:
        """An image of the bits of all the segments (segment, end, axis) that cross each pixel."""
        placed = self._in_pixels(ends)[:, :, :2]
        near = ((placed.max(axis=1) > -2) & (placed.min(axis=1) < self.shape[::-1] + 1)).all(axis=1)
        placed, flags = placed[near], flags[near]
        steps = placed[:, 1] - placed[:, 0]
        counts = np.ceil(abs(steps).max(axis=1)).astype(int) + 2
        segments, index = _repeated(counts)
        points = placed[segments, 0] + steps[segments] * (index / (counts[segments] - 1))[:, None]
        seen = ((points > -1.5) & (points < self.shape[::-1] + 0.5)).all(axis=1)
        segments, points = segments[seen], points[seen]
        columns, rows = np.clip(np.rint(points).astype(int), 0, self.shape[::-1] - 1).T
        own = np.zeros(self.shape, dtype=np.int64)
        np.bitwise_or.at(own, (rows, columns), flags[segments])
        self._comm.Allreduce(MPI.IN_PLACE, own, op=MPI.BOR)
        return own

    def _interpolated(self, at_vertices: np.ndarray) -> np.ndarray:
        return np.einsum("pv,pv->p", at_vertices[self._cells], self._weights)

    def _in_pixels(self, points: np.ndarray) -> np.ndarray:
        placed = self.view.project(points)
        placed[..., :2] = (placed[..., :2] - self._start) / self._pitch - _IN_PIXEL
        return placed

    def _keep_nearest(self, heights: np.ndarray) -> None:
        nearest = np.full(self.shape.prod(), -np.inf)
        np.maximum.at(nearest, self._pixels, heights)
        self._comm.Allreduce(MPI.IN_PLACE, nearest, op=MPI.MAX)
        seen = heights == nearest[self._pixels]
        self._cells, self._pixels = self._cells[seen], self._pixels[seen]
        self._weights = self._weights[seen]

    def _gathered(self, values: np.ndarray) -> np.ndarray:
        own = np.full(self.shape.prod(), -np.inf)
        own[self._pixels] = np.where(np.isfinite(values), values, -np.inf)
        self._comm.Allreduce(MPI.IN_PLACE, own, op=MPI.MAX)
        return np.where(own == -np.inf, np.nan, own).reshape(self.shape)


def skin(mesh: fd.MeshGeometry, chosen: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The faces round this rank's tetrahedra, or some of them, as an index into (cell, vertex).

    Those that it shares with other ranks are among them, but lie hidden behind the rest.
    """
    nodes = mesh.coordinates.cell_node_map().values
    cells = np.arange(len(nodes)) if chosen is None else np.flatnonzero(chosen)
    local = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])
    faces = np.sort(nodes[cells][:, local].reshape(-1, 3), axis=1)
    order = np.lexsort(faces.T)
    twins = np.flatnonzero((faces[order[1:]] == faces[order[:-1]]).all(axis=1))
    cell, side = np.divmod(np.delete(order, np.r_[twins, twins + 1]), 4)
    return cells[cell, None], local[side]


def _repeated(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Repeats each index as often as its count, and numbers the repeats of each from 0."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def _covered(placed: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, ...]:
    """The cell, the pixel and the barycentric coordinates of each pixel in each cell."""
    placed = placed[:, :, : placed.shape[1] - 1]
    lows, highs = placed.min(axis=1), placed.max(axis=1)
    first = np.maximum(np.ceil(lows[:, :2]), 0).astype(int)
    last = np.minimum(np.floor(highs[:, :2]), limits - 1).astype(int)
    crossed = np.all(lows[:, 2:] * highs[:, 2:] <= 0, axis=1)
    cells = np.flatnonzero(crossed & np.all(first <= last, axis=1))
    # A face that is seen edge on covers nothing.
    cells = cells[np.linalg.det(placed[cells, 1:] - placed[cells, :1]) != 0]
    inverses = np.linalg.inv(placed[cells, 1:] - placed[cells, :1])
    gradients = np.dstack([-inverses.sum(axis=2), inverses])

    # Along a row of pixels each coordinate is linear, and a span keeps them all positive.
    members, index = _repeated(last[cells, 1] - first[cells, 1] + 1)
    cells = cells[members]
    starts = np.column_stack([first[cells, 0], first[cells, 1] + index])
    offsets = -placed[cells, 0]
    offsets[:, :2] += starts
    weights, slopes = np.einsum("sx,sxv->sv", offsets, gradients[members]), gradients[members, 0]
    weights[:, 0] += 1
    zeros = -(weights + 1e-12) / np.where(abs(slopes) < 1e-100, 1e-100, slopes)
    width = last[cells, 0] - first[cells, 0]
    begin = np.ceil(np.clip(np.where(slopes > -1e-100, zeros, 0).max(axis=1), 0, width + 1))
    end = np.floor(np.clip(np.where(slopes > -1e-100, np.inf, zeros).min(axis=1), -1, width))
    spans, index = _repeated(np.maximum(end - begin + 1, 0).astype(int))
    steps = begin.astype(int)[spans] + index
    pixels = (starts @ [1, limits[0]])[spans] + steps
    return cells[spans], pixels, weights[spans] + steps[:, None] * slopes[spans]
