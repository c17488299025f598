"""A mesh as a file lists it, in any format. Every reader returns a `Listing`.

An element is anything that the file lists: a cell, a facet, an edge or a vertex.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from logging import getLogger
from pathlib import Path

import numpy as np

from threefold.problems.support.errors import InputError

_log = getLogger("threefold")
# Each kind of element -> its dimension and its count of corners.
SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}
# Kind -> the corners of each of its sides, which all turn the same way when seen from outside.
# They are in the order in which Exodus numbers them.
SIDES: dict[str, list[list[int]]] = {
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetra": [[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]],
    "pyramid": [[0, 1, 4], [1, 2, 4], [2, 3, 4], [0, 4, 3], [0, 3, 2, 1]],
    "wedge": [[0, 1, 4, 3], [1, 2, 5, 4], [0, 3, 5, 2], [0, 2, 1], [3, 4, 5]],
    "hexahedron": [
        [0, 1, 5, 4],
        [1, 2, 6, 5],
        [2, 3, 7, 6],
        [0, 4, 7, 3],
        [0, 3, 2, 1],
        [4, 5, 6, 7],
    ],
}
_KINDS_OF_SIDE = {2: "line", 3: "triangle", 4: "quad"}


@dataclass(frozen=True)
class Block:
    """Elements of one kind and order."""

    kind: str  # one of SHAPES
    nodes: np.ndarray  # (element, node), corners first
    implied: bool = False  # true of sides that the file refers to, but does not list as elements

    @property
    def dimension(self) -> int:
        return SHAPES[self.kind][0]

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : SHAPES[self.kind][1]]


@dataclass(frozen=True)
class Group:
    """A set of elements or of nodes, which needs a name or a number.

    The cells in a set of elements are a region, and its facets are a boundary.
    """

    name: str | None
    number: int | None
    members: np.ndarray


@dataclass(frozen=True)
class Listing:
    """The nodes, elements, groups and cell data of a mesh file.

    Nodes are counted from 0, and elements from 0 through all the blocks.
    """

    points: np.ndarray  # (node, axis)
    blocks: Sequence[Block]
    groups: Sequence[Group] = ()
    node_sets: Sequence[Group] = ()
    # Cell data, with a row for each element, which is NaN if the element has no value.
    data: Mapping[str, np.ndarray] = field(default_factory=dict)
    stated_elements: int | None = None  # how many the file says it has, if its format tells
    default_region: int | None = None  # the number of the whole mesh, if no cell is in a group
    # Abaqus gives a boundary's name both to its nodes and to the cells along it.
    node_sets_hide_regions: bool = False


def check_complete(path: Path, listing: Listing) -> None:
    """Refuses a listing that lacks any of its file's elements, or any of their nodes."""
    found = element_count([block for block in listing.blocks if not block.implied])
    if listing.stated_elements not in (None, found):
        raise InputError(
            f"{path}: has {listing.stated_elements:,} elements, but {found:,} could be read; "
            "unless it is cut off, save the mesh in one piece as .msh, .vtu or .exo"
        )
    for block in listing.blocks:
        if not len(block.nodes):
            continue
        if block.nodes.shape[1] < SHAPES[block.kind][1]:
            raise InputError(f"{path}: its {block.kind} elements have too few nodes")
        if block.nodes.min() < 0 or block.nodes.max() >= len(listing.points):
            raise InputError(f"{path}: some of its elements have nodes that it does not list")


def unusable(path: Path, elements: str) -> InputError:
    """Makes the error for a type of element that cannot be split into triangles or tetrahedra."""
    return InputError(
        f"{path}: has {elements}, which threefold cannot use; mesh it with triangles, "
        "quadrilaterals, tetrahedra, hexahedra, prisms or pyramids"
    )


def warn_of_partition(path: Path, partitions: int | None) -> None:
    """Warns that a file holds only part of a mesh. `partitions` is their count, if known."""
    _log.warning(
        "%s: holds only part of a mesh that was cut into %s partitions, and the cut counts as "
        "a boundary; for the whole mesh, save it in one file",
        path,
        partitions or "several",
    )


def element_count(blocks: Sequence[Block]) -> int:
    return sum(len(block.nodes) for block in blocks)


def numbered_blocks(blocks: Sequence[Block]) -> Iterator[tuple[Block, np.ndarray]]:
    """Yields each block that is not empty, with the numbers of its elements."""
    start = 0
    for block in blocks:
        if count := len(block.nodes):
            yield block, np.arange(start, start + count)
            start += count


def side_block(corners: np.ndarray) -> Block:
    """Makes a block of implied sides from their `corners` (side, corner)."""
    return Block(_KINDS_OF_SIDE[corners.shape[1]], corners, implied=True)


def indices_of(labels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Returns the index of each of `wanted` in `labels`, or -1 if it is not there.

    Labels are a file's own numbers for its nodes or elements, and may have gaps.
    """
    if not len(labels):
        return np.full(wanted.shape, -1)
    order = np.argsort(labels)
    found = order[np.searchsorted(labels[order], wanted).clip(max=len(labels) - 1)]
    return np.where(labels[found] == wanted, found, -1)


def members_by_tag(tags: np.ndarray, elements: np.ndarray) -> dict[int, np.ndarray]:
    """Groups `elements` by their `tags`, in increasing order of the tags."""
    order = np.argsort(tags, kind="stable")
    distinct, starts = np.unique(tags[order], return_index=True)
    return dict(zip(map(int, distinct), np.split(elements[order], starts[1:]), strict=False))


def decoded(text: bytes) -> str:
    """Decodes text as UTF-8 or, failing that, as Latin-1."""
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        return text.decode("latin-1")


def padded_name(characters: np.ndarray) -> str:
    """Decodes a name that a binary file holds in a row of fixed length."""
    return decoded(characters.tobytes().partition(b"\0")[0]).strip()


def centroid_text(corners: np.ndarray) -> str:
    """Writes the centroid of some points (point, axis) for a message."""
    return f"({', '.join(f'{x:.9g}' for x in corners.mean(axis=0))})"
