"""XDMF, as meshio, FEniCS, OpenGeoSys and ParaView write it.

meshio reads a single grid, with no series in time and no slices of arrays.
"""

import re
from collections.abc import Iterator
from math import prod
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np
from meshio.xdmf.common import xdmf_idx_to_meshio_type

from threefold.problems.mesh.mesh_limits import check_bytes
from threefold.problems.support.errors import InputError

from .mesh_listing import SHAPES, Block, Group, Listing, element_count, members_by_tag, unusable
from .tag_arrays import Names, tagged_listing

# The first letters of a type of topology, in lower case -> its kind.
_KINDS = {
    "polyvertex": "vertex",
    "polyline": "line",
    "edge": "line",
    "tri": "triangle",
    "quad": "quad",
    "tet": "tetra",
    "pyramid": "pyramid",
    "wedge": "wedge",
    "hex": "hexahedron",
}
# In a mixed topology, these codes are followed by a count of nodes. (code, count) -> kind.
_COUNTED = {(1, 1): "vertex", (2, 2): "line", (3, 3): "triangle", (3, 4): "quad"}
_NUMBER_TYPES = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def heavy_files(path: Path) -> list[Path]:
    """Lists the files that hold an XDMF file's arrays, which XDMF calls its heavy data."""
    items = ElementTree.parse(path).iter("DataItem")
    texts = [(item.get("Format"), (item.text or "").strip()) for item in items]
    files = [path.parent / text.partition(":")[0] for kind, text in texts if kind == "HDF"]
    files += [_binary_file(path, text) for kind, text in texts if kind == "Binary"]
    return list(dict.fromkeys(files))


def list_xdmf(path: Path) -> Listing:
    """Reads all the grids of an XDMF file as one mesh.

    The first grid has the points. Further ones, as DOLFINx writes for tags, must share them.
    """
    document = _Document(path)
    grids = list(document.grids())
    if not grids:
        raise InputError(f"{path}: has no grid with a Topology and a Geometry")
    points = document.points(grids[0][1])
    blocks: list[Block] = []
    groups: list[Group] = []
    columns: list[tuple[str, int, np.ndarray]] = []
    stated = 0
    for topology, geometry, grid in grids:
        if geometry is not grids[0][1] and not np.array_equal(document.points(geometry), points):
            raise InputError(f"{path}: has several meshes; save the one to use by itself")
        own, order = document.blocks(topology)
        arrays = {name: values[order] for name, values in document.arrays(grid, len(order))}
        part = tagged_listing(points, own, arrays, None, _names(grid))
        start = element_count(blocks)
        blocks += own
        groups += [Group(group.name, group.number, start + group.members) for group in part.groups]
        columns += [(name, start, values) for name, values in part.data.items()]
        stated += int(topology.get("NumberOfElements", len(order)))
    data: dict[str, np.ndarray] = {}
    for name, start, values in columns:
        known = data.setdefault(name, np.full((element_count(blocks), values.shape[1]), np.nan))
        known[start : start + len(values)] = values
    return Listing(points, blocks, groups, data=data, stated_elements=stated, default_region=0)


def _binary_file(path: Path, name: str) -> Path:
    """Finds a file of raw numbers.

    meshio gives its name as it was typed, and other writers from the XDMF file's folder.
    """
    return Path(name) if Path(name).exists() else path.parent / name


def _names(grid: Element) -> Names:
    """Reads the names of tags, which meshio keeps as XML within the text of an Information."""
    texts = [(each.text or "").strip() for each in grid.iterfind("Information")]
    entries = (e for text in texts if text.startswith("<") for e in ElementTree.fromstring(text))
    return {(int(e.text or 0), int(e.attrib["dim"])): e.attrib["key"] for e in entries}


def _type_of(element: Element, default: str = "") -> str:
    return element.get("Type") or element.get(f"{element.tag}Type") or default


class _Document:
    """A parsed XDMF file, whose arrays are read when they are asked for."""

    def __init__(self, path: Path) -> None:
        self._path, self._root = path, ElementTree.parse(path).getroot()
        for item in self._root.iter("DataItem"):
            check_bytes(path, 8 * prod(map(int, item.get("Dimensions", "").split())))

    def grids(self) -> Iterator[tuple[Element, Element, Element]]:
        """Yields (topology, geometry, grid). Of a series in time, only the last grid counts.

        A grid that has no topology or no geometry of its own refers to an earlier one's.
        """
        superseded = {
            earlier
            for series in self._root.iter("Grid")
            if series.get("CollectionType") == "Temporal"
            for step in series.findall("Grid")[:-1]
            for earlier in step.iter("Grid")
        }
        cells = geometry = None
        for grid in self._root.iter("Grid"):
            if grid.find("Grid") is not None:
                continue
            geometry = next(grid.iterfind("Geometry"), geometry)
            topology = next(grid.iterfind("Topology"), cells)
            cells = topology if cells is None else cells
            if topology is not None and geometry is not None and grid not in superseded:
                yield topology, geometry, grid

    def points(self, geometry: Element) -> np.ndarray:
        kind, arrays = _type_of(geometry, "XYZ").upper(), list(map(self._values, geometry))
        if kind in ("XY", "XYZ"):
            return arrays[0].reshape(-1, len(kind))
        if kind in ("X_Y", "X_Y_Z"):
            return np.column_stack([array.ravel() for array in arrays])
        raise self._structured(kind)

    def blocks(self, topology: Element) -> tuple[list[Block], np.ndarray]:
        """Returns a topology's blocks, and the index in the grid of each of their elements."""
        name = _type_of(topology)
        if name.lower().endswith("mesh"):
            raise self._structured(name)
        numbers = self._values(topology[0]).astype(int)
        if name.lower() == "mixed":
            return self._mixed(numbers.ravel())
        kind = next((k for start, k in _KINDS.items() if name.lower().startswith(start)), None)
        if kind is None:
            raise unusable(self._path, f"{name} cells")
        if numbers.ndim != 2:
            width = topology.get("NodesPerElement") or name.partition("_")[2] or SHAPES[kind][1]
            numbers = numbers.reshape(-1, int(width))
        numbers = numbers - int(topology.get("BaseOffset", 0))
        return [Block(kind, numbers)], np.arange(len(numbers))

    def arrays(self, grid: Element, cells: int) -> Iterator[tuple[str, np.ndarray]]:
        """Yields the name and values (cell, component) of each array of the grid's cell data."""
        for attribute in grid.iterfind("Attribute[@Center='Cell']"):
            if cells and (values := self._values(attribute[0])).dtype.kind in "biuf":
                yield attribute.attrib["Name"], values.reshape(cells, -1)

    def _structured(self, kind: str) -> InputError:
        return InputError(f"{self._path}: holds a structured grid ({kind}); give it as mesh.grid")

    def _mixed(self, numbers: np.ndarray) -> tuple[list[Block], np.ndarray]:
        """Reads a mixed topology, which lists each cell as a code for its type and its nodes."""
        layouts: dict[tuple[str, int], int] = {}
        starts, layout_of_cell, at = [], [], 0
        while at < len(numbers):
            code = int(numbers[at])
            if code <= 3:
                width, at = int(numbers[at + 1]), at + 2
                kind = _COUNTED.get((code, width))
            else:
                name, at = xdmf_idx_to_meshio_type.get(code, ""), at + 1
                kind = name.rstrip("0123456789")
                width = int(name[len(kind) :] or SHAPES[kind][1]) if kind else 0
            if not kind:
                raise unusable(self._path, f"cells of XDMF's type {code}")
            starts.append(at)
            layout_of_cell.append(layouts.setdefault((kind, width), len(layouts)))
            at += width
        cells = list(members_by_tag(np.array(layout_of_cell), np.arange(len(starts))).values())
        blocks = [
            Block(kind, numbers[np.array(starts)[own, None] + np.arange(width)])
            for (kind, width), own in zip(layouts, cells, strict=True)
        ]
        return blocks, np.concatenate(cells)

    def _values(self, item: Element) -> np.ndarray:
        """Reads a DataItem: a reference, a slice of another, text, HDF5 or raw numbers."""
        text = (item.text or "").strip()
        if reference := item.get("Reference"):
            target = text if reference == "XML" else reference
            if (found := self._root.find(re.sub("^/Xdmf/", "./", target))) is None:
                raise InputError(f"{self._path}: refers to {target}, which it does not have")
            return self._values(found)
        shape = [int(size) for size in item.attrib["Dimensions"].split()]
        if (kind := item.get("ItemType") or "Uniform").lower() == "hyperslab":
            slices = _slices(*self._values(item[0]).astype(int).reshape(3, -1))
            return self._values(item[1])[slices].reshape(shape)
        if kind.lower() != "uniform":
            raise InputError(f"{self._path}: has a DataItem of type {kind}; save plain arrays")
        if (layout := item.get("Format", "XML")) == "HDF":
            return self._from_hdf5(text, shape)
        letter = _NUMBER_TYPES[(item.get("DataType") or item.get("NumberType", "Float")).lower()]
        if layout == "XML":
            dtype = f"{letter}{item.get('Precision', 8)}"
            return np.fromstring(text, dtype, sep=" ").reshape(shape)
        order = ">" if item.get("Endian") == "Big" else "<"
        dtype, skipped = f"{order}{letter}{item.get('Precision', 4)}", int(item.get("Seek", 0))
        file = _binary_file(self._path, text)
        return np.fromfile(file, dtype, prod(shape), offset=skipped).reshape(shape)

    def _from_hdf5(self, text: str, shape: list[int]) -> np.ndarray:
        """Reads FILE:DATASET, to which OpenGeoSys adds |STARTS:STRIDES:COUNTS:SHAPE."""
        address, _, window = text.partition("|")
        name, _, dataset = address.partition(":")
        with h5py.File(self._path.parent / name, "r") as file:
            if not window:
                check_bytes(self._path, file[dataset].nbytes)
                return file[dataset][()]
            rows = [np.array(row.split(), dtype=int) for row in window.split(":")[:3]]
            return file[dataset][_slices(*rows)].reshape(shape)


def _slices(starts: np.ndarray, strides: np.ndarray, counts: np.ndarray) -> tuple[slice, ...]:
    return tuple(map(slice, starts, starts + strides * counts, strides))
