"""A whole mesh of simplices as arrays. Nothing here needs Firedrake."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Triangulation:
    """A whole mesh as arrays, before it is distributed."""

    points: np.ndarray  # (vertex, axis)
    cells: np.ndarray  # (cell, vertex)
    tagged_facets: Mapping[int, np.ndarray]  # tag -> (facet, vertex), on the boundary
    tagged_cells: Mapping[int, np.ndarray]  # tag -> indices of cells
    boundaries: Mapping[str, int]  # name -> tag
    regions: Mapping[str, int]  # name -> tag
    cell_data: Mapping[str, np.ndarray] = field(default_factory=dict)  # NaN where there is none
    # Of a drawing with curved faces: the `images` of curves.py, for the cells that they bend.
    curved: np.ndarray | None = None
    inner_facets: Mapping[int, np.ndarray] = field(default_factory=dict)  # as `tagged_facets`


def sides_of(cells: np.ndarray) -> np.ndarray:
    """Lists the cells' sides as (cell, side, vertex), with the vertices of each sorted.

    Side i lies opposite the cell's vertex i.
    """
    corners = range(cells.shape[1])
    return np.sort(cells[:, [[j for j in corners if j != i] for i in corners]])


def row_numbers(rows: np.ndarray) -> np.ndarray:
    """Numbers the distinct rows from 0, in sorted order, and returns each row's number.

    It is several times faster than `np.unique`.
    """
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    numbers = np.zeros(len(rows), dtype=int)
    numbers[order[1:]] = np.cumsum((ordered[1:] != ordered[:-1]).any(axis=1))
    return numbers


def neighbours_of(cells: np.ndarray) -> np.ndarray:
    """Returns the cell across each side, as (cell, side), with -1 at the boundary."""
    corners = cells.shape[1]
    numbers = row_numbers(sides_of(cells).reshape(-1, corners - 1))
    order = np.argsort(numbers)
    shared = np.flatnonzero(np.diff(numbers[order]) == 0)
    one, other = order[shared], order[shared + 1]
    neighbours = np.full(cells.size, -1)
    neighbours[one], neighbours[other] = other // corners, one // corners
    return neighbours.reshape(cells.shape)


class Sides:
    """The sides of all of a mesh's cells. A facet that two cells share is two sides."""

    def __init__(self, cells: np.ndarray) -> None:
        self.vertices = sides_of(cells).reshape(-1, cells.shape[1] - 1)
        self.numbers = row_numbers(self.vertices)  # the number of each side's facet
        self.cell_counts = np.bincount(self.numbers)  # how many cells have each facet
        alone = self.cell_counts[self.numbers] == 1
        self.outer = self.vertices[alone]  # the boundary's facets, as (facet, vertex)
        # The index of each side in `outer`, or -1 for one inside the mesh.
        self.outer_index = np.where(alone, np.cumsum(alone) - 1, -1)

    def facet_index(self, sides: np.ndarray) -> np.ndarray:
        """Numbers the facets of some sides: as in `outer`, and those inside the mesh after them."""
        outer = self.outer_index[sides]
        return np.where(outer >= 0, outer, len(self.outer) + self.numbers[sides])

    def outer_and_inner(self, tagged: Mapping[int, np.ndarray]) -> list[dict[int, np.ndarray]]:
        """Takes tag -> such numbers, to tag -> (facet, vertex) on the boundary and inside."""
        by_number = np.empty((len(self.cell_counts), self.vertices.shape[1]), self.vertices.dtype)
        by_number[self.numbers] = self.vertices
        count = len(self.outer)
        outer = {tag: self.outer[own[own < count]] for tag, own in tagged.items()}
        inner = {tag: by_number[own[own >= count] - count] for tag, own in tagged.items()}
        return [{tag: own for tag, own in kind.items() if len(own)} for kind in (outer, inner)]

    def find(self, facets: np.ndarray) -> np.ndarray:
        """Returns the index of a side with the vertices of each of `facets`, or -1 if none has."""
        near = np.flatnonzero(np.isin(self.vertices, facets).all(axis=1))
        numbers = row_numbers(np.concatenate([self.vertices[near], np.sort(facets)]))
        side_by_number = np.full(len(numbers), -1)
        side_by_number[numbers[: len(near)]] = near
        return side_by_number[numbers[len(near) :]]
