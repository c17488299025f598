"""Names a mesh's boundaries from other files, which hold facets and have nodes of their own."""

from collections.abc import Sequence
from dataclasses import replace
from logging import getLogger
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from threefold.problems.mesh.triangulation import Sides, Triangulation
from threefold.problems.support.errors import InputError

from .mesh_checks import position_numbers
from .mesh_files import list_mesh_file
from .mesh_listing import Block, Group, Listing, centroid_text, numbered_blocks
from .mesh_names import FacetMatch, assign_tags, name_of, translated_groups

_log = getLogger("threefold")
# How far a node may lie from its vertex, as a share of the distance to the next vertex.
# That leaves room for coordinates that were rounded as they were saved.
_NEAR = 0.01


def with_boundary_files(
    mesh: Triangulation, paths: Sequence[Path], scale: float = 1.0
) -> Triangulation:
    """Returns the mesh with the boundaries that these files name, beside its own.

    Facets are matched by position, once `scale` has multiplied the files' coordinates.
    """
    if not paths:
        return mesh
    sides = Sides(mesh.cells)
    # The two faces of a crack lie at one place, so a facet there stands for both.
    places = position_numbers(mesh.points)
    sides_by_place = Sides(places[mesh.cells])
    tree = KDTree(mesh.points[np.unique(places, return_index=True)[1]])

    none = np.empty((0, mesh.points.shape[1]), dtype=int)
    groups = []
    for name, tag in mesh.boundaries.items():
        own = np.concatenate(
            [kind.get(tag, none) for kind in (mesh.tagged_facets, mesh.inner_facets)]
        )
        groups.append(Group(name, tag, sides.facet_index(sides.find(own))))
    for path in paths:
        listing = list_mesh_file(path)
        match = _matched(path, listing, scale, tree, sides_by_place)
        earlier = list(groups)
        for group in _groups(path, listing, match.elements, sides_by_place.numbers[match.sides]):
            covered = np.flatnonzero(np.isin(sides_by_place.numbers, group.members))
            groups.append(replace(group, members=np.unique(sides.facet_index(covered))))
        _warn_of_shared_names(path, earlier, groups[len(earlier) :])
    tags, tagged = assign_tags(groups, mesh.boundaries)
    outer, inner = sides.outer_and_inner(tagged)
    return replace(mesh, boundaries=tags, tagged_facets=outer, inner_facets=inner)


def _matched(path: Path, listing: Listing, scale: float, tree: KDTree, sides: Sides) -> FacetMatch:
    """Matches a file's facets to `sides`, or refuses it. `tree` holds the mesh's vertices."""
    dimension = tree.m
    blocks = [block for block, _ in numbered_blocks(listing.blocks)]
    corners = [block.corners.ravel() for block in blocks if block.dimension == dimension - 1]
    if not corners:
        facets = "lines" if dimension == 2 else "triangles or quadrilaterals"
        raise InputError(f"{path}: has no {facets}, which bound a mesh in {dimension}D")
    nodes = np.unique(np.concatenate(corners))
    points = np.asarray(listing.points[nodes, :dimension], dtype=float) * scale
    if points.shape[1] < dimension or not np.isfinite(points).all():
        raise InputError(f"{path}: its nodes need {dimension} finite coordinates each")
    distances, nearest = tree.query(points, k=2)
    if (astray := distances[:, 0] > _NEAR * distances[:, 1]).any():
        raise InputError(
            f"{path}: {astray.sum():,} of its {len(nodes):,} nodes are not vertices of the mesh, "
            f"as at {centroid_text(points[astray][:1])}; is it a boundary of another mesh?"
        )
    vertices = np.full(len(listing.points), -1)
    vertices[nodes] = nearest[:, 0]
    placed = [Block(block.kind, vertices[block.corners]) for block in blocks]
    match = FacetMatch(placed, np.arange(tree.n), sides)
    if len(match.strays):
        raise InputError(
            f"{path}: {len(match.strays):,} of its facets are not sides of the mesh's cells; "
            "is it a boundary of another mesh?"
        )
    return match


def _groups(path: Path, listing: Listing, elements: np.ndarray, facets: np.ndarray) -> list[Group]:
    """Returns the file's groups of facets. Facets that are in none take the file's name."""
    # OpenGeoSys keeps one boundary in each file. Its MaterialIDs are those of the cells behind.
    of_opengeosys = any(name.startswith("bulk_elem") for name in listing.data)
    groups = [] if of_opengeosys else translated_groups(listing, elements, facets)
    rest = np.setdiff1d(facets, np.concatenate([facets[:0], *(g.members for g in groups)]))
    return [*groups, Group(path.stem, None, rest)] if len(rest) else groups


def _warn_of_shared_names(path: Path, earlier: Sequence[Group], added: Sequence[Group]) -> None:
    known = {name_of(group): group.members for group in earlier}
    for group in added:
        if len(np.setxor1d(known.get(name_of(group), group.members), group.members)):
            _log.warning(
                "%s: another file gives the name '%s' to other facets; they are all one boundary",
                path,
                name_of(group),
            )
