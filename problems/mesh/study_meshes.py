"""The meshes that the papers' study scripts are written with. Each is a plain Firedrake mesh."""

from collections.abc import Callable, Sequence
from itertools import count, pairwise
from typing import Any

import firedrake as fd
import numpy as np

from threefold.problems.support.errors import InputError

from .domain import box
from .netgen_meshes import Point, Polyline, plane, unit_cube
from .refinement import without as cut_out


def box_mesh(
    lower: Sequence[float],
    upper: Sequence[float],
    cells: int | Sequence[int],
    diagonal: str = "right",
    without: Callable[[np.ndarray], np.ndarray] | None = None,
) -> fd.MeshGeometry:
    """A structured mesh of a rectangle or a box. One too large for the memory is refused.

    Its sides have Firedrake's tags: 1 and 2 at the least and the greatest x, then 3 and 4 in y, and
    5 and 6 in z.

    Args:
        lower: The corner with the least coordinates.
        upper: The opposite corner.
        cells: The number of intervals along every axis, or along each.
        diagonal: How rectangles are cut in 2D: `"right"`, `"left"` or `"crossed"`.
        without: A function of the cells' centres `x`, as arrays `x[0]`, `x[1]` and so on, which is
            true for the cells to leave out. The new boundary has the next tag.
    """
    counts = np.broadcast_to(cells, len(lower)).tolist()
    domain = box(lower, upper, counts, diagonal)
    return (cut_out(domain, without(domain.centroids.T), "cut") if without else domain).mesh


def polygon_mesh(
    corners: Sequence[Point] | Sequence[Sequence[Point]],
    size: float | Sequence[float],
    tags: Sequence[int] | None = None,
    refine: int = 0,
) -> fd.MeshGeometry:
    """An unstructured mesh of a polygon, or of several that share whole sides. It needs Netgen.

    Args:
        corners: The polygon's corners, anticlockwise, or a list of them for each polygon. The cells
            of the first polygon have the tag 1, those of the next 2, and so on.
        size: About the length of an edge, in all the polygons or in each.
        tags: The tag of each outer side, in the order of the corners at which they start. By
            default they count from 1.
        refine: How many times every edge is then halved.
    """
    given: Any = [corners] if np.ndim(corners[0]) == 1 else corners
    # Each side, with the polygon on its left and any on its right.
    sides: dict[tuple[Point, Point], list[str]] = {}
    for number, polygon in enumerate(given, start=1):
        x, y = np.transpose(polygon)
        if not x @ np.roll(y, -1) > y @ np.roll(x, -1):
            raise InputError("corners: a polygon needs three or more, in anticlockwise order")
        points = [(float(x), float(y)) for x, y in polygon]
        for start, end in pairwise([*points, points[0]]):
            side = (end, start) if (end, start) in sides else (start, end)
            sides.setdefault(side, []).append(str(number))
    outer = [side for side, polygons in sides.items() if len(polygons) == 1]
    if tags is not None and len(tags) != len(outer):
        raise InputError(f"tags: needs one for each of {len(outer)} outer sides, not {len(tags)}")
    tag_of = dict(zip(outer, tags or count(1), strict=False))
    lines = [
        Polyline(side, left, right[0]) if right else Polyline(side, left, None, str(tag_of[side]))
        for side, (left, *right) in sides.items()
    ]
    sizes = np.broadcast_to(size, len(given)).tolist()
    finer = {str(number): own for number, own in enumerate(sizes, start=1) if own < max(sizes)}
    return plane(lines, max(sizes), refine, finer, {str(t): t for t in tag_of.values()}).mesh


def cube_mesh(size: float) -> fd.MeshGeometry:
    """An unstructured mesh of the unit cube, whose boundary has the tag 1. It needs Netgen.

    Args:
        size: About the length of an edge.
    """
    return unit_cube(size).mesh
