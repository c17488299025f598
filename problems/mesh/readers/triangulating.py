"""Makes a file's listing into a checked mesh of simplices, with its names and cell data."""

from logging import getLogger
from pathlib import Path

import numpy as np

from threefold.problems.mesh.mesh_limits import check_cells
from threefold.problems.mesh.triangulation import Sides, Triangulation, row_numbers
from threefold.problems.support.errors import InputError

from .mesh_checks import (
    check_coordinates,
    positively_oriented,
    refuse_folds,
    warn_of_seams,
    without_volume,
)
from .mesh_listing import (
    SIDES,
    Group,
    Listing,
    centroid_text,
    element_count,
    numbered_blocks,
    side_block,
)
from .mesh_names import FacetMatch, assign_tags, name_of, translated_groups
from .splitting import SplitCells, split_cells, with_collapsed_edges_joined

_log = getLogger("threefold")


def triangulate(path: Path, listing: Listing, scale: float) -> Triangulation:
    """Makes a checked mesh of simplices, with its coordinates multiplied by `scale`.

    Other cells are split into triangles or tetrahedra, and curved ones are straightened.
    """
    dimension = _dimension(path, listing)
    listing = with_collapsed_edges_joined(listing, dimension)
    split = split_cells(path, listing, dimension)
    _refuse_lost_cells(path, listing, split, dimension)
    check_cells(path, len(split.cells))
    # A file may list a cell once for each group that it is in.
    cell_of_simplex = row_numbers(np.sort(split.cells))
    distinct = split.cells[np.unique(cell_of_simplex, return_index=True)[1]]
    used = np.flatnonzero(np.bincount(distinct.ravel()))
    vertices = np.full(len(split.points), -1)
    vertices[used] = np.arange(len(used))
    points = np.asarray(split.points[used, :dimension], dtype=float) * scale
    check_coordinates(path, points, dimension)
    cells = positively_oriented(path, points, vertices[distinct])
    sides = Sides(cells)
    refuse_folds(path, points, cells, sides)
    warn_of_seams(path, points, sides.outer)

    match = FacetMatch(listing.blocks, vertices, sides)
    if len(match.strays):
        _log.warning(
            "%s: %d of its facets are not sides of any cell, and are left out, as at %s; "
            "if cells are missing there, put them in a physical group too",
            path,
            len(match.strays),
            centroid_text(_corners_of(listing, match.strays[0])[:, :dimension] * scale),
        )
    boundaries = translated_groups(listing, match.elements, sides.facet_index(match.sides))
    regions = translated_groups(listing, split.elements, cell_of_simplex)
    if not regions and listing.default_region is not None:
        regions = [Group(None, listing.default_region, np.arange(len(cells)))]
    if listing.node_sets:
        spanned = _boundaries_from_node_sets(
            path, listing, vertices, cells, sides, regions, boundaries
        )
        boundaries += spanned
        if listing.node_sets_hide_regions:
            regions = [group for group in regions if all(group.name != s.name for s in spanned)]
    boundary_tags, tagged_facets = assign_tags(boundaries, {})
    region_tags, tagged_cells = assign_tags(regions, {})
    data = {n: _by_cell(v[split.elements], cell_of_simplex) for n, v in listing.data.items()}
    outer, inner = sides.outer_and_inner(tagged_facets)
    return Triangulation(
        points,
        cells,
        outer,
        tagged_cells,
        boundary_tags,
        region_tags,
        {name: values for name, values in data.items() if not np.isnan(values).all()},
        inner_facets=inner,
    )


def _dimension(path: Path, listing: Listing) -> int:
    """Returns the dimension of the listing's cells, and checks that their coordinates suit it."""
    blocks = [block for block in listing.blocks if len(block.nodes)]
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension < 2:
        raise InputError(
            f"{path}: has no cells; in Gmsh, put the domain in a Physical Surface or Volume; "
            "a file of boundary facets goes in mesh.boundaries, or after --boundaries"
        )
    if any(block.nodes.shape != block.corners.shape for block in blocks):
        _log.info("%s: its curved cells are straightened", path)
    used = np.zeros(len(listing.points), dtype=bool)
    for block in blocks:
        if block.dimension == dimension:
            used[block.corners] = True
    check_coordinates(path, listing.points[used], dimension)
    return dimension


def _refuse_lost_cells(path: Path, listing: Listing, split: SplitCells, dimension: int) -> None:
    """Refuses an element that repeats so many nodes that it left no simplex."""
    lost = np.zeros(element_count(listing.blocks), dtype=bool)
    for block, elements in numbered_blocks(listing.blocks):
        lost[elements] = block.dimension == dimension
    lost[split.elements] = False
    if lost.any():
        raise without_volume(path, lost.sum(), _corners_of(listing, lost.argmax())[:, :dimension])


def _corners_of(listing: Listing, element: int | np.integer) -> np.ndarray:
    block, elements = next(e for e in numbered_blocks(listing.blocks) if element <= e[1][-1])
    return listing.points[block.corners[element - elements[0]]]


def _boundaries_from_node_sets(
    path: Path,
    listing: Listing,
    vertices: np.ndarray,
    cells: np.ndarray,
    sides: Sides,
    regions: list[Group],
    boundaries: list[Group],
) -> list[Group]:
    """Makes a boundary of each node set on the boundary, from the faces between its nodes."""
    faces, named = _whole_faces(listing, vertices, sides), set(map(name_of, boundaries))
    spanned, unused = [], []
    for node_set in listing.node_sets:
        name, own = name_of(node_set), vertices[node_set.members]
        own = own[own >= 0]
        namesakes = [cells[group.members] for group in regions if group.name == name]
        if name in named or any(np.isin(each, own).all() for each in namesakes):
            continue
        members = np.flatnonzero(np.isin(faces, own).all(axis=1))
        if len(members) and np.isin(own, sides.outer).all():
            spanned.append(Group(node_set.name, node_set.number, members))
        elif not namesakes and len(np.unique(own)) <= cells.max():
            unused.append(name)
    if unused:
        _log.info(
            "%s: these node sets are left out, as they are not made of boundary facets: %s",
            path,
            ", ".join(unused),
        )
    return spanned


def _whole_faces(listing: Listing, vertices: np.ndarray, sides: Sides) -> np.ndarray:
    """Returns the corners (facet, 4) of the face that each boundary facet is, or is half of.

    A node set that goes round a box's edge has three corners of some faces that are not its own.
    """
    faces = sides.outer[:, [0, 1, -1, -1]]
    on_boundary = np.isin(vertices, sides.outer)
    quads = [
        face[on_boundary[face].all(axis=1)]
        for block, _ in numbered_blocks(listing.blocks)
        if block.dimension == 3
        for face in (block.corners[:, side] for side in SIDES[block.kind] if len(side) == 4)
    ]
    if quads:
        block = side_block(np.concatenate(quads))
        match = FacetMatch([block], vertices, sides)
        outer = sides.outer_index[match.sides]
        faces[outer[outer >= 0]] = vertices[block.nodes[match.elements[outer >= 0]]]
    return faces


def _by_cell(values: np.ndarray, cell_of_simplex: np.ndarray) -> np.ndarray:
    """Gathers data by cell. If a cell is listed twice, the entry that has a value counts."""
    rows = values.reshape(len(values), -1)
    given = ~np.isnan(rows).all(axis=1)
    result = np.full((cell_of_simplex.max() + 1, rows.shape[1]), np.nan)
    result[cell_of_simplex[given]] = rows[given]
    return result[:, 0] if rows.shape[1] == 1 else result
