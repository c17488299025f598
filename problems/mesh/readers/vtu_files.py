"""VTK's unstructured grids in XML: .vtu, and .pvtu, which lists a .vtu file for each piece.

meshio keeps only the last piece of a file, skips voxels, and fails on recent versions, on
second-order prisms and pyramids, and on arrays of text.
"""

import base64
import lzma
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from threefold.problems.mesh.mesh_limits import check_bytes, check_cells
from threefold.problems.mesh.triangulation import row_numbers
from threefold.problems.support.errors import InputError

from .mesh_listing import Listing, warn_of_partition
from .tag_arrays import names_in
from .vtk_cells import Piece, listing_of

_DECOMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}
_APPENDED = re.compile(rb"<AppendedData([^>]*)>\s*_")


def piece_files(path: Path) -> list[Path]:
    """Lists the files that a .pvtu file refers to."""
    return [path.parent / piece.attrib["Source"] for piece in ElementTree.parse(path).iter("Piece")]


def list_vtu(path: Path) -> Listing:
    pieces: list[Piece] = []
    fields: dict[str, np.ndarray] = {}
    stated = 0
    for file in piece_files(path) if path.suffix.lower() == ".pvtu" else [path]:
        content = file.read_bytes()
        # A compressed file can be small, and its mesh huge.
        stated += sum(map(int, re.findall(rb'NumberOfCells="\s*(\d+)', content)))
        check_cells(path, stated)
        document = _Document(file, content)
        pieces += document.pieces()
        fields |= document.arrays(document.root, "*/FieldData")
    if not pieces:
        return Listing(np.empty((0, 3)), [], stated_elements=stated)
    # The lowest bit marks the copies of cells that another piece owns.
    ghosts = pieces[0].arrays.get("vtkGhostType", np.zeros(0)).astype(int) & 1
    if len(pieces) == 1 and ghosts.any():
        warn_of_partition(path, None)
    return listing_of(path, _joined(pieces), stated, names_in(fields))


def _joined(pieces: Sequence[Piece]) -> Piece:
    """Joins the pieces of a mesh, merging the points that each repeats on its borders."""
    if len(pieces) == 1:
        return pieces[0]
    counts = [len(piece.points) for piece in pieces]
    points = np.concatenate([piece.points for piece in pieces])
    owners, places = np.repeat(np.arange(len(pieces)), counts), row_numbers(points)
    first = np.unique(places, return_index=True)[1][places]
    # Two points at one place in the same piece are a crack, which stays open.
    kept = np.where(owners[first] == owners, np.arange(len(points)), first)
    nodes = np.split(kept, np.cumsum(counts))
    shared = [name for name in pieces[0].arrays if all(name in each.arrays for each in pieces)]
    return Piece(
        points,
        np.concatenate(
            [own[piece.connectivity] for own, piece in zip(nodes, pieces, strict=False)]
        ),
        np.concatenate([piece.sizes for piece in pieces]),
        np.concatenate([piece.types for piece in pieces]),
        {name: np.concatenate([piece.arrays[name] for piece in pieces]) for name in shared},
    )


class _Document:
    """One .vtu file, whose arrays may be text, base64 or raw bytes, and may be compressed."""

    def __init__(self, path: Path, content: bytes) -> None:
        self._path, self._appended, self._raw = path, memoryview(b""), False
        # Raw bytes are not XML, so what is appended is kept from the parser.
        if appended := _APPENDED.search(content):
            if (end := content.rfind(b"</AppendedData>")) < 0:
                raise InputError(f"{path}: the file is cut off in its appended data")
            self._appended = memoryview(content)[appended.end() : end]
            self._raw = b"raw" in appended[1]
            content = content[: appended.start()] + b"</VTKFile>"
        self.root = ElementTree.fromstring(content)
        if (kind := self.root.get("type")) != "UnstructuredGrid":
            raise InputError(f"{path}: holds VTK's {kind}; save it as an UnstructuredGrid")
        self._compressor = self.root.get("compressor")
        self._header = self._dtype(self.root.get("header_type", "UInt32"))

    def pieces(self) -> Iterator[Piece]:
        for piece in self.root.iter("Piece"):
            if not (count := int(piece.attrib["NumberOfCells"])):
                continue
            (points,) = self.arrays(piece, "Points").values()
            cells = self.arrays(piece, "Cells")
            connectivity, ends, types = (
                cells[name].ravel().astype(int) for name in ("connectivity", "offsets", "types")
            )
            arrays = self.arrays(piece, "CellData")
            found = Piece(points, connectivity, np.diff(ends, prepend=0), types, arrays)
            found.check_rows(self._path, count)
            yield found

    def arrays(self, parent: Element, section: str) -> dict[str, np.ndarray]:
        """Reads the arrays of numbers in a section, each as (row, component)."""
        return {
            array.get("Name", ""): self._values(array).reshape(
                -1, int(array.get("NumberOfComponents") or 1)
            )
            for array in parent.iterfind(f"{section}/DataArray")
            if array.get("type") not in ("String", "Bit")
        }

    def _dtype(self, name: str) -> np.dtype:
        big = self.root.get("byte_order") == "BigEndian"
        return np.dtype(name.lower()).newbyteorder(">" if big else "<")

    def _values(self, array: Element) -> np.ndarray:
        dtype, layout = self._dtype(array.attrib["type"]), array.get("format", "ascii")
        text, native = (array.text or "").strip(), dtype.newbyteorder("=")
        if layout == "ascii":
            return np.fromstring(text, dtype=native, sep=" ")
        if layout == "appended":
            content = self._unpacked(self._appended[int(array.attrib["offset"]) :], self._raw)
        else:
            content = self._unpacked(memoryview("".join(text.split()).encode()), raw=False)
        return np.frombuffer(content, dtype).astype(native)

    def _unpacked(self, stream: memoryview, raw: bool) -> bytes:
        """Decodes and decompresses the array at the start of `stream`, which is raw or base64.

        A header of sizes comes before the array's bytes.
        """
        word = self._header.itemsize

        def length(count: int) -> int:
            # Base64 takes four characters for every three bytes, rounded up.
            return count if raw else 4 * -(-count // 3)

        def take(start: int, count: int) -> bytes:
            piece = stream[start : start + length(count)]
            if len(content := bytes(piece) if raw else base64.b64decode(piece)) < count:
                raise ValueError("an array is shorter than it says")
            return content[:count]

        # The header starts with the count of bytes or, if they are compressed, of blocks.
        first = int(np.frombuffer(take(0, word), self._header)[0])
        if not self._compressor:
            # Some writers encode the header by itself, which leaves padding after it.
            if not raw and stream[length(word) - 1] == ord("="):
                return take(length(word), first)
            return take(0, word + first)[word:]
        if self._compressor not in _DECOMPRESSORS:
            raise InputError(
                f"{self._path}: is packed by {self._compressor}; save it with ZLib, LZMA or neither"
            )
        header = take(0, word * (3 + first))
        _, block_size, last_size, *sizes = np.frombuffer(header, self._header).tolist()
        check_bytes(self._path, (first - 1) * block_size + last_size)
        packed, ends = take(length(len(header)), sum(sizes)), np.cumsum(sizes, dtype=int)
        unpack = _DECOMPRESSORS[self._compressor]
        return b"".join(unpack(packed[e - size : e]) for size, e in zip(sizes, ends, strict=True))
