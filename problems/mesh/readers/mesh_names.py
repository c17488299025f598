"""Turns a listing's groups into the tags of regions and boundaries."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, count

import numpy as np

from threefold.problems.mesh.triangulation import Sides

from .mesh_listing import Block, Group, Listing, element_count, numbered_blocks
from .splitting import repeats_a_node


class FacetMatch:
    """Finds a listing's facets among the sides of a mesh's cells.

    `vertices` gives the mesh's vertex for each of the listing's nodes, or -1.
    """

    def __init__(self, blocks: Sequence[Block], vertices: np.ndarray, sides: Sides) -> None:
        dimension = sides.vertices.shape[1]
        pieces, owners = [np.empty((0, dimension), dtype=int)], [np.empty(0, dtype=int)]
        needed = np.zeros(element_count(blocks), dtype=int)
        for block, elements in numbered_blocks(blocks):
            if block.dimension != dimension - 1:
                continue
            # A quadrilateral may have been cut either way, so all four triangles are looked for.
            for local in combinations(range(block.corners.shape[1]), dimension):
                proper = ~repeats_a_node(block.corners[:, local])
                pieces.append(vertices[block.corners[:, local][proper]])
                owners.append(elements[proper])
                needed[elements[proper]] += 1
        found = sides.find(np.concatenate(pieces))
        # Side `self.sides[i]` of the mesh is covered by the listing's element `self.elements[i]`.
        self.elements, self.sides = np.concatenate(owners)[found >= 0], found[found >= 0]
        counts = np.bincount(self.elements, minlength=len(needed))
        self.strays = np.flatnonzero(counts < needed.clip(max=2))  # facets that are no cell's side


def translated_groups(listing: Listing, elements: np.ndarray, targets: np.ndarray) -> list[Group]:
    """Translates the listing's groups from its elements to a mesh's cells or facets.

    `targets[i]` stands for `elements[i]`, and groups that have none of `elements` are dropped. A
    target of -1 is left out, but its group stays.
    """
    member, groups = np.zeros(element_count(listing.blocks), dtype=bool), []
    for group in listing.groups:
        member[group.members] = True
        if len(found := targets[member[elements]]):
            groups.append(Group(group.name, group.number, found[found >= 0]))
        member[group.members] = False
    return groups


def name_of(group: Group) -> str:
    """Returns a group's name or, if it has none, its number as text."""
    return group.name or str(group.number)


def assign_tags(
    groups: Iterable[Group], taken: Mapping[str, int]
) -> tuple[dict[str, int], dict[int, np.ndarray]]:
    """Gives each group a tag, and returns the tags by name and the members by tag.

    Groups with the same name are merged. A name in `taken` keeps that tag. Any other gets its
    group's number, if that is free.
    """
    members: dict[str, list[np.ndarray]] = {}
    preferred: dict[str, int] = {}
    for group in groups:
        name = name_of(group)
        members.setdefault(name, []).append(group.members)
        number = int(name) if group.number is None and name.isdecimal() else group.number
        if number is not None and 0 <= number < 2**30 and name not in taken:
            preferred.setdefault(name, number)
    owners = {number: name for name, number in (*preferred.items(), *taken.items())}
    free = (number for number in count(1) if number not in owners)
    granted = {name: number for number, name in owners.items()}
    tags = {name: granted[name] if name in granted else next(free) for name in members}
    tags = dict(sorted(tags.items(), key=lambda item: item[1]))
    return tags, {tag: _union(members[name]) for name, tag in tags.items()}


def _union(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Merges arrays of indices. On a large region, this is many times faster than `np.unique`."""
    members = np.sort(np.concatenate(parts))
    return members[np.diff(members, prepend=-1) > 0]
