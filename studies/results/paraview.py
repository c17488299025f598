"""ParaView files: every rank writes its own cells, and solution.pvd lists them by time."""

from collections.abc import Sequence
from math import prod
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

from threefold.problems.declaration.snapshot import Snapshot
from threefold.problems.support.parallel import on_every_rank, on_root
from threefold.solvers.storage.files import replacing

from .presentation import PLAIN, Presentation


def write_fields(
    folder: Path,
    index: int | str,
    snapshots: Sequence[Snapshot],
    presentation: Presentation = PLAIN,
) -> str:
    """Writes solution number `index`, and gives its file's path within `folder`. Collective.

    There is a snapshot for each part. Fields are given at each cell's own vertices, which keeps
    their jumps. A field is zero in the parts that lack it, since NaN would spoil ParaView's sums,
    integrals and streamlines. Fields that continue each other are also written as one. Cells that
    are absent are left out.
    """
    comm, stem = snapshots[0].mesh.comm, f"solution_{index}"
    pieces = [f"{stem}_{rank}.vtu" if comm.size > 1 else f"{stem}.vtu" for rank in range(comm.size)]
    corners = np.concatenate([snapshot.corners[snapshot.present] for snapshot in snapshots])
    occupied = comm.allgather(len(corners) > 0)
    shapes = {name: shape for snapshot in snapshots for name, shape in snapshot.shapes.items()}
    fields = {
        name: np.concatenate([_point_data(snapshot, name, shape) for snapshot in snapshots])
        for name, shape in shapes.items()
    }
    if len(snapshots) > 1:
        for whole, names in presentation.joined.items():
            fields[whole] = np.sum([fields[name] for name in names], axis=0)
        vertices = [snapshot.corners[:, :, 0].size for snapshot in snapshots]
        fields["subdomain"] = np.repeat(np.arange(len(snapshots), dtype=float), vertices)

    def write_piece() -> None:
        (folder / "solution").mkdir(exist_ok=True)
        if not occupied[comm.rank]:
            return
        points = _in_three_dimensions(corners)
        cells = np.arange(len(points), dtype=np.int32).reshape(len(corners), -1)
        inverted = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
        cells[inverted, :2] = cells[inverted, 1::-1]
        kind = "triangle" if corners.shape[2] == 2 else "tetra"
        with replacing(folder / "solution" / pieces[comm.rank]) as draft:
            meshio.vtu.write(draft, meshio.Mesh(points, {kind: cells}, fields), compression=None)

    on_every_rank(comm, write_piece)
    if comm.size == 1:
        return f"solution/{stem}.vtu"
    written = [piece for piece, has_cells in zip(pieces, occupied, strict=True) if has_cells]
    on_root(comm, lambda: _write_index(folder / "solution" / f"{stem}.pvtu", fields, written))
    return f"solution/{stem}.pvtu"


def _point_data(snapshot: Snapshot, name: str, shape: tuple[int, ...]) -> np.ndarray:
    """One part's values of a field, with the zz entry that a tensor has in plane strain or flow."""
    if name not in snapshot.shapes:
        return _in_three_dimensions(np.zeros((*snapshot.corners.shape[:2], *shape)))
    values = _in_three_dimensions(snapshot.at_vertices(name)[snapshot.present])
    if entry := snapshot.out_of_plane.get(name):
        values[:, -1] = snapshot.at_vertices(entry)[snapshot.present].ravel()
    return values


def remove_fields(folder: Path) -> None:
    """Removes every saved time, with the profiles that are kept beside it. For rank 0 alone."""
    write_series(folder, [])
    for path in (folder / "solution").glob("solution_*"):
        path.unlink()


def write_series(folder: Path, files: Sequence[tuple[float, str]], name: str = "solution") -> None:
    """Writes the .pvd file, which lists each time and its file. For rank 0 alone."""
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for time, file in files:
        ElementTree.SubElement(collection, "DataSet", timestep=str(time), file=file)
    _write_xml(folder / f"{name}.pvd", root)


def _in_three_dimensions(values: np.ndarray) -> np.ndarray:
    """Pads values (cell, vertex, *shape) to one row per vertex, of 1, 3 or 9 components.

    A user's field that is too large to be a vector or a tensor in space keeps its own components.
    """
    shape = values.shape[2:]
    if not shape:
        return values.ravel()
    if max(shape) <= 3:
        values = np.pad(values, [(0, 0), (0, 0), *((0, 3 - length) for length in shape)])
    return values.reshape(-1, prod(values.shape[2:]))


def _write_index(path: Path, fields: dict[str, np.ndarray], pieces: Sequence[str]) -> None:
    """Writes the .pvtu file that lists the ranks' pieces."""
    root = ElementTree.Element("VTKFile", type="PUnstructuredGrid", version="0.1")
    grid = ElementTree.SubElement(root, "PUnstructuredGrid", GhostLevel="0")
    points = ElementTree.SubElement(grid, "PPoints")
    ElementTree.SubElement(points, "PDataArray", type="Float64", NumberOfComponents="3")
    data = ElementTree.SubElement(grid, "PPointData")
    for name, values in fields.items():
        count = str(values.shape[1] if values.ndim > 1 else 1)
        ElementTree.SubElement(
            data, "PDataArray", type="Float64", Name=name, NumberOfComponents=count
        )
    for piece in pieces:
        ElementTree.SubElement(grid, "Piece", Source=piece)
    _write_xml(path, root)


def _write_xml(path: Path, root: ElementTree.Element) -> None:
    ElementTree.indent(root)
    with replacing(path) as draft:
        ElementTree.ElementTree(root).write(draft, encoding="utf-8", xml_declaration=True)
