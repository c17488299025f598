"""Medit's format, as text (.mesh) or binary (.meshb).

meshio refuses or skips elements of second order, and any section that it does not know.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from threefold.problems.support.errors import InputError

from .mesh_listing import Block, Listing, decoded, unusable
from .tag_arrays import tagged_listing

# A section's keyword -> its code in a binary file, the kind of its elements, and their nodes.
_ELEMENTS = {
    "Edges": (5, "line", 2),
    "EdgesP2": (25, "line", 3),
    "Triangles": (6, "triangle", 3),
    "TrianglesP2": (24, "triangle", 6),
    "Quadrilaterals": (7, "quad", 4),
    "QuadrilateralsQ2": (27, "quad", 9),
    "Tetrahedra": (8, "tetra", 4),
    "TetrahedraP2": (30, "tetra", 10),
    "Pyramids": (49, "pyramid", 5),
    "PyramidsP2": (87, "pyramid", 14),
    "Prisms": (9, "wedge", 6),
    "PrismsP2": (86, "wedge", 18),
    "Hexahedra": (10, "hexahedron", 8),
    "HexahedraQ2": (33, "hexahedron", 27),
}
# Gmsh lists these under the keyword of the first order, even if they have so many nodes.
_CURVED = {"quad": (8, 9), "hexahedron": (20, 27)}
_OLD_KEYWORDS = {"Hexaedra": "Hexahedra", "Pentahedra": "Prisms"}
_KEYWORDS = {code: keyword for keyword, (code, _, _) in _ELEMENTS.items()}
# The other sections of elements: polyhedra, polygons, and orders above the second.
_UNUSABLE = re.compile(r"Poly(gons|hedra)|[A-Z][a-z]+[PQ][3-9]")
_UNUSABLE_CODES = (46, 47, *range(88, 94), *range(96, 104))
_DIMENSION, _VERTICES, _END = 3, 4, 54
_Section = tuple[str, int, np.ndarray]  # its keyword, the count that it states, and its numbers


def list_medit(path: Path) -> Listing:
    binary = path.suffix.lower() == ".meshb"
    points, blocks, references, stated = np.empty((0, 3)), [], [np.empty((0, 1), dtype=int)], 0
    for keyword, count, numbers in (_binary_sections if binary else _text_sections)(path):
        if keyword == "Vertices":
            points = numbers
            continue
        _, kind, nodes = _ELEMENTS[keyword]
        nodes = next(
            (n for n in _CURVED.get(kind, ()) if 0 < count * (n + 1) == len(numbers)), nodes
        )
        rows = numbers.astype(int).reshape(-1, nodes + 1)
        blocks.append(Block(kind, rows[:, :-1] - 1))
        references.append(rows[:, -1:])
        stated += count
    return tagged_listing(points, blocks, {"medit:ref": np.concatenate(references)}, stated)


def _text_sections(path: Path) -> Iterator[_Section]:
    """Yields the sections of vertices and elements in a .mesh file."""
    text = re.sub(r"#.*", "", decoded(path.read_bytes()))
    if "MeshVersionFormatted" not in text:
        owner = "is MFEM's format" if text.startswith("MFEM") else "has no MeshVersionFormatted"
        raise InputError(f"{path}: {owner}; a .mesh file must be in Medit's")
    _, *parts = re.split(r"(?<!\S)([A-Z][A-Za-z0-9]+)(?!\S)", text)
    dimension = 3
    for word, body in zip(parts[::2], parts[1::2], strict=True):
        keyword = _OLD_KEYWORDS.get(word, word)
        if keyword == "Dimension":
            dimension = int(body)
        elif keyword == "Vertices":
            numbers = np.fromstring(body, sep=" ")
            yield keyword, 0, numbers[1:].reshape(int(numbers[0]), dimension + 1)[:, :-1]
        elif keyword in _ELEMENTS:
            numbers = np.fromstring(body, dtype=int, sep=" ")
            yield keyword, int(numbers[0]), numbers[1:]
        elif _UNUSABLE.fullmatch(keyword):
            raise unusable(path, keyword)


def _binary_sections(path: Path) -> Iterator[_Section]:
    """Yields the sections of vertices and elements in a .meshb file.

    Each section starts with its code, and with where the next one starts.
    """
    content = path.read_bytes()
    at = 0

    def take(dtype: np.dtype | str, count: int = 1) -> np.ndarray:
        nonlocal at
        # The file starts with the number 1, in its own order of bytes.
        ordered = np.dtype(dtype).newbyteorder("<" if content[0] else ">")
        values = np.frombuffer(content, ordered, count, at)
        at += values.nbytes
        return values

    mark, version = take("i4", 2)
    if mark != 1 or not 1 <= version <= 4:
        raise InputError(f"{path}: is not a binary Medit file")
    real, address = "f4" if version < 2 else "f8", "i4" if version < 3 else "i8"
    integer, dimension = "i4" if version < 4 else "i8", 3
    while (code := int(take("i4")[0])) != _END:
        following = int(take(address)[0])
        if code == _DIMENSION:
            dimension = int(take("i4")[0])
        elif code == _VERTICES:
            row = np.dtype([("point", real, (dimension,)), ("reference", integer)])
            yield "Vertices", 0, take(row, take(integer)[0])["point"].astype(float)
        elif code in _KEYWORDS:
            count, keyword = int(take(integer)[0]), _KEYWORDS[code]
            yield keyword, count, take(integer, count * (_ELEMENTS[keyword][2] + 1))
        elif code in _UNUSABLE_CODES:
            raise unusable(path, "polyhedra, polygons or elements above the second order")
        else:
            at = max(at, following)
