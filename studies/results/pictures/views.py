"""Where a picture looks from, and where it cuts a body."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from mpi4py import MPI
from scipy.ndimage import gaussian_filter1d

# A short side is stretched until the longest is at most this many times as long.
_SLENDEREST = 6
_ELEVATION, _AZIMUTH = np.radians([27, 33])
_CUTS_TRIED = 39
# Cells up to so many times the least are fine. A close view is so many times as wide as they lie,
# and is drawn if that is under this share of the whole.
_FINE, _SURROUNDINGS, _CLOSE = 2.5, 2.5, 0.4
# A plane at a round fraction would often run along facets, where fields jump.
_OFF_FACETS = -0.00063


@dataclass(frozen=True)
class View:
    """A parallel projection of a bounding box."""

    bounds: np.ndarray
    frame: np.ndarray  # its rows point right, up, and towards the eye
    focus: np.ndarray  # a cut passes through it

    @property
    def stretch(self) -> np.ndarray:
        """The factor by which each axis is stretched: 1, 2, 5, 10 and so on."""
        sides = self.bounds[1] - self.bounds[0]
        seen = self.frame[:2].any(axis=0)
        needed = np.where(seen, np.maximum(sides[seen].max() / sides / _SLENDEREST, 1), 1)
        decade = 10 ** np.floor(np.log10(needed))
        steps = np.array([1, 2, 5, 10])
        return decade * steps[np.searchsorted(steps, needed / decade - 1e-6)]

    @property
    def axes(self) -> list[int]:
        """The axes that point right and up, unless the view is oblique."""
        return abs(self.frame[:2]).argmax(axis=1).tolist()

    @property
    def oblique(self) -> bool:
        return bool(np.count_nonzero(self.frame[0]) > 1)

    @property
    def cut(self) -> tuple[int, float] | None:
        """The axis that a cut is across and its position on it, or None if this is no cut."""
        if self.oblique or len(self.focus) == 2:
            return None
        axis = int(self.frame[2].argmax())
        return axis, self.focus[axis] - _OFF_FACETS * np.ptp(self.bounds[:, axis])

    @property
    def window(self) -> np.ndarray:
        """The lower left and the upper right corner of the projected box."""
        corners = self.project(np.array(list(product(*self.bounds.T))))[:, :2]
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    def project(self, points: np.ndarray) -> np.ndarray:
        return (points - self.focus) @ (self.frame * self.stretch).T


def flat(bounds: np.ndarray, normal: int = 2, fraction: float = 0.5) -> View:
    """The view of a plane mesh, or of a cut across one axis of a body."""
    dimension = bounds.shape[1]
    frame = np.eye(3)[[*(axis for axis in range(3) if axis != normal), normal], :dimension]
    return View(bounds, frame, bounds[0] + (fraction + _OFF_FACETS) * (bounds[1] - bounds[0]))


def from_corner(bounds: np.ndarray, signs: Sequence[int] = (1, -1, 1)) -> View:
    """The view of a body from outside, with z up."""
    level = np.cos(_ELEVATION) * np.array([np.sin(_AZIMUTH), np.cos(_AZIMUTH)])
    eye = np.r_[level, np.sin(_ELEVATION)] * signs
    right = np.cross([0, 0, 1], eye) / np.cos(_ELEVATION)
    return View(bounds, np.array([right, np.cross(eye, right), eye]), bounds.mean(axis=0))


def close_up(comm: MPI.Comm, view: View, corners: np.ndarray) -> View | None:
    """A flat view of where the mesh is finest, or None if that is most of it. Collective.

    It holds those of the cells near the least size that lie in the view's plane.
    """
    if cut := view.cut:
        heights = corners[:, :, cut[0]] - view.focus[cut[0]]
        corners = corners[heights.min(axis=1) * heights.max(axis=1) <= 0]
    corners = corners[:, :, view.axes]
    sizes = np.sqrt(np.ptp(corners, axis=1).prod(axis=1))
    fine = corners[sizes <= _FINE * comm.allreduce(sizes.min(initial=np.inf), op=MPI.MIN)]
    own = fine.min(axis=(0, 1), initial=np.inf), fine.max(axis=(0, 1), initial=-np.inf)
    ends = np.array(comm.allgather(own))
    low, high, whole = ends[:, 0].min(axis=0), ends[:, 1].max(axis=0), view.bounds[:, view.axes]
    sides = np.minimum(_SURROUNDINGS * np.max(high - low), np.ptp(whole, axis=0))
    if not 0 < np.min(sides / np.ptp(whole, axis=0)) < _CLOSE:
        return None
    start, bounds = (
        np.clip((low + high - sides) / 2, whole[0], whole[1] - sides),
        view.bounds.copy(),
    )
    bounds[:, view.axes] = start, start + sides
    return replace(view, bounds=bounds)


class Survey:
    """Finds where values (cell, component) vary in a body. Its methods are collective."""

    def __init__(self, comm: MPI.Comm, bounds: np.ndarray, corners: np.ndarray) -> None:
        self._comm, self._bounds = comm, bounds
        unit = (corners - bounds[0]) / (bounds[1] - bounds[0])
        self._centres, self._lows, self._highs = unit.mean(1), unit.min(1), unit.max(1)
        self._volumes = abs(np.linalg.det(unit[:, 1:] - unit[:, :1]))

    def best_corner(self, fields: Sequence[np.ndarray]) -> View:
        """The view from above, and from the side where the fields stand out."""
        shares = [self._deviations(values)[1] for values in fields]
        offset = self._comm.allreduce(np.sum(shares, axis=0) @ (self._centres - 0.5)) / len(fields)
        return from_corner(
            self._bounds, (-1 if offset[0] < -0.1 else 1, 1 if offset[1] > 0.1 else -1, 1)
        )

    def best_cut(self, values: np.ndarray, probes: Sequence[Sequence[float]] = ()) -> View:
        """The cut with the most variation, with a bias to the middle and to upright planes.

        If there are `probes`, it is among the planes through most of them.
        """
        deviations, _ = self._deviations(values)
        fractions = np.arange(1, _CUTS_TRIED + 1) / (_CUTS_TRIED + 1)
        present = np.isfinite(values[:, 0])
        moments = np.column_stack([present, np.sum(deviations**2, axis=1), deviations])
        sides = self._bounds[1] - self._bounds[0]
        preferences = np.array([0.9, 1, 0.3]) / np.maximum(sides / sides.max(), 1 / _SLENDEREST)
        scores = []
        for axis in range(3):
            sums = self._over_cuts(moments, axis, fractions + _OFF_FACETS)
            area, squares = sums[:, 0], sums[:, 1]
            variation = squares - np.sum(sums[:, 2:] ** 2, axis=1) / np.maximum(area, 1e-9)
            # All cuts through one layer of cells score alike; this finds the middle of the best.
            variation = gaussian_filter1d(variation, 2, mode="nearest")
            central = 1 if probes else np.sqrt(np.sin(np.pi * fractions))
            scores.append((variation + 1e-6 * area) * central * preferences[axis])
        # Rounded, so that a tie falls the same way on any number of ranks.
        ranked = (scores / np.max(scores)).round(6)
        if not probes:
            axis, index = divmod(int(ranked.argmax()), _CUTS_TRIED)
            return flat(self._bounds, axis, fractions[index])
        places = ((np.array(probes) - self._bounds[0]) / sides).round(4)
        planes = [
            (count, np.interp(place, fractions, ranked[axis]), axis, place)
            for axis in range(3)
            for place, count in zip(*np.unique(places[:, axis], return_counts=True), strict=True)
        ]
        # A level plane through probes on the ground would only repeat the view from outside.
        *_, axis, place = max(plane for plane in planes if plane[2] < 2 or 0 < plane[3] < 1)
        return flat(self._bounds, axis, float(np.clip(place, -2 * _OFF_FACETS, 1)))

    def _over_cuts(self, values: np.ndarray, axis: int, positions: np.ndarray) -> np.ndarray:
        """Rough integrals over each plane: a cell counts from its first plane to its last."""
        lows, highs = self._lows[:, axis], self._highs[:, axis]
        first, after = np.searchsorted(positions, lows), np.searchsorted(positions, highs)
        count = len(positions) + 1
        changes = [
            np.bincount(first, column, count) - np.bincount(after, column, count)
            for column in values.T * self._volumes / (highs - lows)
        ]
        return self._comm.allreduce(np.cumsum(changes, axis=1, dtype=float).T[:-1])

    def _deviations(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The deviations from the mean, scaled to unit variance, and each cell's share of that."""
        present = np.isfinite(values[:, :1])
        volumes, values = self._volumes * present[:, 0], np.where(present, values, 0)
        mean = self._comm.allreduce(volumes @ values) / (self._comm.allreduce(volumes.sum()) or 1)
        deviations = np.where(present, values - mean, 0)
        shares = volumes * np.sum(deviations**2, axis=1)
        variance = self._comm.allreduce(shares.sum())
        if variance <= 1e-14 * (mean @ mean):
            return 0 * deviations, 0 * shares
        return deviations / np.sqrt(variance), shares / variance
