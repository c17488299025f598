"""The cells of an unstructured grid, as all of VTK's formats lay them out."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from threefold.problems.mesh.triangulation import row_numbers
from threefold.problems.support.errors import InputError

from .mesh_listing import Block, Listing, members_by_tag, unusable
from .tag_arrays import Names, tagged_listing

# VTK's numbers for the types of cell, of any order, by kind.
_TYPES = {
    "vertex": (1, 2),
    "line": (3, 21, 35, 68, 75),
    "triangle": (5, 22, 34, 69, 76),
    "quad": (8, 9, 23, 28, 30, 70, 77),
    "tetra": (10, 24, 71, 78),
    "pyramid": (14, 27, 37, 74, 81),
    "wedge": (13, 26, 31, 32, 73, 80),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
}
_KINDS = {number: kind for kind, numbers in _TYPES.items() for number in numbers}
_POLYGON, _POLYLINE, _PIXEL, _VOXEL = 7, 4, 8, 11
# Types that may have any number of corners are read if that number makes them a usual kind.
_SMALL = {(_POLYLINE, 2): "line", (_POLYGON, 3): "triangle", (_POLYGON, 4): "quad"}
_UNUSABLE = {
    _POLYLINE: "lines of several segments",
    6: "triangle strips",
    _POLYGON: "polygons of more than four sides",
    42: "general polyhedra",
}


@dataclass(frozen=True)
class Piece:
    """A grid, or one of the parts that it was saved in."""

    points: np.ndarray
    connectivity: np.ndarray  # the nodes of all cells, one after another
    sizes: np.ndarray  # how many nodes each cell has
    types: np.ndarray
    arrays: dict[str, np.ndarray]  # (cell, component)

    def check_rows(self, path: Path, cells: int) -> None:
        """Refuses the piece unless each of its arrays has a row for each of the stated `cells`."""
        for name, values in {**self.arrays, "offsets": self.sizes, "types": self.types}.items():
            if len(values) != cells:
                raise InputError(
                    f"{path}: has {cells:,} cells, but {len(values):,} rows of '{name}'"
                )


def listing_of(path: Path, piece: Piece, stated_cells: int, names: Names) -> Listing:
    """Makes a listing with a block for each type and size of cell."""
    starts = np.cumsum(piece.sizes) - piece.sizes
    layouts = row_numbers(np.column_stack([piece.types, piece.sizes]))
    blocks = []
    for cells in members_by_tag(layouts, np.arange(len(layouts))).values():
        size = piece.sizes[cells[0]]
        if not 0 <= size * len(cells) <= len(piece.connectivity):
            raise ValueError("its cells have more nodes than it lists")
        nodes = piece.connectivity[starts[cells, None] + np.arange(size)]
        blocks.append(_block(path, int(piece.types[cells[0]]), nodes))
    order = np.argsort(layouts, kind="stable")
    arrays = {name: values[order] for name, values in piece.arrays.items()}
    return tagged_listing(piece.points, blocks, arrays, stated_cells, names)


def _block(path: Path, cell_type: int, nodes: np.ndarray) -> Block:
    kind = _KINDS.get(cell_type) or _SMALL.get((cell_type, nodes.shape[1]))
    if kind is None:
        raise unusable(path, _UNUSABLE.get(cell_type, f"cells of VTK's type {cell_type}"))
    if cell_type in (_PIXEL, _VOXEL):
        # Their corners are listed row by row, and not round the face.
        nodes = nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][: nodes.shape[1]]]
    return Block(kind, nodes)
