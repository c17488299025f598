"""`threefold mesh`: what a mesh holds, and what a case file may call its parts."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from math import factorial
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array, triu
from scipy.sparse.csgraph import connected_components

from threefold.problems.mesh.readers.boundary_files import with_boundary_files
from threefold.problems.mesh.readers.cad_files import is_drawing, mesh_drawing
from threefold.problems.mesh.readers.mesh_files import read_mesh_file
from threefold.problems.mesh.triangulation import (
    Triangulation,
    neighbours_of,
    row_numbers,
    sides_of,
)
from threefold.problems.support.errors import InputError

from .once import print_once

_MEASURES = {1: "length", 2: "area", 3: "volume"}
_POOR = 0.1
_MOST_OVERLAPS_SHOWN = 10


def describe_mesh(path: Path, size: float | None, boundaries: Sequence[Path] = ()) -> None:
    """Prints the summary of a mesh file, or of a drawing meshed at `size`. Collective.

    `boundaries` are further files, which name its facets.
    """
    print_once(lambda: _description(path, size, boundaries))


def _description(path: Path, size: float | None, boundaries: Sequence[Path]) -> str:
    if not is_drawing(path):
        if size:
            raise InputError(f"--size: is for STEP drawings, and {path} is not one")
        mesh = with_boundary_files(read_mesh_file(path), boundaries)
        return "\n".join([str(path), *_lines(mesh)])
    if boundaries:
        raise InputError(f"--boundaries: is for mesh files, and {path} is a drawing")
    drawing = mesh_drawing(path, size)
    title = f"{path}, in {drawing.unit}, meshed with size = {drawing.size:g}"
    return "\n".join([title, *_lines(drawing.mesh)])


def _lines(mesh: Triangulation) -> Iterator[str]:
    """The summary's lines: an overview, and then tables of the regions and the boundaries."""
    dimension, neighbours = mesh.points.shape[1], neighbours_of(mesh.cells)
    yield from _aligned(_overview(mesh, neighbours))

    in_regions = np.zeros(len(mesh.cells), dtype=bool)
    for members in mesh.tagged_cells.values():
        in_regions[members] = True
    regions = {tag: mesh.cells[np.unique(members)] for tag, members in mesh.tagged_cells.items()}
    rows = [["region", "number", "cells", _MEASURES[dimension], "extent"]]
    rows += _parts(mesh.points, mesh.regions, regions, mesh.cells[~in_regions])
    yield from ["", *_aligned(rows), *_overlaps(mesh)]

    outer = sides_of(mesh.cells)[neighbours < 0]
    numbers = row_numbers(np.concatenate([outer, *map(np.sort, mesh.tagged_facets.values())]))
    unnamed = outer[~np.isin(numbers[: len(outer)], numbers[len(outer) :])]
    rows = [["boundary", "number", "facets", _MEASURES[dimension - 1], "extent"]]
    rows += _parts(mesh.points, mesh.boundaries, mesh.tagged_facets, unnamed)
    yield from ["", *_aligned(rows), ""]
    advice = "; a case can select them with `where`" if len(unnamed) else ""
    yield f"{len(unnamed):,} of {len(outer):,} boundary facets have no name{advice}"


def _overlaps(mesh: Triangulation) -> Iterator[str]:
    """Lines that say which regions share cells. There are none if no regions do."""
    names = list(mesh.regions)
    members = [np.unique(mesh.tagged_cells[tag]) for tag in mesh.regions.values()]
    if len(names) < 2:
        return
    cells, owners = np.concatenate(members), np.repeat(range(len(names)), list(map(len, members)))
    membership = coo_array((np.ones(len(cells), dtype=int), (owners, cells))).tocsr()
    shared = triu(membership @ membership.T, k=1, format="coo")
    if not shared.nnz:
        return
    yield from ["", "regions overlap; a case may give each value to only one of two that do:"]
    for pair in np.lexsort([shared.col, shared.row])[:_MOST_OVERLAPS_SHOWN]:
        small, large = sorted((shared.row[pair], shared.col[pair]), key=lambda i: len(members[i]))
        count, one, other = shared.data[pair], names[small], names[large]
        if count == len(members[large]):
            yield f"  {one} and {other} have the same cells"
        elif count == len(members[small]):
            yield f"  {one} lies within {other}"
        else:
            yield f"  {one} and {other} share {count:,} cell{'s' * int(count > 1)}"
    if shared.nnz > _MOST_OVERLAPS_SHOWN:
        yield f"  and {shared.nnz - _MOST_OVERLAPS_SHOWN:,} more pairs"


def _overview(mesh: Triangulation, neighbours: np.ndarray) -> list[list[str]]:
    """Rows of a label and a text, on the mesh's size, quality, pieces and cell data."""
    corners, dimension = mesh.points[mesh.cells], mesh.points.shape[1]
    ends = combinations(range(dimension + 1), 2)
    edges = np.column_stack(
        [np.linalg.norm(corners[:, i] - corners[:, j], axis=1) for i, j in ends]
    )
    volumes = _measures(corners)
    # The mean ratio: the volume against that of the regular simplex with such edges.
    regular = np.sqrt((dimension + 1) / 2**dimension) / factorial(dimension)
    quality = (volumes / regular) ** (2 / dimension) / np.mean(edges**2, axis=1)
    verdict = f"worst {quality.min():.2g}, median {np.median(quality):.2g} (1 is equilateral)"
    if poor := np.sum(quality < _POOR):
        place = ", ".join(f"{x:.7g}" for x in corners[quality.argmin()].mean(axis=0))
        verdict += f"; {poor:,} cells below {_POOR}, the worst at ({place})"
    kind = "triangles" if dimension == 2 else "tetrahedra"
    rows = [
        ["dimension", str(dimension)],
        ["size", f"{len(mesh.cells):,} {kind}, {len(mesh.points):,} vertices"],
        ["bounds", _extent(mesh.points, mesh.points)],
        [_MEASURES[dimension], f"{volumes.sum():.6g}"],
        ["edges", f"{edges.min():.3g} to {edges.max():.3g} long"],
        ["quality", verdict],
    ]
    cell, side = np.nonzero(neighbours >= 0)
    links = coo_array((np.ones(len(cell)), (cell, neighbours[cell, side])), (len(corners),) * 2)
    if (pieces := connected_components(links, directed=False)[0]) > 1:
        rows.append(["pieces", f"{pieces:,}, which share no facet and so do not act on each other"])
    data = [f"{name}: {_range(values)}" for name, values in mesh.cell_data.items()] or ["none"]
    return rows + [["" if index else "cell data", text] for index, text in enumerate(data)]


def _range(values: np.ndarray) -> str:
    """Describes one array of cell data, whose shape is (cell, ...)."""
    columns = values.reshape(len(values), -1)
    given = columns[np.isfinite(columns).all(axis=1)]
    words = [f"{columns.shape[1]} components"] if values.ndim > 1 else []
    if len(given):
        words.append(f"{given.min():.6g} to {given.max():.6g}")
    if len(given) < len(values):
        words.append(f"missing in {len(values) - len(given):,} cells")
    return ", ".join(words)


def _parts(
    points: np.ndarray, tags: Mapping[str, int], parts: Mapping[int, np.ndarray], rest: np.ndarray
) -> Iterator[list[str]]:
    """A row for each named region or boundary, and one for the `rest`, which has no name.

    `tags` takes a name to its number, and `parts` takes that to indices (simplex, vertex).
    """

    def figures(simplices: np.ndarray) -> list[str]:
        corners = points[simplices]
        extent = _extent(corners.reshape(-1, points.shape[1]), points)
        return [f"{len(simplices):,}", f"{_measures(corners).sum():.6g}", extent]

    for name, tag in tags.items():
        inside = ["", "", "inside the mesh, so it can only be a drain"]
        yield [name, str(tag), *(figures(parts[tag]) if tag in parts else inside)]
    if len(rest):
        yield ["(no name)", "", *figures(rest)]


def _measures(corners: np.ndarray) -> np.ndarray:
    """The length, area or volume of each simplex, from its corners (simplex, vertex, axis)."""
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] == edges.shape[2]:
        return abs(np.linalg.det(edges)) / factorial(edges.shape[1])
    spans = edges[:, 0] if edges.shape[1] == 1 else np.cross(edges[:, 0], edges[:, 1]) / 2
    return np.linalg.norm(spans, axis=1)


def _extent(points: np.ndarray, whole: np.ndarray) -> str:
    """Describes the box round some points, to a millionth of the size of the `whole` mesh.

    That keeps the digits that matter in map coordinates.
    """
    decimals = 6 - int(np.floor(np.log10(np.ptp(whole, axis=0).max())))
    spans = []
    for axis, values in zip("xyz", points.T, strict=False):
        low, high = (f"{round(float(x), decimals) + 0:.12g}" for x in (values.min(), values.max()))
        spans.append(f"{axis} = {low}" if low == high else f"{axis} {low} to {high}")
    return ", ".join(spans)


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Lays rows of cells out as lines with aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
