"""A mesh as a file lists it, in any format, and how that becomes a triangulation."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, count
from logging import getLogger
from pathlib import Path

import numpy as np

from ..errors import InputError
from .mesh_limits import check_cells
from .triangulation import Triangulation, row_numbers, sides_of

_log = getLogger("threefold")
# Kind -> its dimension and its corners.
SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}


@dataclass(frozen=True)
class Block:
    kind: str  # one of SHAPES
    nodes: np.ndarray  # (element, node), corners first

    @property
    def dimension(self) -> int:
        return SHAPES[self.kind][0]

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : SHAPES[self.kind][1]]


@dataclass(frozen=True)
class Group:
    """Its cells are a region, and its facets a boundary. It needs a name or a number."""

    name: str | None
    number: int | None
    elements: np.ndarray


@dataclass(frozen=True)
class Listing:
    """Elements are counted through all the blocks."""

    points: np.ndarray
    blocks: Sequence[Block]
    groups: Sequence[Group] = ()
    node_sets: Mapping[str, np.ndarray] = field(default_factory=dict)
    data: Mapping[str, np.ndarray] = field(default_factory=dict)  # by element; NaN if it has none


def positions(labels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each of `wanted` is among a file's own numbers, which may have gaps; or -1."""
    if not len(labels):
        return np.full(wanted.shape, -1)
    order = np.argsort(labels)
    found = order[np.searchsorted(labels[order], wanted).clip(max=len(labels) - 1)]
    return np.where(labels[found] == wanted, found, -1)


def members_by_tag(tags: np.ndarray, elements: np.ndarray) -> dict[int, np.ndarray]:
    order = np.argsort(tags, kind="stable")
    distinct, starts = np.unique(tags[order], return_index=True)
    return dict(zip(map(int, distinct), np.split(elements[order], starts[1:]), strict=False))


def triangulate(path: Path, listing: Listing, scale: float) -> Triangulation:
    """Quadrilaterals are split in two, and curved cells are straightened."""
    dimension = _checked_dimension(path, listing)
    points = np.asarray(listing.points, dtype=float)
    listed, cell_elements = _simplices(listing, dimension)
    check_cells(path, len(listed))
    # A file may list a cell once for each group that it is in.
    cell_of_listed = row_numbers(np.sort(listed))
    listed = listed[np.unique(cell_of_listed, return_index=True)[1]]
    used = np.flatnonzero(np.bincount(listed.ravel()))
    renumbered = np.full(len(points), -1)
    renumbered[used] = np.arange(len(used))
    points = _coordinates(path, points[used] * scale, dimension)
    cells = _positively_oriented(path, points, renumbered[listed])

    facets, facet_elements = _simplices(listing, dimension - 1)
    outer, outer_of_listed = _outer_facets(path, points, cells, np.sort(renumbered[facets]))
    _notice_seams(path, points, outer)
    regions = _restricted(listing, cell_elements, cell_of_listed)
    boundaries = _restricted(listing, facet_elements, outer_of_listed)
    for name, nodes in listing.node_sets.items():
        vertices = renumbered[nodes][renumbered[nodes] >= 0]
        namesakes = [cells[group.elements] for group in regions if group.name == name]
        members = _spanned(outer, vertices, namesakes)
        if len(members) and all(group.name != name for group in boundaries):
            boundaries.append(Group(name, None, members))
            # Abaqus gives the same name to the cells along it.
            regions = [group for group in regions if group.name != name]

    # A group inside the domain keeps its name, so that a condition on it can be refused.
    boundary_tags, tagged_facets = _numbered(boundaries)
    region_tags, tagged_cells = _numbered(regions)
    data = {n: _by_cell(v[cell_elements], cell_of_listed) for n, v in listing.data.items()}
    return Triangulation(
        points,
        cells,
        {tag: outer[members] for tag, members in tagged_facets.items() if len(members)},
        tagged_cells,
        boundary_tags,
        region_tags,
        {name: values for name, values in data.items() if not np.isnan(values).all()},
    )


def _checked_dimension(path: Path, listing: Listing) -> int:
    blocks = [block for block in listing.blocks if len(block.nodes)]
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension < 2:
        raise InputError(
            f"{path}: has no cells; in Gmsh, put the domain in a Physical Surface or Volume"
        )
    if others := sorted({block.kind for block in blocks if block.dimension == 3} - {"tetra"}):
        raise InputError(f"{path}: has {' and '.join(others)} cells; mesh it with tetrahedra")
    if any(b.nodes.min() < 0 or b.nodes.max() >= len(listing.points) for b in blocks):
        raise InputError(f"{path}: some of its elements have nodes that it does not list")
    if any(block.nodes.shape != block.corners.shape for block in blocks):
        _log.info("%s: its curved cells are straightened", path)
    return dimension


def _coordinates(path: Path, points: np.ndarray, dimension: int) -> np.ndarray:
    if not np.isfinite(points).all():
        raise InputError(f"{path}: has coordinates that are not finite")
    if points.shape[1] < dimension:
        raise InputError(f"{path}: its nodes have too few coordinates for its cells")
    extent = np.ptp(points, axis=0)
    if extent[dimension:].sum() > 1e-9 * extent.max():
        raise InputError(
            f"{path}: its surface does not lie in the x-y plane; if it bounds a volume, "
            "mesh that in 3D (in Gmsh, put it in a Physical Volume)"
        )
    return points[:, :dimension]


def _simplices(listing: Listing, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Those of one dimension, and the element that each is, or is half of."""
    simplices, elements = [np.empty((0, dimension + 1), dtype=int)], [np.empty(0, dtype=int)]
    start = 0
    for block in listing.blocks:
        if block.dimension == dimension and len(block.nodes):
            corners = block.corners.astype(int)
            pieces = _halves(corners, listing.points) if block.kind == "quad" else [corners]
            simplices += pieces
            elements += [start + np.arange(len(corners))] * len(pieces)
        start += len(block.nodes)
    return np.concatenate(simplices), np.concatenate(elements)


def _halves(quads: np.ndarray, points: np.ndarray) -> list[np.ndarray]:
    """Cut along the diagonal from the widest angle, which lies inside even a concave cell."""
    before, after = (points[np.roll(quads, shift, axis=1)] - points[quads] for shift in (1, -1))
    sines = after[..., 0] * before[..., 1] - after[..., 1] * before[..., 0]
    sines *= np.sign(sines.sum(axis=1, keepdims=True))
    angles = np.arctan2(sines, np.sum(before * after, axis=2)) % (2 * np.pi)
    turned = np.take_along_axis(quads, (angles.round(8).argmax(axis=1)[:, None] + range(4)) % 4, 1)
    return [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]


def _positively_oriented(path: Path, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    volumes = np.linalg.det(edges)
    flat = abs(volumes) <= 1e-13 * np.linalg.norm(edges, axis=2).prod(axis=1)
    if flat.any():
        place = _place(points[cells[flat.argmax()]])
        raise InputError(
            f"{path}: {flat.sum()} of its cells have no volume, one of them at {place}"
        )
    # PETSc's reference tetrahedron is left-handed.
    turn = (volumes < 0) == (points.shape[1] == 2)
    cells[turn, :2] = cells[turn, 1::-1]
    return cells


def _outer_facets(
    path: Path, points: np.ndarray, cells: np.ndarray, facets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sides that belong to one cell only, and which of them each of `facets` is, or -1."""
    sides = sides_of(cells).reshape(-1, facets.shape[1])
    numbers = row_numbers(np.concatenate([sides, facets]))
    side_numbers, facet_numbers = numbers[: len(sides)], numbers[len(sides) :]
    cell_counts = np.bincount(side_numbers)
    # Two cells that lie on either side of a facet give it opposite orientations.
    folded = (abs(np.bincount(side_numbers, _orientations(cells).ravel())) > 1) | (cell_counts > 2)
    if folded.any():
        place = _place(points[sides[folded[side_numbers].argmax()]])
        raise InputError(f"{path}: some of its cells are inverted or overlap, as at {place}")
    alone = cell_counts[side_numbers] == 1
    return sides[alone], positions(side_numbers[alone], facet_numbers)


def _orientations(cells: np.ndarray) -> np.ndarray:
    """(cell, side): 1 or -1, for the side with its vertices sorted."""
    corners = range(cells.shape[1])
    swaps = [
        side
        + sum(cells[:, i] > cells[:, j] for i, j in combinations(corners, 2) if side not in (i, j))
        for side in corners
    ]
    return 1 - 2 * (np.column_stack(swaps) % 2)


def _notice_seams(path: Path, points: np.ndarray, outer: np.ndarray) -> None:
    """They may be meant as cracks, but more often the parts were never joined."""
    vertices = points[np.unique(outer)]
    numbers = row_numbers(np.round((vertices - points[0]) / np.ptp(points, axis=0).max(), 10))
    twins = np.bincount(numbers)[numbers] > 1
    if twins.any():
        _log.warning(
            "%s: is not joined at %s, where it has two vertices; both sides are boundaries. "
            "To join parts in Gmsh, use Coherence or BooleanFragments",
            path,
            _place(vertices[twins][:1]),
        )


def _place(corners: np.ndarray) -> str:
    return f"({', '.join(f'{x:.9g}' for x in corners.mean(axis=0))})"


def _restricted(listing: Listing, elements: np.ndarray, targets: np.ndarray) -> list[Group]:
    """The groups that have any of `elements`, with their `targets` in their place."""
    member, groups = np.zeros(sum(len(block.nodes) for block in listing.blocks), dtype=bool), []
    for group in listing.groups:
        member[group.elements] = True
        if len(found := targets[member[elements]]):
            groups.append(Group(group.name, group.number, found[found >= 0]))
        member[group.elements] = False
    return groups


def _spanned(outer: np.ndarray, vertices: np.ndarray, namesakes: list[np.ndarray]) -> np.ndarray:
    """The outer facets between a set's vertices; none if they are those of a region."""
    if not np.isin(vertices, outer).all() or any(np.isin(c, vertices).all() for c in namesakes):
        return np.empty(0, dtype=int)
    return np.flatnonzero(np.isin(outer, vertices).all(axis=1))


def _numbered(groups: Iterable[Group]) -> tuple[dict[str, int], dict[int, np.ndarray]]:
    """Name -> tag, and tag -> members. Groups of one name are one."""
    members: dict[str, list[np.ndarray]] = {}
    wishes: dict[str, int] = {}
    for group in groups:
        name = group.name or str(group.number)
        members.setdefault(name, []).append(group.elements)
        number = int(name) if group.number is None and name.isdecimal() else group.number
        if number is not None and 0 <= number < 2**30:
            wishes.setdefault(name, number)
    owners = {number: name for name, number in wishes.items()}
    free = (number for number in count(1) if number not in owners)
    granted = {name: number for number, name in owners.items()}
    tags = {name: granted[name] if name in granted else next(free) for name in members}
    tags = dict(sorted(tags.items(), key=lambda item: item[1]))
    return tags, {tag: np.unique(np.concatenate(members[name])) for name, tag in tags.items()}


def _by_cell(values: np.ndarray, cell_of_listed: np.ndarray) -> np.ndarray:
    """Of a cell that is listed twice, the listing with a value counts."""
    rows = values.reshape(len(values), -1)
    given = ~np.isnan(rows).all(axis=1)
    result = np.full((cell_of_listed.max() + 1, rows.shape[1]), np.nan)
    result[cell_of_listed[given]] = rows[given]
    return result[:, 0] if rows.shape[1] == 1 else result
