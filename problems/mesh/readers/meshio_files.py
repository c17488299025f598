"""The formats that meshio reads for us, and what must be checked of each.

Some of its readers skip what they do not know, so the elements of those formats are counted here,
apart from meshio, for `check_complete`.
"""

import contextlib
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from logging import getLogger
from pathlib import Path

import h5py
import meshio
import numpy as np
from meshio._helpers import reader_map

from threefold.problems.support.errors import InputError

from .mesh_listing import SHAPES, Block, Group, Listing, unusable
from .tag_arrays import names_in, tagged_listing

_log = getLogger("threefold")
# Format -> a pattern for each count of elements in a file, and the base that it is written in.
_COUNTS = {
    "su2": (rb"(?m)^\s*(?:NELEM|MARKER_ELEMS)\s*=\s*(\d+)", 10),
    "tecplot": (rb"(?i)[\s,](?:E|ELEMENTS)\s*=\s*(\d+)", 10),
    "ansys": (rb"\(1[23]\s*\(0\s+1\s+(\w+)", 16),
}
# Format -> a pattern for each element, where a file states no count.
_ELEMENT_LINES = {"flac3d": rb"(?mi)^\s*(?:Z|F|ZONE|FACE)\s+[A-Z]\d\s"}
# meshio says that it drops SU2's names, which is not true once `_name_su2_markers` has run.
_MENDED = "does not support tags of string type"
# Format -> a pattern for what meshio would misread, and the cause.
_MISREAD = {
    "su2": (rb"NZONE\s*=\s*(?!1\s)\d", "has several zones; save the one to use by itself"),
    "tecplot": (
        rb"(?ims)^\s*ZONE\b.*^\s*ZONE\b",
        "has several zones; save the one to use by itself",
    ),
    "cgns": (
        rb"CGNSLibraryVersion",
        "is standard CGNS, which threefold does not read; save it as .msh, .vtu or .exo",
    ),
    "ansys": (
        rb"\(12\s*\([1-9a-f]\w*(?:\s+\w+){3}\s+(?:0\s*\)|\w+\s*\)\s*\))",
        "gives its cells only by their faces, as Fluent does; save it in another format",
    ),
}


def formats_of(path: Path) -> list[str]:
    """Returns meshio's names for the formats that a file's ending may stand for."""
    suffixes = ("".join(path.suffixes[-count:]).lower() for count in (1, 2))
    names = [name for suffix in suffixes for name in meshio.extension_to_filetypes.get(suffix, [])]
    return [name for name in dict.fromkeys(names) if name != "svg"]


def data_files(path: Path) -> list[Path]:
    """Lists the other files that meshio reads with this one."""
    formats = formats_of(path)
    if "tetgen" in formats:
        return [path.with_suffix(".node" if path.suffix == ".ele" else ".ele")]
    if "dolfin-xml" in formats:
        return sorted(p for p in path.parent.glob("*.xml") if p.name.startswith(f"{path.stem}_"))
    return []


def list_with_meshio(path: Path) -> Listing:
    file_format = formats_of(path)[0]
    if file_format in _MISREAD and re.search(_MISREAD[file_format][0], path.read_bytes()):
        raise InputError(f"{path}: {_MISREAD[file_format][1]}")
    with _passing_on_warnings(path):
        # meshio.read would print its errors and end the process.
        mesh = reader_map[file_format](str(path))
    if file_format == "su2":
        _name_su2_markers(path, mesh)
    blocks = [_block(path, block) for block in mesh.cells]
    stated = _stated_elements(path, file_format)
    names = names_in(mesh.field_data)
    listing = tagged_listing(mesh.points, blocks, _cell_arrays(mesh), stated, names)
    return replace(listing, groups=[*listing.groups, *_sets(mesh, file_format)])


@contextlib.contextmanager
def _passing_on_warnings(path: Path) -> Iterator[None]:
    """Logs each of meshio's warnings once. It would print them, wrapped and coloured."""
    printed = io.StringIO()
    try:
        with contextlib.redirect_stderr(printed), contextlib.redirect_stdout(printed):
            yield
    finally:
        text = " ".join(re.sub(r"\x1b\[[\d;]*m", "", printed.getvalue()).split())
        for warning in dict.fromkeys(map(str.strip, text.split("Warning:"))):
            if warning and _MENDED not in warning:
                _log.warning("%s: meshio warns: %s", path, warning)


def _stated_elements(path: Path, file_format: str) -> int | None:
    """Counts a file's elements without meshio, or returns None if its format does not tell."""
    counts = []
    if file_format in _COUNTS:
        pattern, base = _COUNTS[file_format]
        counts = [int(count, base) for count in re.findall(pattern, path.read_bytes())]
    elif file_format in _ELEMENT_LINES:
        counts = [1 for _ in re.finditer(_ELEMENT_LINES[file_format], path.read_bytes())]
    elif file_format == "cgns":
        with h5py.File(path, "r") as file:
            names: list[str] = []
            file.visit(names.append)
            ranges = [file[name][()] for name in names if name.endswith("ElementRange/ data")]
        counts = [int(last - first + 1) for first, last in ranges]
    return sum(counts) if counts else None


def _name_su2_markers(path: Path, mesh: meshio.Mesh) -> None:
    """Restores the names of SU2's markers, which meshio replaces by numbers."""
    number = 0
    for name in re.findall(r"MARKER_TAG\s*=\s*(.*\S)", path.read_text(errors="replace")):
        number = int(name) if name.isdecimal() else number + 1
        mesh.field_data[name] = [number, mesh.points.shape[1] - 1]


def _block(path: Path, block: meshio.CellBlock) -> Block:
    if (kind := block.type.rstrip("0123456789")) not in SHAPES:
        raise unusable(path, f"{kind} cells")
    return Block(kind, np.asarray(block.data, dtype=int))


def _cell_arrays(mesh: meshio.Mesh) -> dict[str, np.ndarray]:
    """Returns the numeric cell data, each as (element, component) through all the blocks."""
    arrays = {}
    for name, parts in mesh.cell_data.items():
        rows = [np.reshape(part, (len(part), -1)) for part in parts if len(part)]
        if rows and rows[0].dtype.kind in "biuf":
            arrays[name] = np.concatenate(rows)
    return arrays


def _sets(mesh: meshio.Mesh, file_format: str) -> Iterator[Group]:
    """Yields a group for each of meshio's cell sets."""
    starts = np.cumsum([0, *map(len, mesh.cells)])
    if file_format == "flac3d":
        # Its reader counts a set's members through all the blocks, and the others within each.
        starts[:] = 0
    for name, parts in mesh.cell_sets.items():
        pairs = zip(starts, parts, strict=False)
        rows = [start + np.asarray(part, dtype=int) for start, part in pairs if part is not None]
        yield Group(name, None, np.concatenate([np.empty(0, dtype=int), *rows]))
