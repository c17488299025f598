"""VTK's legacy format (.vtk), as text or binary.

meshio is left the structured grids. Of unstructured ones it skips voxels, misreads pyramids of the
second order, and fails on the binary files that VTK and Gmsh write.
"""

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from threefold.problems.mesh.mesh_limits import check_bytes, check_cells
from threefold.problems.support.errors import InputError

from .mesh_listing import Listing, decoded
from .meshio_files import list_with_meshio
from .vtk_cells import Piece, listing_of

# The other types are named by their size, as vtktypeint64 is.
_NUMBER_TYPES = {
    "char": "int8",
    "signed_char": "int8",
    "short": "int16",
    "int": "int32",
    "long": "int64",
    "vtkidtype": "int32",
    "float": "float32",
    "double": "float64",
}
# The keyword of an array -> how many components it has.
_COMPONENTS = {
    "VECTORS": 3,
    "NORMALS": 3,
    "TENSORS": 9,
    "TENSORS6": 6,
    "GLOBAL_IDS": 1,
    "PEDIGREE_IDS": 1,
}


def list_vtk(path: Path) -> Listing:
    with path.open("rb") as file:
        version = re.search(rb"(?i)vtk DataFile Version\s+(\d+)", file.readline(1000))
        if not version:
            raise InputError(f"{path}: is not a VTK file, which starts with # vtk DataFile")
        file.readline()  # the title
        stream = _Stream(path, file)
        if (kind := stream.words()[-1].upper()) == "UNSTRUCTURED_GRID":
            piece = stream.grid(has_offsets=int(version[1]) >= 5)
            return listing_of(path, piece, len(piece.sizes), {})
    if kind not in ("STRUCTURED_POINTS", "STRUCTURED_GRID", "RECTILINEAR_GRID"):
        raise InputError(f"{path}: holds VTK's {kind}; save it as an UNSTRUCTURED_GRID")
    return list_with_meshio(path)


class _Stream:
    """The file's lines of keywords, and the numbers that follow each."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, self._file = path, file
        self._binary = self.words()[0].upper() == "BINARY"

    def grid(self, has_offsets: bool) -> Piece:
        """Reads an unstructured grid. From version 5 on, its cells come with offsets."""
        parts: dict[str, np.ndarray] = {}
        data: dict[str, dict[str, np.ndarray]] = {"": {}, "POINT_DATA": {}, "CELL_DATA": {}}
        section, rows = "", 0
        while words := self.words():
            if (keyword := words[0].upper()) == "POINTS":
                parts[keyword] = self._table(int(words[1]), 3, words[2])
            elif keyword == "CELLS":
                check_cells(self._path, int(words[1]) - has_offsets)
                parts[keyword], sizes = self._cells(int(words[1]), int(words[2]), has_offsets)
            elif keyword == "CELL_TYPES":
                parts[keyword] = self._table(int(words[1]), 1, "int").ravel()
            elif keyword in data:
                section, rows = keyword, int(words[1])
            else:
                data[section] |= self._arrays(words, rows)
        for keyword in ("POINTS", "CELLS", "CELL_TYPES"):
            if keyword not in parts:
                raise InputError(f"{self._path}: has no {keyword}; is it cut off?")
        arrays, types = data["CELL_DATA"], parts["CELL_TYPES"]
        piece = Piece(parts["POINTS"], parts["CELLS"], sizes, types, arrays)
        piece.check_rows(self._path, len(sizes))
        return piece

    def words(self) -> list[str]:
        """Reads the words of the next line that has any, or none at the end of the file.

        It skips an array's METADATA, which run up to a blank line.
        """
        skipping = False
        for line in iter(self._file.readline, b""):
            words = decoded(line).split()
            skipping = bool(words) and (skipping or words[0].upper() == "METADATA")
            if words and not skipping:
                return words
        return []

    def _cells(self, count: int, length: int, has_offsets: bool) -> tuple[np.ndarray, np.ndarray]:
        """Reads the nodes of all cells, and how many each has."""
        if has_offsets:
            offsets = self._table(count, 1, self.words()[1]).ravel().astype(int)
            return self._table(length, 1, self.words()[1]).ravel().astype(int), np.diff(offsets)
        # Each cell starts with its count of nodes, which tells where the next one starts.
        numbers = self._table(length, 1, "int").ravel().astype(int)
        starts, at, view = [], 0, numbers.data
        while 0 <= at < length and view[at] >= 0:
            starts.append(at)
            at += 1 + view[at]
        if at != length or len(starts) != count:
            raise InputError(f"{self._path}: its CELLS are not the {count:,} that it states")
        return np.delete(numbers, starts), numbers[starts]

    def _arrays(self, words: list[str], rows: int) -> dict[str, np.ndarray]:
        """Reads the arrays that follow a line of `words`, each as (row, component)."""
        keyword, name, *rest = words[0].upper(), *words[1:]
        colour = "unsigned_char" if self._binary else "float"
        arrays = {}
        if keyword == "SCALARS":
            # The line that names a table of colours may be left out.
            start = self._file.tell()
            if "".join(self.words()[:1]).upper() != "LOOKUP_TABLE":
                self._file.seek(start)
            arrays[name] = self._table(rows, int(rest[1]) if rest[1:] else 1, rest[0])
        elif keyword in _COMPONENTS:
            arrays[name] = self._table(rows, _COMPONENTS[keyword], rest[0])
        elif keyword == "FIELD":
            for _ in range(int(rest[0])):
                name, components, count, number_type = self.words()
                arrays[name] = self._table(int(count), int(components), number_type)
        elif keyword == "TEXTURE_COORDINATES":
            self._table(rows, int(rest[0]), rest[1])
        elif keyword == "COLOR_SCALARS":
            self._table(rows, int(rest[0]), colour)
        elif keyword == "LOOKUP_TABLE":
            self._table(int(rest[0]), 4, colour)
        else:
            raise ValueError(f"{words[0][:40]} is no keyword")
        return arrays

    def _table(self, rows: int, columns: int, number_type: str) -> np.ndarray:
        name = number_type.lower().removeprefix("unsigned_").removeprefix("vtktype")
        if name in ("string", "variant") or (name == "bit" and self._binary):
            raise InputError(f"{self._path}: has an array of type {name}; save it as .vtu")
        sign = "u" * number_type.lower().startswith("unsigned_")
        dtype = np.dtype("uint8" if name == "bit" else sign + _NUMBER_TYPES.get(name, name))
        check_bytes(self._path, (count := rows * columns) * dtype.itemsize)
        if self._binary:
            values = np.fromfile(self._file, dtype.newbyteorder(">"), count).astype(dtype)
        else:
            values = np.fromfile(self._file, dtype, count, sep=" ")
        if len(values) != count:
            raise InputError(f"{self._path}: an array is shorter than it says; is it cut off?")
        return values.reshape(rows, columns)
