"""Gmsh's formats 2.2 and 4.1, as text or binary.

meshio takes $ElementData in the order written, whichever elements it names, and fails on what
Gmsh writes with data for cells alone, with "save all", with parametric nodes or with partitions.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from logging import getLogger
from pathlib import Path

import numpy as np
from meshio.gmsh import gmsh_to_meshio_type

from threefold.problems.mesh.mesh_limits import check_bytes
from threefold.problems.support.errors import InputError

from .mesh_listing import (
    SHAPES,
    Block,
    Group,
    Listing,
    decoded,
    indices_of,
    members_by_tag,
    warn_of_partition,
)

_log = getLogger("threefold")
# meshio's table lacks the pyramids and the incomplete elements of the third order.
_TYPES = gmsh_to_meshio_type | {
    20: "triangle9",
    39: "quad12",
    99: "hexahedron32",
    111: "wedge24",
    118: "pyramid30",
    125: "pyramid21",
    137: "tetra16",
}
_HEADING = re.compile(rb"^\$(\w+)[ \t\r]*\n", re.MULTILINE)
_PHYSICAL_NAME = re.compile(r'^ *(\d) +(-?\d+) +"(.*)"', re.MULTILINE)


class _Numbers:
    """Hands out a section's numbers in turn."""

    def __init__(self, body: bytes, binary: bool, size: str = "u8") -> None:
        self._body, self._binary, self._size, self._at = body, binary, size, 0
        self._parsed = np.empty(0) if binary else np.fromstring(body, sep=" ")

    def take(self, kind: str, count: int) -> np.ndarray:
        """Takes `count` numbers. `kind` is how a binary file holds them: i4, f8 or size."""
        dtype, count = np.dtype(self._size if kind == "size" else kind), int(count)
        left = (len(self._body) if self._binary else len(self._parsed)) - self._at
        length = count * (dtype.itemsize if self._binary else 1)
        if not 0 <= length <= left:
            raise ValueError("a section is shorter than it says")
        if self._binary:
            values = np.frombuffer(self._body, dtype, count, self._at)
        else:
            values = self._parsed[self._at : self._at + count]
        self._at += length
        return values if kind == "f8" else values.astype(int)

    def counted(self) -> list[int]:
        """Takes a count, and then that many integers."""
        return self.take("i4", self.take("size", 1)[0]).tolist()

    def rest(self) -> np.ndarray:
        """Takes all that is left, as integers."""
        left = (len(self._body) - self._at) // 4 if self._binary else len(self._parsed) - self._at
        return self.take("i4", left)

    def labelled(self, count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Takes `count` rows of an integer label and `width` reals, and returns the two apart."""
        if self._binary:
            pairs = np.frombuffer(self._body, [("label", "i4"), ("values", "f8", (width,))], count)
            return pairs["label"].astype(int), pairs["values"]
        rows = self.take("f8", count * (1 + width)).reshape(count, 1 + width)
        return rows[:, 0].astype(int), rows[:, 1:]


class _Elements:
    """The elements read so far, with the file's own labels for them and their nodes."""

    def __init__(self, stated: int) -> None:
        self.stated = stated  # how many the file says it has
        self.blocks: list[Block] = []
        self.labels = [np.empty(0, dtype=int)]
        self.groups: dict[tuple[int, int], list[np.ndarray]] = defaultdict(list)
        self._count = 0

    def add(self, kind: str, labels: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Adds a block, and returns the numbers that its elements have in the listing."""
        self.blocks.append(Block(kind, nodes))
        self.labels.append(labels)
        self._count += len(labels)
        return np.arange(self._count - len(labels), self._count)


def list_gmsh(path: Path) -> Listing:
    sections = _sections(path, path.read_bytes())
    version, file_type, size = sections["MeshFormat"][0].split()[:3]
    binary = file_type == b"1"
    if "Periodic" in sections:
        _log.info("%s: its periodic links are ignored, so those sides are plain boundaries", path)
    if not (version.startswith(b"2") or version == b"4.1"):
        raise InputError(f"{path}: has Gmsh's format {decoded(version)}; save it as 4.1 or 2.2")
    if "Elements" not in sections:
        raise InputError(f"{path}: the file is cut off before the end of its elements")
    if "ParametricNodes" in sections:
        raise InputError(f"{path}: has parametric nodes; save it without, or as format 4.1")
    if "Nodes" not in sections:
        raise InputError(f"{path}: has no $Nodes")
    # Gmsh repeats the mesh with each set of data that it appends to a file.
    for name in ("Nodes", "Elements"):
        if len(set(sections[name])) > 1:
            raise InputError(f"{path}: has several different ${name}; save one mesh by itself")
    if version == b"4.1":
        node_labels, points, elements = _format_4(path, sections, binary, f"u{int(size)}")
    else:
        node_labels, points, elements = _format_2(path, sections, binary)

    named = _PHYSICAL_NAME.findall(decoded(b"\n".join(sections.get("PhysicalNames", []))))
    names = {(int(dimension), abs(int(tag))): name for dimension, tag, name in named}
    groups = [
        Group(names.get(key), key[1], np.concatenate(members))
        for key, members in sorted(elements.groups.items())
        if key[1]
    ]
    nodes = indices_of(
        node_labels, np.concatenate([[0], *(b.nodes.ravel() for b in elements.blocks)])
    )
    ends = np.cumsum([block.nodes.size for block in elements.blocks], dtype=int)
    blocks = [
        Block(block.kind, own.reshape(block.nodes.shape))
        for block, own in zip(elements.blocks, np.split(nodes[1:], ends), strict=False)
    ]
    data = _element_data(
        path, sections.get("ElementData", []), binary, np.concatenate(elements.labels)
    )
    return Listing(points, blocks, groups, data=data, stated_elements=elements.stated)


def _sections(path: Path, content: bytes) -> dict[str, list[bytes]]:
    """Returns the bodies of the file's sections by name. A name may occur several times."""
    sections: dict[str, list[bytes]] = {}
    content, end = content.removeprefix(b"\xef\xbb\xbf"), 0
    while heading := _HEADING.search(content, end):
        name = heading[1].decode()
        if (end := content.find(b"$End" + heading[1], heading.end())) < 0:
            raise InputError(f"{path}: the file is cut off in its ${name}")
        sections.setdefault(name, []).append(content[heading.end() : end])
        end += 1
    return sections


def _shape(element_type: int) -> tuple[str, int]:
    """Returns the kind of a Gmsh element type, and its count of nodes."""
    if element_type not in _TYPES:
        raise ValueError(f"element type {element_type} is unknown")
    name = _TYPES[element_type]
    kind = name.rstrip("0123456789")
    return kind, int(name[len(kind) :] or SHAPES[kind][1])


def _format_2(
    path: Path, sections: dict[str, list[bytes]], binary: bool
) -> tuple[np.ndarray, np.ndarray, _Elements]:
    """Reads the nodes' labels, their coordinates and the elements of format 2.2."""
    count, _, body = sections["Nodes"][0].partition(b"\n")
    node_labels, points = _Numbers(body, binary).labelled(int(count), 3)
    count, _, body = sections["Elements"][0].partition(b"\n")
    by_layout = defaultdict(list)
    for element_type, tag_count, rows in _runs(_Numbers(body, binary).rest(), binary):
        by_layout[element_type, tag_count].append(rows)
    elements, partitions = _Elements(int(count)), set()
    for (element_type, tag_count), runs in by_layout.items():
        kind, rows = _shape(element_type)[0], np.concatenate(runs)
        added = elements.add(kind, rows[:, 0], rows[:, 1 + tag_count :])
        # The first tag is the physical group.
        physical = members_by_tag(abs(rows[:, 1]), added) if tag_count else {}
        for tag, members in physical.items():
            elements.groups[SHAPES[kind][0], tag].append(members)
        # The third tag counts an element's partitions, and the fourth is the one that owns it.
        if tag_count > 3:
            partitions |= set(np.unique(rows[rows[:, 3] > 0, 4]).tolist())
    if len(partitions) == 1:
        warn_of_partition(path, None)
    return node_labels, points, elements


def _runs(numbers: np.ndarray, binary: bool) -> Iterator[tuple[int, int, np.ndarray]]:
    """Yields format 2's elements in runs of one layout, so that Python does not loop over each.

    A run is a type, a count of tags, and rows of (label, tags, nodes).
    """
    # Text has (label, type, count of tags) before each element, and binary files
    # (type, count of elements, count of tags) before each batch, which is often of one.
    layout, reach = slice(0 if binary else 1, 3), 16
    while len(numbers):
        element_type, tag_count = int(numbers[layout][0]), int(numbers[2])
        own = 1 + tag_count + _shape(element_type)[1]
        width = 3 + int(numbers[1]) * own if binary else 2 + own
        if tag_count < 0 or not 3 <= width <= len(numbers):
            raise ValueError("a section is shorter than it says")
        rows = numbers[: min(reach, len(numbers) // width) * width].reshape(-1, width)
        rows = rows[np.logical_and.accumulate((rows[:, layout] == numbers[layout]).all(axis=1))]
        numbers, reach = numbers[rows.size :], 16 * len(rows)
        rows = rows[:, 3:].reshape(-1, own) if binary else np.delete(rows, [1, 2], axis=1)
        yield element_type, tag_count, rows


def _format_4(
    path: Path, sections: dict[str, list[bytes]], binary: bool, size: str
) -> tuple[np.ndarray, np.ndarray, _Elements]:
    """Reads the nodes' labels, their coordinates and the elements of format 4.1."""
    entities = _Entities()
    for name in ("Entities", "PartitionedEntities"):
        for body in sections.get(name, []):
            entities.read(_Numbers(body, binary, size), partitioned=name != "Entities")

    numbers = _Numbers(sections["Nodes"][0], binary, size)
    node_labels, points = [np.empty(0, dtype=int)], [np.empty((0, 3))]
    for _ in range(numbers.take("size", 4)[0]):
        (dimension, _, parametric), (count,) = numbers.take("i4", 3), numbers.take("size", 1)
        node_labels.append(numbers.take("size", count))
        width = 3 + dimension * parametric
        points.append(numbers.take("f8", count * width).reshape(count, width)[:, :3])

    numbers = _Numbers(sections["Elements"][0], binary, size)
    block_count, stated = numbers.take("size", 4)[:2].tolist()
    elements = _Elements(stated)
    present: set[int] = set()
    for _ in range(block_count):
        dimension, entity, element_type = numbers.take("i4", 3).tolist()
        (count,), (kind, node_count) = numbers.take("size", 1), _shape(element_type)
        rows = numbers.take("size", count * (1 + node_count)).reshape(count, 1 + node_count)
        added = elements.add(kind, rows[:, 0], rows[:, 1:])
        for tag in entities.physical.get((dimension, entity), ()):
            elements.groups[dimension, abs(tag)].append(added)
        # A border lies in several partitions, and shows none of them to be here.
        if len(partitions := entities.partitions.get((dimension, entity), ())) == 1:
            present.update(partitions)
    if 0 < len(present) < entities.partition_count:
        warn_of_partition(path, entities.partition_count)
    return np.concatenate(node_labels), np.concatenate(points), elements


class _Entities:
    """Format 4's points, curves, surfaces and volumes, each by (dimension, number)."""

    def __init__(self) -> None:
        self.physical: dict[tuple[int, int], list[int]] = {}
        self.partitions: dict[tuple[int, int], list[int]] = {}
        self.partition_count = 0

    def read(self, numbers: _Numbers, partitioned: bool) -> None:
        if partitioned:
            self.partition_count, ghosts = numbers.take("size", 2).tolist()
            numbers.take("i4", 2 * ghosts)
        for dimension, count in enumerate(numbers.take("size", 4)):
            for _ in range(count):
                key, parent_dimension = (dimension, int(numbers.take("i4", 1)[0])), dimension
                if partitioned:
                    parent_dimension = numbers.take("i4", 2)[0]
                    self.partitions[key] = numbers.counted()
                numbers.take("f8", 6 if dimension else 3)
                tags = numbers.counted()
                # A border between partitions has the tags of the cells around it.
                self.physical[key] = tags if parent_dimension == dimension else []
                if dimension:
                    numbers.counted()


def _element_data(
    path: Path, bodies: list[bytes], binary: bool, labels: np.ndarray
) -> dict[str, np.ndarray]:
    """Reads $ElementData, as (element, component). Of several time steps, the last counts."""
    data: dict[str, np.ndarray] = {}
    for body in bodies:
        headers = []
        for _ in ("texts", "reals", "integers"):
            count, _, body = body.partition(b"\n")
            *lines, body = body.split(b"\n", int(count))
            headers.append(lines)
        texts, _, integers = headers
        name = decoded(texts[0]).strip().strip('"')
        _, width, rows = map(int, integers[:3])
        # With NumPy 2, meshio writes np.float64(1.5).
        body = body if binary else re.sub(rb"np\.\w+\(|\)", b"", body)
        wanted, values = _Numbers(body, binary).labelled(rows, width)
        found = indices_of(labels, wanted)
        if name not in data:
            check_bytes(path, 8 * len(labels) * width + sum(v.nbytes for v in data.values()))
            data[name] = np.full((len(labels), width), np.nan)
        data[name][found[found >= 0]] = values[found >= 0]
    return data
