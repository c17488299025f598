"""The formats that meshio reads, with the names and numbers that each has for its parts."""

import contextlib
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from math import prod
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

from ..errors import InputError
from .mesh_limits import check_bytes, check_cells
from .mesh_listing import SHAPES, Block, Group, Listing, members_by_tag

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


def formats_of(path: Path) -> list[str]:
    suffixes = ("".join(path.suffixes[-count:]).lower() for count in (1, 2))
    names = [name for suffix in suffixes for name in meshio.extension_to_filetypes.get(suffix, [])]
    return [name for name in dict.fromkeys(names) if name != "svg"]


def data_files(path: Path) -> list[Path]:
    """The other files that meshio reads with this one."""
    formats = formats_of(path)
    if "xdmf" in formats:
        items = list(ElementTree.parse(path).iter("DataItem"))
        texts = [(item.get("Format"), (item.text or "").strip()) for item in items]
        files = [path.parent / text.partition(":")[0] for kind, text in texts if kind == "HDF"]
        files += [Path(text) for kind, text in texts if kind == "Binary"]
        return list(dict.fromkeys(files))
    if "tetgen" in formats:
        return [path.with_suffix(".node" if path.suffix == ".ele" else ".ele")]
    if "dolfin-xml" in formats:
        return sorted(p for p in path.parent.glob("*.xml") if p.name.startswith(f"{path.stem}_"))
    return []


def list_with_meshio(path: Path, file_format: str) -> Listing:
    # meshio.read would print its errors and end the process.
    from meshio._helpers import reader_map

    _check_stated_size(path, file_format)
    with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
        meshes = (
            _xdmf_grids(path) if file_format == "xdmf" else [reader_map[file_format](str(path))]
        )
    if file_format == "su2":
        _name_su2_markers(path, meshes[0])
    blocks: list[Block] = []
    groups: list[Group] = []
    data: dict[str, np.ndarray] = {}
    count = sum(len(block) for mesh in meshes for block in mesh.cells)
    for mesh in meshes:
        start = sum(len(block.nodes) for block in blocks)
        own = [_block(path, block) for block in mesh.cells]
        arrays = _cell_arrays(mesh)
        blocks += own
        groups += [Group(g.name, g.number, start + g.elements) for g in _groups(mesh, own, arrays)]
        for name, values in arrays.items():
            if not name.startswith("gmsh:"):
                known = data.setdefault(name, np.full((count, values.shape[1]), np.nan))
                known[start : start + len(values)] = values
    node_sets = {name: np.asarray(nodes, dtype=int) for name, nodes in meshes[0].point_sets.items()}
    return Listing(meshes[0].points, blocks, groups, node_sets, data)


def _check_stated_size(path: Path, file_format: str) -> None:
    """A compressed file can be small, and its mesh huge."""
    if file_format == "vtu":
        check_cells(path, sum(map(int, re.findall(rb'NumberOfCells="\s*(\d+)', path.read_bytes()))))
    elif file_format == "xdmf":
        for item in ElementTree.parse(path).iter("DataItem"):
            check_bytes(path, 8 * prod(map(int, item.get("Dimensions", "").split())))


def _xdmf_grids(path: Path) -> list[meshio.Mesh]:
    """meshio reads one grid. DOLFINx adds one for each set of tags, on the first one's points."""
    root = ElementTree.parse(path).getroot()
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    if len(list(root.iter("Grid"))) == 1 or not grids:
        return [meshio.xdmf.read(path)]
    geometry, meshes = grids[0].find("Geometry"), []
    if geometry is None:
        raise ValueError("its first grid has no geometry")
    for grid in grids:
        own = grid.find("Geometry")
        if (
            own is not None
            and "".join(own.itertext()).split() != "".join(geometry.itertext()).split()
        ):
            raise InputError(f"{path}: has several meshes; save the one to use by itself")
        document = ElementTree.Element("Xdmf")
        single = ElementTree.SubElement(ElementTree.SubElement(document, "Domain"), "Grid")
        single.extend(
            [geometry, *grid.findall("Topology"), *grid.findall("Attribute[@Center='Cell']")]
        )
        if single[1].get("TopologyType") == "PolyLine":
            single[1].set("TopologyType", "Polyline")
        meshes.append(meshio.xdmf.main.XdmfReader(path).read_xdmf3(document))
    return meshes


def _name_su2_markers(path: Path, mesh: meshio.Mesh) -> None:
    """meshio counts named markers, and drops the names."""
    number = 0
    for name in re.findall(r"MARKER_TAG\s*=\s*(.*\S)", path.read_text(errors="replace")):
        number = int(name) if name.isdecimal() else number + 1
        mesh.field_data[name] = [number, mesh.points.shape[1] - 1]


def _block(path: Path, block: meshio.CellBlock) -> Block:
    kind = block.type.rstrip("0123456789").removeprefix("VTK_LAGRANGE_").lower()
    kind = {"quadrilateral": "quad", "curve": "line", "tetrahedron": "tetra"}.get(kind, kind)
    if kind not in SHAPES:
        raise InputError(f"{path}: has {kind} cells; mesh it with triangles or tetrahedra")
    return Block(kind, np.asarray(block.data, dtype=int))


def _cell_arrays(mesh: meshio.Mesh) -> dict[str, np.ndarray]:
    """(element, component), through all the blocks."""
    arrays = {}
    for name, parts in mesh.cell_data.items():
        rows = [np.reshape(part, (len(part), -1)) for part in parts if len(part)]
        if rows and rows[0].dtype.kind in "biuf":
            arrays[name] = np.concatenate(rows)
    return arrays


def _groups(
    mesh: meshio.Mesh, blocks: Sequence[Block], arrays: Mapping[str, np.ndarray]
) -> Iterator[Group]:
    sizes = [len(block.nodes) for block in blocks]
    if families := getattr(mesh, "cell_tags", None):
        # In MED, a family of elements lists the groups that it is in.
        for family, names in families.items():
            members = np.flatnonzero(arrays["cell_tags"] == family)
            yield from (Group(name.strip(), None, members) for name in names)
    elif source := _tag_array(arrays):
        dimensions = np.repeat([block.dimension for block in blocks], sizes)
        yield from _tagged(source, arrays[source][:, 0].astype(int), dimensions, mesh.field_data)
    starts = np.cumsum([0, *sizes])
    for name, parts in mesh.cell_sets.items():
        if not name.startswith("gmsh:"):
            pairs = zip(starts, parts, strict=False)
            rows = [
                start + np.asarray(part, dtype=int) for start, part in pairs if part is not None
            ]
            yield Group(name, None, np.concatenate([np.empty(0, dtype=int), *rows]))


def _tag_array(arrays: Mapping[str, np.ndarray]) -> str | None:
    whole = [n for n, v in arrays.items() if v.shape[1] == 1 and _are_tags(v)]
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


def _tagged(
    source: str, tags: np.ndarray, dimensions: np.ndarray, field_data: Mapping[str, np.ndarray]
) -> Iterator[Group]:
    pairs = {
        name: np.ravel(value) for name, value in field_data.items() if not name.startswith("med:")
    }
    names = {tuple(pair.tolist()): name for name, pair in pairs.items() if len(pair) == 2}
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
