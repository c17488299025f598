"""The process in which Netgen meshes a drawing for `cad_files`."""

import pickle
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from threefold.problems.mesh import curves
from threefold.problems.mesh.mesh_limits import excess
from threefold.problems.mesh.netgen_import import netgen_module
from threefold.problems.support.errors import InputError

from .mesh_listing import Block, Group, Listing, members_by_tag
from .step_units import unit_of

_NO_NAMES = ("", "default", "none")
# Cells in a square or a cube whose side is the size. Small features add to them.
_CELLS_PER_SIZE = {2: 2.3, 3: 5.0}
_DEFAULT_EDGES_ACROSS = 10
_STRAIGHT = 1e-8  # a cell that bends by less than this share of its size


def _meshed(path: Path, size: float | None, refine: int) -> tuple[Listing, np.ndarray, str, float]:
    """Meshes a drawing. Returns the listing, the curved cells, the unit and the size used."""
    occ = netgen_module("occ", f"{path}: meshing a drawing")
    # OpenCascade converts every length to millimetres as it reads, and that is undone here.
    unit, millimetres = unit_of(_whole_text(path))
    shape, dimension = _joined(occ, path, _named(occ, occ.OCCGeometry(str(path)).shape))
    pieces = shape.solids if dimension == 3 else shape.faces
    lower, upper = ([point.x, point.y, point.z] for point in shape.bounding_box)
    diameter = float(np.linalg.norm(np.subtract(upper, lower))) / millimetres
    size = size or float(f"{diameter / _DEFAULT_EDGES_ACROSS:.1g}")
    extent = sum(abs(piece.mass) for piece in pieces) ** (1 / dimension) / millimetres
    across = min(extent / size * 2 ** min(refine, 64), 1e9)
    if too_many := excess(_CELLS_PER_SIZE[dimension] * across**dimension):
        raise InputError(
            f"{path}: size {size:g}{f' with refine {refine:g}' if refine else ''} would make "
            f"{too_many}. The size is in the drawing's unit, before any scale, and the drawing "
            f"is {diameter:.4g} {unit} across"
        )
    mesh = occ.OCCGeometry(shape, dim=dimension).GenerateMesh(
        maxh=min(size, diameter) * millimetres, minedgelen=1e-7 * diameter * millimetres
    )
    cells = mesh.Elements3D() if dimension == 3 else mesh.Elements2D()
    if len(np.unique(cells.NumPy()["index"])) < len(pieces):
        raise InputError(f"{path}: Netgen left some of it empty; repair it, or try another size")
    listing = _listing(mesh, dimension, millimetres)
    return listing, _curved_cells(mesh, len(cells), dimension) / millimetres, unit, size


def _curved_cells(mesh: Any, count: int, dimension: int) -> np.ndarray:
    """The images (cell, node, axis) of a lattice, in the cells that the drawing's faces bend."""
    mesh.Curve(curves.DEGREE)
    nodes = curves.lattice(dimension) / curves.DEGREE
    mesh.CalcElementMapping(nodes, images := np.empty((count, len(nodes), dimension)))
    offsets = abs(curves.offsets_of(images)).max(axis=(1, 2))
    return images[offsets > _STRAIGHT * np.ptp(images, axis=1).max(axis=1)]


def _whole_text(path: Path) -> str:
    """Reads a STEP file, and refuses one that is cut off or in another format."""
    text = path.read_text(encoding="latin-1")
    if "ISO-10303-21" not in text[:2000]:
        raise InputError(f"{path}: not a STEP file")
    if "END-ISO-10303-21" not in text:
        raise InputError(f"{path}: the file is cut off")
    return text


def _named(occ: ModuleType, shape: Any) -> Any:
    """Copies names to an assembly's placed parts. Netgen leaves them on the unplaced ones."""
    unplaced = occ.Vertex(occ.Pnt(0, 0, 0)).location
    for part in (*shape.solids, *shape.faces, *shape.edges):
        if name := part.Located(unplaced).name:
            part.name = name
    return shape


def _joined(occ: ModuleType, path: Path, shape: Any) -> tuple[Any, int]:
    """Glues the solids, or else the faces, where they touch. Also returns their dimension."""
    pieces, dimension = (shape.solids, 3) if len(shape.solids) else (shape.faces, 2)
    if not len(pieces):
        raise InputError(f"{path}: has no solid and no face; export the body itself")
    if dimension == 2:
        places = np.array(
            [tuple(part.p) for part in shape.vertices]
            + [tuple(part.center) for part in (*shape.edges, *pieces)]
        )
        if np.ptp(places[:, 2]) > 1e-7 * np.ptp(places, axis=0).max():
            raise InputError(
                f"{path}: has no solid, and its faces do not lie in the x-y plane; "
                "export solids, or turn it"
            )
        pieces = [face.Move((0, 0, -places[0, 2])) for face in pieces]
    return (occ.Glue(list(pieces)) if len(pieces) > 1 else pieces[0]), dimension


def _listing(mesh: Any, top: int, millimetres: float) -> Listing:
    """Lists a Netgen mesh's cells, whose dimension is `top`, and its facets."""
    by_dimension = {1: mesh.Elements1D, 2: mesh.Elements2D, 3: mesh.Elements3D}
    blocks, groups, start = [], [], 0
    for dimension in (top, top - 1):
        elements, names = by_dimension[dimension]().NumPy(), mesh.GetRegionNames(dim=dimension)
        # Netgen counts from one.
        nodes, numbers = elements["nodes"][:, : dimension + 1] - 1, elements["index"]
        blocks.append(Block(("line", "triangle", "tetra")[dimension - 1], nodes))
        for number, members in members_by_tag(numbers, start + np.arange(len(nodes))).items():
            name = names[number - 1].strip() if number <= len(names) else ""
            groups.append(Group(None if name.lower() in _NO_NAMES else name, number, members))
        start += len(nodes)
    return Listing(np.array(mesh.Coordinates()) / millimetres, blocks, groups)


def _answer() -> object:
    """Meshes the drawing that standard input asks for. Bad input is returned, not raised."""
    try:
        return _meshed(*pickle.load(sys.stdin.buffer))
    except InputError as error:
        return error


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(_answer()))
