"""Checks that a mesh of simplices is sound: no cell is flat or folded, and all are joined."""

from itertools import combinations
from logging import getLogger
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from threefold.problems.mesh.triangulation import Sides, row_numbers
from threefold.problems.support.errors import InputError

from .mesh_listing import centroid_text

_log = getLogger("threefold")


def check_coordinates(path: Path, points: np.ndarray, dimension: int) -> None:
    """Refuses `points` (node, axis) that are not finite, or do not suit cells of `dimension`."""
    if not np.isfinite(points).all():
        raise InputError(f"{path}: has coordinates that are not finite")
    if points.shape[1] < dimension:
        raise InputError(f"{path}: its nodes have too few coordinates for its cells")
    extent = np.ptp(points, axis=0)
    if extent[dimension:].sum() > 1e-9 * extent.max():
        raise InputError(
            f"{path}: its surface does not lie in the x-y plane; if it bounds a volume, "
            "mesh that in 3D (in Gmsh, put it in a Physical Volume)"
        )


def without_volume(path: Path, count: int, corners: np.ndarray) -> InputError:
    """Makes the error for `count` flat cells, of which one has these corners."""
    place = centroid_text(corners)
    return InputError(f"{path}: {count} of its cells have no volume, one of them at {place}")


def positively_oriented(path: Path, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Orders each cell's vertices as PETSc expects, in place, and refuses flat cells."""
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    volumes = np.linalg.det(edges)
    flat = abs(volumes) <= 1e-13 * np.linalg.norm(edges, axis=2).prod(axis=1)
    if flat.any():
        raise without_volume(path, flat.sum(), points[cells[flat.argmax()]])
    # PETSc's reference tetrahedron is left-handed.
    turn = (volumes < 0) == (points.shape[1] == 2)
    cells[turn, :2] = cells[turn, 1::-1]
    return cells


def refuse_folds(path: Path, points: np.ndarray, cells: np.ndarray, sides: Sides) -> None:
    """Refuses cells that overlap, given that all are positively oriented.

    Two cells that lie on either side of a facet give it opposite orientations.
    """
    folded = abs(np.bincount(sides.numbers, _orientations(cells).ravel())) > 1
    folded |= sides.cell_counts > 2
    if folded.any():
        place = centroid_text(points[sides.vertices[folded[sides.numbers].argmax()]])
        raise InputError(f"{path}: some of its cells are inverted or overlap, as at {place}")


def _orientations(cells: np.ndarray) -> np.ndarray:
    """Returns 1 or -1 for each (cell, side): its orientation once its vertices are sorted."""
    corners = range(cells.shape[1])
    swaps = [
        side
        + sum(cells[:, i] > cells[:, j] for i, j in combinations(corners, 2) if side not in (i, j))
        for side in corners
    ]
    return 1 - 2 * (np.column_stack(swaps) % 2)


def warn_of_seams(path: Path, points: np.ndarray, outer: np.ndarray) -> None:
    """Warns where cells touch without sharing their facets. `outer` has the boundary's facets.

    That may be meant as a crack, but more often the parts were never joined.
    """
    vertices = points[np.unique(outer)]
    numbers = position_numbers(vertices)
    twins = np.bincount(numbers)[numbers] > 1
    if twins.any():
        _log.warning(
            "%s: is not joined at %s, where it has two vertices; both sides are boundaries. "
            "To join parts in Gmsh, use Coherence or BooleanFragments",
            path,
            centroid_text(vertices[twins][:1]),
        )
    elif len(hanging := _hanging(points, outer, vertices)):
        _log.warning(
            "%s: is not joined at %s, where the cells on either side do not match, as at a "
            "hanging node; both sides are boundaries",
            path,
            centroid_text(hanging[:1]),
        )


def position_numbers(points: np.ndarray) -> np.ndarray:
    """Numbers the points so that those at one position, up to rounding, share a number."""
    return row_numbers(np.round((points - points[0]) / np.ptp(points, axis=0).max(), 10))


def _hanging(points: np.ndarray, outer: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    """Returns the coordinates of boundary vertices that lie inside a boundary edge."""
    edges = np.concatenate([outer[:, pair] for pair in combinations(range(outer.shape[1]), 2)])
    starts, ends = points[edges.T]
    nearest = vertices[KDTree(vertices).query((starts + ends) / 2)[1]]
    along, offsets = ends - starts, nearest - starts
    squares = np.sum(along**2, axis=1)
    shares = np.sum(offsets * along, axis=1) / squares
    gaps = np.sum((offsets - shares[:, None] * along) ** 2, axis=1)
    return nearest[(abs(shares - 0.5) < 0.49) & (gaps < 1e-14 * squares)]
