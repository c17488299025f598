"""Salome's MED files, with their groups and their fields on cells.

meshio fails on a family that is in no group, on a name with an accent, on a field that only some
kinds of element have, and on several kinds of second order.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from threefold.problems.mesh.mesh_limits import check_cells
from threefold.problems.support.errors import InputError

from .mesh_listing import Block, Group, Listing, element_count, padded_name, unusable
from .tag_arrays import tagged_listing

_TYPES = {
    "vertex": ("PO1",),
    "line": ("SE2", "SE3", "SE4"),
    "triangle": ("TR3", "TR6", "TR7"),
    "quad": ("QU4", "QU8", "QU9"),
    "tetra": ("TE4", "T10"),
    "pyramid": ("PY5", "P13"),
    "wedge": ("PE6", "P15", "P18"),
    "hexahedron": ("HE8", "H20", "H27"),
}
_KINDS = {name: kind for kind, names in _TYPES.items() for name in names}


def list_med(path: Path) -> Listing:
    with h5py.File(path, "r") as file:
        if len(names := list(file.get("ENS_MAA", ()))) != 1:
            raise InputError(f"{path}: has {len(names)} meshes; save the one to use by itself")
        mesh = file["ENS_MAA"][names[0]]
        step = mesh if "NOE" in mesh else mesh[max(mesh)]
        points = _rows(step["NOE/COO"])
        stated = sum(_count(each) for each in step["MAI"].values())
        check_cells(path, stated)

        blocks: list[Block] = []
        elements, families = {}, []
        for name, group in step["MAI"].items():
            if name not in _KINDS:
                raise unusable(path, f"elements of MED's type {name}")
            start = element_count(blocks)
            blocks.append(Block(_KINDS[name], _rows(group["NOD"]).astype(int) - 1))
            elements[name] = np.arange(start, element_count(blocks))
            families.append(_families_of(group, len(elements[name])))
        tags = np.concatenate(families)
        arrays = {"cell_tags": tags[:, None]} if tags.any() else {}
        listing = tagged_listing(points, blocks, arrays | _fields(file, elements), stated)

        table = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{names[0]}", {})
        groups = _groups(table.get("ELEME", {}), tags)
        node_sets = _groups(table.get("NOEUD", {}), _families_of(step["NOE"], len(points)))
        return replace(listing, groups=groups or listing.groups, node_sets=node_sets)


def _count(elements: h5py.Group) -> int:
    return int(elements["NOD"].attrs["NBR"])


def _rows(dataset: h5py.Dataset) -> np.ndarray:
    """Reads a table as (row, column). MED lists the whole first column, and then the second."""
    return dataset[()].reshape(dataset.attrs["NBR"], -1, order="F")


def _families_of(things: h5py.Group, count: int) -> np.ndarray:
    """Returns the family of each element or node, or 0 where the file gives none."""
    return things["FAM"][()] if "FAM" in things else np.zeros(count, dtype=int)


def _groups(families: Mapping[str, h5py.Group], tags: np.ndarray) -> list[Group]:
    """Collects the groups. Each element or node is in one family, which lists its groups."""
    numbers: dict[str, list[int]] = {}
    for family in families.values():
        for row in family["GRO/NOM"][()] if "GRO" in family else ():
            numbers.setdefault(padded_name(row), []).append(family.attrs["NUM"])
    return [Group(name, None, np.flatnonzero(np.isin(tags, own))) for name, own in numbers.items()]


def _fields(file: h5py.File, elements: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Reads the fields on elements, as (element, component), with NaN where one has no value.

    `elements` has the numbers of the elements of each type.
    """
    count = sum(map(len, elements.values()))
    arrays: dict[str, np.ma.MaskedArray] = {}
    for name, step in _steps(file):
        for support, stored in step.items():
            if (own := elements.get(support.partition(".")[2])) is None:
                continue
            # A profile lists the elements that have a value, if not all do.
            profile = stored.attrs["PFL"].decode()
            if f"PROFILS/{profile}" in file:
                own = own[file[f"PROFILS/{profile}/PFL"][()] - 1]
            values = stored[f"{profile}/CO"][()]
            values = values.reshape(len(own), stored[profile].attrs["NGA"], -1, order="F")
            values = values.reshape(len(own), -1)
            known = arrays.setdefault(
                name, np.ma.masked_all((count, values.shape[1]), values.dtype)
            )
            if known.shape[1] == values.shape[1]:
                known[own] = values
    # A whole field keeps its type, since one of integers may number the regions.
    return {
        name: np.ma.filled(values.astype(float), np.nan) if values.mask.any() else values.data
        for name, values in arrays.items()
    }


def _steps(file: h5py.File) -> Iterator[tuple[str, h5py.Group]]:
    """Yields each field at each of its times, which are added to its name if it has several."""
    for name, steps in file.get("CHA", {}).items():
        for index, step in enumerate(steps[key] for key in sorted(steps)):
            yield name if len(steps) == 1 else f"{name}[{index}] - {step.attrs['PDT']:g}", step
