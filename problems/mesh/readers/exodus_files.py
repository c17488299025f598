"""Exodus II, with its element blocks, side sets, node sets and element variables.

meshio reads neither side sets nor the names of blocks, and needs the netCDF4 package. Here SciPy
reads classic netCDF files, and h5py those of netCDF-4, which are HDF5 files.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import netcdf_file

from threefold.problems.mesh.mesh_limits import check_bytes, check_cells
from threefold.problems.support.errors import InputError

from .mesh_listing import (
    SIDES,
    Block,
    Group,
    Listing,
    decoded,
    element_count,
    numbered_blocks,
    padded_name,
    side_block,
    unusable,
    warn_of_partition,
)

# The first three letters of a type of element, which are all that Exodus looks at -> its kind.
_KINDS = {
    **dict.fromkeys(("CIR", "SPH", "NOD"), "vertex"),
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "ROD"), "line"),
    **dict.fromkeys(("QUA", "SHE"), "quad"),
    "TRI": "triangle",
    "TET": "tetra",
    "PYR": "pyramid",
    "WED": "wedge",
    "HEX": "hexahedron",
}


@dataclass(frozen=True)
class _NetCDF:
    """An open netCDF file, whether classic or HDF5."""

    path: Path
    variables: Mapping[str, Any]
    sizes: Mapping[str, int]  # of its dimensions

    def values(self, name: str) -> np.ndarray:
        check_bytes(self.path, 8 * prod(self.variables[name].shape))
        return np.array(self.variables[name][:])

    def indices(self, name: str) -> np.ndarray:
        """Reads a variable of indices, and counts them from 0 where Exodus counts from 1.

        A missing variable is empty, since Exodus leaves out those of an empty set.
        """
        return self.values(name).astype(int) - 1 if name in self.variables else np.empty(0, int)

    def names(self, name: str) -> list[str]:
        return list(map(padded_name, self.values(name))) if name in self.variables else []

    def element_type(self, name: str) -> str:
        variable = self.variables[name]
        text = variable.attrs["elem_type"] if hasattr(variable, "attrs") else variable.elem_type
        return (text if isinstance(text, str) else decoded(text)).strip("\0 ").upper()

    def sets(self, prefix: str, dimension: str) -> Iterator[tuple[int, str | None, int]]:
        """Yields the place in the file, name and number of each block or set of one sort."""
        names, numbers = self.names(f"{prefix}_names"), self.indices(f"{prefix}_prop1") + 1
        for index in range(self.sizes.get(dimension, 0)):
            name = names[index] if index < len(names) else ""
            number = int(numbers[index]) if index < len(numbers) else -1
            yield index + 1, name or None, number if number >= 0 else index + 1


def list_exodus(path: Path) -> Listing:
    with _opened(path) as file:
        if "num_nodes" not in file.sizes:
            raise InputError(f"{path}: is a netCDF file, but holds no Exodus mesh")
        check_cells(path, file.sizes.get("num_elem", 0))
        if file.sizes.get("num_processors", 1) > file.sizes.get("num_procs_file", 1):
            warn_of_partition(path, file.sizes["num_processors"])
        if "coord" in file.variables:
            points = file.values("coord").T
        else:
            axes = "xyz"[: file.sizes["num_dim"]]
            points = np.column_stack([file.values(f"coord{axis}") for axis in axes])

        blocks: list[Block] = []
        groups, types, elements = [], [], {}
        for place, name, number in file.sets("eb", "num_el_blk"):
            if (key := f"connect{place}") in file.variables:
                types.append(file.element_type(key))
                start = element_count(blocks)
                blocks.append(_block(path, types[-1], file.indices(key)))
                elements[place] = np.arange(start, element_count(blocks))
                groups.append(Group(name, number, elements[place]))
        for name, number, sides in _side_sets(file, list(blocks), types):
            start = element_count(blocks)
            blocks += sides
            groups.append(Group(name, number, np.arange(start, element_count(blocks))))
        return Listing(
            points.astype(float),
            blocks,
            groups,
            list(_node_sets(file, len(points))),
            _element_variables(file, elements, element_count(blocks)),
            file.sizes.get("num_elem", 0),
        )


@contextmanager
def _opened(path: Path) -> Iterator[_NetCDF]:
    with path.open("rb") as stream:
        mark = stream.read(4)
    if mark in (b"CDF\x01", b"CDF\x02"):
        with netcdf_file(path, mmap=False) as classic:
            sizes = {name: size or 0 for name, size in classic.dimensions.items()}
            yield _NetCDF(path, classic.variables, sizes)
    elif mark == b"CDF\x05":
        raise InputError(
            f"{path}: is in netCDF's format CDF-5, which threefold does not read; "
            "convert it with nccopy -k netCDF-4"
        )
    elif h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            # netCDF-4 keeps a dimension as a dataset of that length.
            yield _NetCDF(path, file, {n: len(file[n]) for n in file if n.startswith("num_")})
    else:
        raise InputError(f"{path}: is not an Exodus file, which starts as netCDF or HDF5 does")


def _block(path: Path, element_type: str, nodes: np.ndarray) -> Block:
    if element_type[:3] not in _KINDS:
        raise unusable(path, f"{element_type} elements")
    # A shell in a plane is a line.
    line = element_type.startswith("SHE") and nodes.shape[1] < 4
    return Block("line" if line else _KINDS[element_type[:3]], nodes)


def _side_sets(
    file: _NetCDF, blocks: list[Block], types: list[str]
) -> Iterator[tuple[str | None, int, list[Block]]]:
    """Yields the name, the number and the facets of each side set."""
    sets = [
        (name, number, file.indices(f"elem_ss{place}"), file.indices(f"side_ss{place}"))
        for place, name, number in file.sets("ss", "num_side_sets")
    ]
    dimension = max((block.dimension for block in blocks), default=0)
    used = np.concatenate([np.empty(0, dtype=int), *(sides for *_, sides in sets)])
    # The first two sides of a shell are its faces. A triangle with three coordinates is a shell
    # by the standard, but not to libMesh; the sides that are used tell which was meant.
    shell_like = file.sizes["num_dim"] == 3 and len(used) and (used.min() > 1 or used.max() > 2)
    if any(block.kind == "quad" and "SHE" not in t for block, t in zip(blocks, types, strict=True)):
        shell_like = False
    for name, number, elements, sides in sets:
        facets, found = [], 0
        for (block, numbers), element_type in zip(numbered_blocks(blocks), types, strict=True):
            own = (numbers[0] <= elements) & (elements <= numbers[-1])
            corners, own_sides = block.corners[elements[own] - numbers[0]], sides[own]
            if block.dimension < dimension:
                facets.append(Block(block.kind, corners, implied=True))
                found += len(corners)
                continue
            shell = "SHE" in element_type or (block.kind == "triangle" and shell_like)
            for side, local in enumerate(SIDES.get(block.kind, ()), start=2 if shell else 0):
                facets.append(side_block(corners[own_sides == side][:, local]))
                found += len(facets[-1].nodes)
            found += np.sum(own_sides < 2) if shell else 0
        if found != len(elements):
            raise InputError(
                f"{file.path}: its side set {name or number} has sides that do not exist"
            )
        yield name, number, facets


def _node_sets(file: _NetCDF, nodes: int) -> Iterator[Group]:
    # Side sets and node sets are numbered apart, so a number alone may not tell them apart.
    taken = {number for _, _, number in file.sets("ss", "num_side_sets")}
    for place, name, number in file.sets("ns", "num_node_sets"):
        members = file.indices(f"node_ns{place}")
        if ((members < 0) | (members >= nodes)).any():
            raise InputError(
                f"{file.path}: its node set {name or number} has nodes that do not exist"
            )
        if number in taken:
            yield Group(name or f"nodeset_{number}", None, members)
        else:
            yield Group(name, number, members)


def _element_variables(
    file: _NetCDF, elements: Mapping[int, np.ndarray], count: int
) -> dict[str, np.ndarray]:
    """Reads the element variables at the last time.

    `elements` has the numbers of each block's elements, by the block's place in the file.
    """
    names = file.names("name_elem_var")
    data: dict[str, np.ndarray] = {}
    for key in file.variables:
        match = re.fullmatch(r"vals_elem_var(\d+)eb(\d+)", key)
        if match and file.variables[key].shape[0]:
            values = data.setdefault(names[int(match[1]) - 1], np.full(count, np.nan))
            values[elements[int(match[2])]] = file.variables[key][-1]
    return data
