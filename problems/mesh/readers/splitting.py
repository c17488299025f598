"""Splits quadrilaterals into triangles, and hexahedra, prisms and pyramids into tetrahedra.

In 3D, the diagonal of each four-sided face is chosen from that face alone, so the cells on either
side agree and the tetrahedra conform. Each cell is then filled by joining one apex to the
triangles of its surface. The apex is one of its corners or, if none will do, its centre.

An element that repeats a node, such as a hexahedron that stands for a prism, needs no rule of its
own: the triangles that repeat a node are left out.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from threefold.problems.mesh.mesh_limits import check_cells
from threefold.problems.mesh.triangulation import row_numbers
from threefold.problems.support.errors import InputError

from .mesh_listing import SIDES, Block, Listing, centroid_text, numbered_blocks

_USUAL_SIMPLEX_COUNTS = {
    "triangle": 1,
    "quad": 2,
    "tetra": 1,
    "pyramid": 2,
    "wedge": 3,
    "hexahedron": 6,
}
_SOLIDS_TO_SPLIT = ("pyramid", "wedge", "hexahedron")
_CELLS_AT_ONCE = 50_000
# Vertices are ranked along a direction that no grid follows. It all but ignores one axis, so that
# the top and the bottom of a thin, warped layer get parallel diagonals and do not cross.
_DIRECTION = np.array([1, 0.6180339887, 1e-6])
# A diagonal is avoided if its smaller triangle is below this share of the other diagonal's.
_LOPSIDED = 0.1
# The centre doubles a cell's tetrahedra, so it is the apex only if the smallest tetrahedron
# from the best corner is below this share of its own smallest.
_WORTH_A_CENTRE = 0.1
_FLAT = 1e-10  # a tetrahedron's share of its cell's volume


@dataclass(frozen=True)
class SplitCells:
    """The triangles or tetrahedra that a listing's cells were split into."""

    points: np.ndarray  # those of the listing, and then any centres that were added
    cells: np.ndarray  # (cell, vertex)
    elements: np.ndarray  # the element that each cell is, or is part of


def split_cells(path: Path, listing: Listing, dimension: int) -> SplitCells:
    """Splits the listing's elements of one dimension into triangles or tetrahedra."""
    by_kind = _by_kind(listing.blocks, dimension)
    check_cells(
        path, sum(_USUAL_SIMPLEX_COUNTS[kind] * len(own) for kind, (own, _) in by_kind.items())
    )
    if any(kind in by_kind for kind in _SOLIDS_TO_SPLIT):
        return _split_solids(path, listing, by_kind)
    cells, elements = [], []
    for block, numbers in numbered_blocks(listing.blocks):
        if block.dimension == dimension:
            corners = block.corners.astype(int)
            for piece in _halves(corners, listing.points) if block.kind == "quad" else [corners]:
                whole = ~repeats_a_node(piece)
                cells.append(piece[whole])
                elements.append(numbers[whole])
    return SplitCells(listing.points, np.concatenate(cells), np.concatenate(elements))


def repeats_a_node(corners: np.ndarray) -> np.ndarray:
    """Masks the elements that have a node twice. Their corners are along the last axis."""
    pairs = combinations(range(corners.shape[-1]), 2)
    return np.any([corners[..., i] == corners[..., j] for i, j in pairs], axis=0)


def with_collapsed_edges_joined(listing: Listing, dimension: int) -> Listing:
    """Merges the two ends of each edge that has no length into one node.

    A grid that is revolved, or whose layers pinch out, often collapses its cells in that way.
    """
    points, joined = listing.points, [np.empty((0, 2), dtype=int)]
    for kind, (corners, _) in _by_kind(listing.blocks, dimension).items():
        if _USUAL_SIMPLEX_COUNTS[kind] > 1:
            tolerance = 1e-12 * np.ptp(points[corners], axis=1).max(axis=1)
            edges = {
                frozenset((side[i - 1], v)) for side in SIDES[kind] for i, v in enumerate(side)
            }
            for ends in (corners[:, list(edge)] for edge in edges):
                lengths = abs(points[ends[:, 0]] - points[ends[:, 1]]).max(axis=1)
                joined.append(ends[lengths <= tolerance])
    if not len(pairs := np.concatenate(joined)):
        return listing
    links = coo_array((np.ones(len(pairs)), pairs.T), (len(points),) * 2)
    clusters = connected_components(links, directed=False)[1]
    kept = np.unique(clusters, return_index=True)[1][clusters]
    return replace(
        listing,
        blocks=[replace(block, nodes=kept[block.nodes]) for block in listing.blocks],
        node_sets=[replace(each, members=kept[each.members]) for each in listing.node_sets],
    )


def _by_kind(blocks: Sequence[Block], dimension: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Returns the corners and the numbers of the elements of one dimension, by their kind."""
    corners, elements = defaultdict(list), defaultdict(list)
    for block, numbers in numbered_blocks(blocks):
        if block.dimension == dimension:
            corners[block.kind].append(block.corners.astype(int))
            elements[block.kind].append(numbers)
    return {kind: (np.vstack(corners[kind]), np.hstack(elements[kind])) for kind in corners}


def _halves(quads: np.ndarray, points: np.ndarray) -> list[np.ndarray]:
    """Cuts plane quadrilaterals along the diagonal from the widest angle.

    That diagonal lies inside even a concave cell.
    """
    before, after = (points[np.roll(quads, shift, axis=1)] - points[quads] for shift in (1, -1))
    sines = after[..., 0] * before[..., 1] - after[..., 1] * before[..., 0]
    sines *= np.sign(sines.sum(axis=1, keepdims=True))
    angles = np.arctan2(sines, np.sum(before * after, axis=2)) % (2 * np.pi)
    return _cut_from(quads, angles.round(8).argmax(axis=1))


def _cut_from(quads: np.ndarray, corner: np.ndarray) -> list[np.ndarray]:
    """Returns the two triangles beside the diagonal from one `corner` of each quadrilateral."""
    turned = _starting_from(quads, corner)
    return [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]


def _starting_from(quads: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Lists each quadrilateral's corners in the same cycle, starting from its `first`."""
    return np.take_along_axis(quads, (first[:, None] + range(4)) % 4, axis=1)


def _split_solids(
    path: Path, listing: Listing, by_kind: dict[str, tuple[np.ndarray, np.ndarray]]
) -> SplitCells:
    """Splits cells into tetrahedra, by the first ranking of vertices that suits them all."""
    points = np.asarray(listing.points[:, :3], dtype=float)
    edges = _edges_of_triangles(listing.blocks, len(points))
    for ranks in _rankings(points):
        splitter = _Splitter(points, ranks, edges)
        for kind, (corners, elements) in by_kind.items():
            for start in range(0, len(corners), _CELLS_AT_ONCE):
                some = slice(start, start + _CELLS_AT_ONCE)
                splitter.add(kind, corners[some], elements[some])
        if not splitter.failures:
            return splitter.result()
    raise InputError(
        f"{path}: {len(splitter.failures):,} of its cells have no volume or are too twisted to be "
        f"split into tetrahedra, one of them at {centroid_text(points[splitter.failures[0]])}"
    )


def _rankings(points: np.ndarray) -> Iterator[np.ndarray]:
    """Yields rankings of the vertices: for layers across z, y and x, and then the file's order."""
    for shift in (0, -1, 1):
        heights = (points - np.nanmin(points, axis=0)) @ np.roll(_DIRECTION, shift)
        yield np.argsort(np.argsort(heights, kind="stable"))
    yield np.arange(len(points))


def _edges_of_triangles(blocks: Sequence[Block], nodes: int) -> np.ndarray:
    """Returns the sorted keys of the edges of all three-sided faces and facets."""
    triangles = [np.empty((0, 3), dtype=int)]
    for block, _ in numbered_blocks(blocks):
        if block.kind == "triangle":
            triangles.append(block.corners)
        elif block.dimension == 3:
            for faces in (block.corners[:, side] for side in SIDES[block.kind]):
                if faces.shape[1] == 3:
                    triangles.append(faces)
                else:
                    collapsed = faces[repeats_a_node(faces)]
                    triangles += [collapsed[:, :3], collapsed[:, 1:]]
    corners = np.concatenate(triangles).astype(int)
    return np.unique(_edge_keys(corners, np.roll(corners, 1, axis=1), nodes))


def _edge_keys(starts: np.ndarray, ends: np.ndarray, nodes: int) -> np.ndarray:
    """Gives each edge one integer, whichever way round its ends are."""
    return np.minimum(starts, ends) * nodes + np.maximum(starts, ends)


class _Splitter:
    """Collects the tetrahedra that one ranking of the vertices gives."""

    def __init__(self, points: np.ndarray, ranks: np.ndarray, edges: np.ndarray) -> None:
        self._points, self._ranks = points, ranks
        self._edges = np.append(edges, len(points) ** 2)  # so that no search runs off the end
        self._cells: list[np.ndarray] = []
        self._elements: list[np.ndarray] = []
        self._centres = [np.empty((0, 3))]
        self.failures: list[np.ndarray] = []  # the corners of the cells that no apex can fill

    def add(self, kind: str, corners: np.ndarray, elements: np.ndarray) -> None:
        """Splits some cells (cell, corner) of one kind, each from its best apex."""
        if kind == "tetra":
            whole = ~repeats_a_node(corners)
            self._cells.append(corners[whole])
            self._elements.append(elements[whole])
            return
        triangles, faces = self._surface(kind, corners)
        # In the order of their ranks, so that a cell which is listed twice is split alike.
        apexes = np.take_along_axis(corners, self._ranks[corners].argsort(axis=1), axis=1)
        centres = self._points[apexes].mean(axis=1)
        shares = self._shares(triangles, self._points[apexes] - centres[:, None], centres)

        # These masks are (cell, triangle, apex), and the last apex is the centre.
        proper = ~repeats_a_node(triangles)[..., None]
        on_triangle, on_face = (_holds(each, apexes) for each in (triangles, faces))
        joined = proper & ~on_triangle
        smallest = np.where(joined, shares, np.inf).min(axis=1)
        # A corner will not do if the diagonal of one of its own faces passes it by.
        smallest[(joined & on_face).any(axis=1) | ~joined.any(axis=1)] = 0
        smallest[~(smallest > _FLAT)] = 0
        smallest[:, -1] *= _WORTH_A_CENTRE
        best = np.argmax(smallest >= (1 - 1e-6) * smallest.max(axis=1, keepdims=True), axis=1)
        self.failures += list(corners[~smallest.any(axis=1)])

        central = best == corners.shape[1]
        first_new = len(self._points) + sum(map(len, self._centres))
        apexes = np.column_stack([apexes, first_new + np.cumsum(central) - 1])
        self._centres.append(centres[central])
        cell, triangle = np.nonzero(joined[np.arange(len(best)), :, best])
        self._cells.append(np.column_stack([apexes[cell, best[cell]], triangles[cell, triangle]]))
        self._elements.append(elements[cell])

    def result(self) -> SplitCells:
        centres, count = np.concatenate(self._centres), len(self._points)
        # A cell that is listed twice has brought its centre twice.
        numbers = row_numbers(centres)
        vertices = np.concatenate([np.arange(count), count + numbers])
        return SplitCells(
            np.concatenate([self._points, centres[np.unique(numbers, return_index=True)[1]]]),
            vertices[np.concatenate(self._cells)],
            np.concatenate(self._elements),
        )

    def _surface(self, kind: str, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the cells' triangles (cell, triangle, 3) and their faces (cell, triangle, 4)."""
        triangles, faces = [], []
        for face in (corners[:, side] for side in SIDES[kind]):
            pieces = [face] if face.shape[1] == 3 else _cut_from(face, self._diagonal(face))
            triangles += pieces
            faces += [face[:, [0, 1, 2, -1]]] * len(pieces)
        return np.stack(triangles, axis=1), np.stack(faces, axis=1)

    def _diagonal(self, quads: np.ndarray) -> np.ndarray:
        """Chooses the corner from which to cut each face.

        It is the lowest in rank, unless that gives a sliver or tetrahedra use the other diagonal.
        """
        lowest = self._ranks[quads].argmin(axis=1)
        # Both cells must reach the same answer to the last bit, so both list the face alike.
        faces = _starting_from(quads, lowest)
        faces[:, 1::2] = np.sort(faces[:, 1::2])
        a, b, c, d = self._points[faces.T]
        normal = np.cross(c - a, d - b)

        def area(p: np.ndarray, q: np.ndarray, r: np.ndarray) -> np.ndarray:
            return np.sum(np.cross(q - p, r - p) * normal, axis=1)

        smaller = np.minimum(area(a, b, c), area(a, c, d))
        other = smaller < _LOPSIDED * np.minimum(area(b, c, d), area(b, d, a))
        # Where tetrahedra meet the face with no pyramid between, they have already cut it.
        keys = _edge_keys(faces[:, :2], faces[:, 2:], len(self._points))
        taken = self._edges[np.searchsorted(self._edges, keys)] == keys
        other = np.where(taken[:, 0] != taken[:, 1], taken[:, 1], other)
        return lowest + other

    def _shares(self, triangles: np.ndarray, apexes: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """Returns each tetrahedron's share of its cell's volume, as (cell, triangle, apex).

        `apexes` are measured from the centre, which comes last in the result. A tetrahedron that is
        inside out has a negative share, whichever way its cell is numbered.
        """
        a, b, c = np.moveaxis(self._points[triangles] - centres[:, None, None], 2, 0)
        normals = np.cross(b - a, c - a)
        from_centre = np.sum(normals * a, axis=2, keepdims=True)
        from_corners = from_centre - normals @ apexes.swapaxes(1, 2)
        volumes = np.concatenate([from_corners, from_centre], axis=2)
        with np.errstate(divide="ignore", invalid="ignore"):
            return volumes / from_centre.sum(axis=1, keepdims=True)


def _holds(polygons: np.ndarray, apexes: np.ndarray) -> np.ndarray:
    """Masks (cell, polygon, apex) where the apex is a corner. The centre, last, never is."""
    held = np.zeros((*polygons.shape[:2], apexes.shape[1] + 1), dtype=bool)
    for corner in np.moveaxis(polygons, 2, 0):
        held[..., :-1] |= corner[..., None] == apexes[:, None]
    return held
