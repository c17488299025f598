"""Regions and boundaries of the formats that number them in an array of cell data."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from .mesh_listing import Block, Group, Listing, members_by_tag

# Cell data that numbers regions and boundaries, by the tools' names for it; the first found counts.
_TAGS = (
    "gmsh:physical",
    "medit:ref",
    "su2:tag",
    "netgen:index",
    "tetgen:ref",
    "ugrid:ref",
    "nastran:ref",
    "avsucd:material",
    "cellentityids",
    "materialids",
    "name_to_read",
)
_LIKELY_TAGS = re.compile(
    r"region|material|domain|physical|marker|tag|label|zone|boundar|facet", re.I
)
_NEVER_TAGS = re.compile(r"gmsh:geometrical|vtk|.*(global|original|bulk_|partition|rank)", re.I)
_MOST_GUESSED_TAGS = 1000
Names = Mapping[tuple[int, int], str]  # (tag, dimension) -> name


def tagged_listing(
    points: np.ndarray,
    blocks: Sequence[Block],
    arrays: Mapping[str, np.ndarray],
    stated_elements: int | None,
    names: Names | None = None,
) -> Listing:
    """Makes a listing whose groups come from the one of `arrays` that looks like tags.

    The arrays are (element, component), and also become the listing's cell data.
    """
    groups = []
    if source := _tag_array(arrays):
        dimensions = np.repeat([b.dimension for b in blocks], [len(b.nodes) for b in blocks])
        groups = list(_tagged(source, arrays[source][:, 0].astype(int), dimensions, names or {}))
    data = {n: v.astype(float) for n, v in arrays.items() if not n.startswith("gmsh:")}
    return Listing(
        points, blocks, groups, data=data, stated_elements=stated_elements, default_region=0
    )


def names_in(field_data: Mapping[str, np.ndarray]) -> Names:
    """Reads the names of tags, which meshio keeps as arrays of a tag and its dimension."""
    pairs = {name: np.ravel(value).tolist() for name, value in field_data.items()}
    return {tuple(pair): name for name, pair in pairs.items() if len(pair) == 2}


def _tag_array(arrays: Mapping[str, np.ndarray]) -> str | None:
    """Names the array that holds the tags: a known one, or else the likeliest of integers."""
    whole = [n for n, v in arrays.items() if v.shape[1] == 1 and len(v) and _are_tags(v)]
    for known in _TAGS:
        if matches := [name for name in whole if name.lower() == known]:
            return matches[0]
    guesses = [
        name
        for name in whole
        if (arrays[name].dtype.kind in "iu" or _LIKELY_TAGS.search(name))
        and not _NEVER_TAGS.match(name)
        and len(np.unique(arrays[name])) <= _MOST_GUESSED_TAGS
    ]
    return min(guesses, key=lambda name: not _LIKELY_TAGS.search(name), default=None)


def _are_tags(values: np.ndarray) -> bool:
    return bool(((values == np.round(values)) & (abs(values) < 2**31)).all())


def _tagged(source: str, tags: np.ndarray, dimensions: np.ndarray, names: Names) -> Iterator[Group]:
    """Yields a group for each tag in each dimension. `source` is the name of the tags' array."""
    # Where a format has no sets, meshio numbers them from 0, in an array named a-b-c.
    sets = source.split("-")
    if len(sets) < 2 or tags.max() != len(sets) - 1 or re.fullmatch("ids?|tags?", sets[-1], re.I):
        sets = []
    for dimension in np.unique(dimensions).tolist():
        elements = np.flatnonzero(dimensions == dimension)
        members = members_by_tag(tags[elements], elements)
        # Gmsh writes 0 or -1 for no group. Others have a group 0, if it is one of several.
        members.pop(-1, None)
        if not sets and (source == "gmsh:physical" or len(members) == 1):
            members.pop(0, None)
        for tag, own in members.items():
            yield Group(
                sets[tag] if 0 <= tag < len(sets) else names.get((tag, dimension)), tag, own
            )
