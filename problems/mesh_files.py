"""Reads Gmsh files, with the names of their boundaries and regions."""

import contextlib
import io
from collections import defaultdict
from itertools import combinations
from logging import getLogger
from pathlib import Path

import meshio
import numpy as np

from .errors import InputError
from .triangulation import Triangulation

_log = getLogger("threefold")
_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4}


def read_gmsh(path: Path, scale: float = 1.0) -> Triangulation:
    """Quadrilaterals are split in two, and curved cells are straightened."""
    mesh = _parse(path)
    dimension = max((block.dim for block in mesh.cells), default=0)
    if dimension < 2:
        raise InputError(
            f"{path}: has no cells; in Gmsh, put the domain in a Physical Surface or Volume"
        )
    points = _coordinates(path, mesh.points, dimension) * scale
    if any(len(block.data) and block.type not in _CORNERS for block in mesh.cells):
        _notice_or_refuse_types(path, mesh)

    listed, groups = _simplices(mesh, dimension, points)
    # Format 2.2 lists a cell once for each group that it is in.
    _, first, cell_of_listed = np.unique(
        np.sort(listed), axis=0, return_index=True, return_inverse=True
    )
    used, cells = np.unique(listed[first], return_inverse=True)
    cells = _positively_oriented(path, points[used], cells.reshape(len(first), -1))
    renumbered = np.full(len(points), -1)
    renumbered[used] = np.arange(len(used))

    facets, facet_groups = _simplices(mesh, dimension - 1, points)
    facets = np.sort(renumbered[facets])
    exterior = _is_exterior(path, cells, facets)
    tagged_facets = {tag: facets[rows[exterior[rows]]] for tag, rows in facet_groups.items()}
    return Triangulation(
        points[used],
        cells,
        {tag: members for tag, members in tagged_facets.items() if len(members)},
        {tag: cell_of_listed.ravel()[rows] for tag, rows in groups.items()},
        # A group inside the domain keeps its name, so that a condition on it can be refused.
        _names(mesh, dimension - 1, list(facet_groups)),
        _names(mesh, dimension, list(groups)),
        {
            name: np.concatenate(
                [
                    np.asarray(values, dtype=float)
                    for block, values in zip(mesh.cells, blocks, strict=True)
                    if block.dim == dimension
                    for _ in range(2 if _kind(block) == "quad" else 1)
                ]
            )[first]
            for name, blocks in mesh.cell_data.items()
            if not name.startswith("gmsh:")
        },
    )


def _parse(path: Path) -> meshio.Mesh:
    if path.suffix.lower() != ".msh":
        raise InputError(f"{path}: only Gmsh files (.msh) can be read")
    content = path.read_bytes()
    if b"$MeshFormat" not in content[:1000]:
        raise InputError(f"{path}: not a Gmsh file of format 2.2 or 4.1")
    if b"$EndElements" not in content:
        raise InputError(f"{path}: the file is cut off before the end of its elements")
    if b"$Periodic" in content:
        raise InputError(f"{path}: periodic meshes are not supported")
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            return meshio.gmsh.read(path)
    except Exception as error:  # meshio lets whatever its parser hits come through
        raise InputError(
            f"{path}: cannot be read as Gmsh 2.2 or 4.1 ({type(error).__name__}: {error})"
        ) from error


def _kind(block: meshio.CellBlock) -> str:
    return block.type.rstrip("0123456789")


def _notice_or_refuse_types(path: Path, mesh: meshio.Mesh) -> None:
    if others := sorted({_kind(block) for block in mesh.cells} - set(_CORNERS)):
        raise InputError(f"{path}: has {' and '.join(others)} cells; mesh it with tetrahedra")
    _log.info("%s: its curved cells are straightened", path)


def _coordinates(path: Path, points: np.ndarray, dimension: int) -> np.ndarray:
    if not np.isfinite(points).all():
        raise InputError(f"{path}: has coordinates that are not finite")
    extent = np.ptp(points, axis=0)
    if extent[dimension:].sum() > 1e-9 * extent.max():
        raise InputError(
            f"{path}: its surface does not lie in the x-y plane; if it bounds a volume, "
            "put that in a Physical Volume and mesh it in 3D"
        )
    return points[:, :dimension]


def _simplices(
    mesh: meshio.Mesh, dimension: int, points: np.ndarray
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """The elements of one dimension, and the rows of those in each physical group."""
    elements, count = [np.empty((0, dimension + 1), dtype=int)], 0
    groups: dict[int, list[np.ndarray]] = defaultdict(list)
    for index, block in enumerate(mesh.cells):
        if block.dim != dimension:
            continue
        corners = block.data[:, : _CORNERS[_kind(block)]]
        pieces = _halves(corners, points) if _kind(block) == "quad" else [corners]
        for piece in pieces:
            for tag, rows in _members(mesh, index).items():
                groups[tag].append(count + rows)
            elements.append(piece)
            count += len(piece)
    return np.concatenate(elements), {tag: np.concatenate(groups[tag]) for tag in sorted(groups)}


def _halves(quads: np.ndarray, points: np.ndarray) -> list[np.ndarray]:
    """Cut along the diagonal from the widest angle, which lies inside even a concave cell."""
    before, after = (points[np.roll(quads, shift, axis=1)] - points[quads] for shift in (1, -1))
    sines = after[..., 0] * before[..., 1] - after[..., 1] * before[..., 0]
    sines *= np.sign(sines.sum(axis=1, keepdims=True))
    angles = np.arctan2(sines, np.sum(before * after, axis=2)) % (2 * np.pi)
    turned = np.take_along_axis(quads, (angles.round(8).argmax(axis=1)[:, None] + range(4)) % 4, 1)
    return [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]


def _members(mesh: meshio.Mesh, index: int) -> dict[int, np.ndarray]:
    """Physical tag -> rows of one block. Only the sets show a second group in format 4.1."""
    tags = mesh.cell_data.get("gmsh:physical")
    members = {}
    if tags is not None:
        members = {int(tag): np.flatnonzero(tags[index] == tag) for tag in np.unique(tags[index])}
    for name, (tag, dimension) in mesh.field_data.items():
        rows = mesh.cell_sets[name][index] if name in mesh.cell_sets else None
        if dimension == mesh.cells[index].dim and rows is not None and len(rows):
            members[int(tag)] = rows.astype(int)
    members.pop(0, None)
    return members


def _names(mesh: meshio.Mesh, dimension: int, tags: list[int]) -> dict[str, int]:
    named = {int(tag): name for name, (tag, dim) in mesh.field_data.items() if dim == dimension}
    return {named.get(tag, str(tag)): tag for tag in tags}


def _positively_oriented(path: Path, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    volumes = np.linalg.det(edges)
    flat = abs(volumes) <= 1e-13 * np.linalg.norm(edges, axis=2).prod(axis=1)
    if flat.any():
        place = points[cells[flat.argmax()]].mean(axis=0).tolist()
        raise InputError(
            f"{path}: {flat.sum()} of its cells have no volume, one of them at {place}"
        )
    # PETSc's reference tetrahedron is left-handed.
    turn = (volumes < 0) == (points.shape[1] == 2)
    cells[turn, :2] = cells[turn, 1::-1]
    return cells


def _is_exterior(path: Path, cells: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Whether each of `facets`, whose vertices are sorted, belongs to exactly one cell."""
    corners = cells.shape[1]
    sides = np.sort(cells)[:, list(combinations(range(corners), corners - 1))]
    sides = sides.reshape(-1, corners - 1)
    _, which = np.unique(np.concatenate([facets, sides]), axis=0, return_inverse=True)
    which = which.ravel()
    cell_counts = np.bincount(which[len(facets) :], minlength=which.max() + 1)
    if cell_counts.max() > 2:
        raise InputError(f"{path}: some of its cells overlap")
    return cell_counts[which[: len(facets)]] == 1
