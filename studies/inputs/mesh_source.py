"""A case's [mesh]: a box, a grid, a mesh file, or a drawing to be meshed."""

import hashlib
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import factorial, prod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from threefold.problems.mesh.curves import Curves
from threefold.problems.mesh.locator import PointLocator
from threefold.problems.mesh.mesh_limits import excess
from threefold.problems.mesh.readers.boundary_files import with_boundary_files
from threefold.problems.mesh.readers.cad_files import mesh_drawing
from threefold.problems.mesh.readers.mesh_files import files_of, read_mesh_file
from threefold.problems.mesh.triangulation import Triangulation
from threefold.problems.support.errors import InputError, hint
from threefold.problems.support.parallel import from_root, on_root

from .section import Section, brief
from .systems import systems

if TYPE_CHECKING:
    from threefold.problems.mesh.domain import Domain

_log = logging.getLogger("threefold")
_KINDS = ("file", "geometry", "box", "grid")
_ROUNDING = 1e-9  # of a coordinate, relative to the mesh's size
# The keys that go with one kind of mesh alone -> that kind, and advice for the others.
_COMPANIONS = {
    "size": ("geometry", "to get a finer mesh, refine"),
    "cells": ("box", "to get a finer mesh, refine"),
    "boundaries": ("file", "select its boundaries by name, or with where"),
}


@dataclass(frozen=True)
class MeshSource:
    """A case's mesh, described and checked but not yet built. Building it is collective."""

    build: Callable[[], "Domain"]
    identity: dict[str, Any]  # what a restart compares, with a file's digest for its name
    name: str  # for messages
    arrays: Callable[[], Triangulation] | None = None  # before refinement; for rank 0 alone
    # Builds the mesh without refining it, where `build` would, and says how often that would be.
    coarse: Callable[[], tuple["Domain", int]] | None = None
    curves: Callable[[], Curves | None] = lambda: None  # of a drawing, for refinement to follow
    axisymmetric: bool = False  # whether it is the section of a body of revolution

    def cell_values(self, name: str, points: np.ndarray) -> np.ndarray:
        """Returns the file's cell data at this rank's `points` (point, axis). Collective."""
        comm = MPI.COMM_WORLD
        values = on_root(comm, lambda: self._cell_data(name))
        if values is None:
            comm.send(np.asarray(points), dest=0)
            return comm.recv(source=0)
        for rank in range(1, comm.size):
            comm.send(self._look_up(values, comm.recv(source=rank)), dest=rank)
        return self._look_up(values, np.asarray(points))

    def _cell_data(self, name: str) -> np.ndarray:
        available = self.arrays().cell_data if self.arrays else {}
        if name not in available:
            advice = hint(name, available) if available else "it has none"
            raise InputError(f"{self.name} has no cell data '{name}'; {advice}")
        values = available[name]
        if missing := np.sum(~np.isfinite(values.reshape(len(values), -1)).all(axis=1)):
            raise InputError(
                f"{self.name}: cell data '{name}' is missing or not finite "
                f"in {missing} of {len(values)} cells"
            )
        return values

    def _look_up(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        return values[self._locator.cells_at(points)] if len(points) else values[:0]

    @cached_property
    def _locator(self) -> PointLocator:
        assert self.arrays
        mesh = self.arrays()
        return PointLocator(mesh.points, mesh.cells)


def read_mesh(case: Section, folder: Path) -> MeshSource:
    """Reads [mesh], whose paths are relative to `folder`. Collective."""
    mesh = case.section("mesh").allow(*_KINDS, *_COMPANIONS, "refine", "scale", "axisymmetric")
    refine, scale = mesh.integer("refine", 0, default=0), mesh.positive("scale", default=1)
    kind = mesh.one_of(*_KINDS)
    if kind is None:
        raise mesh.error(
            None, "needs a file, a geometry with its size, a box with its cells, or a grid"
        )
    for key, (owner, advice) in _COMPANIONS.items():
        if key in mesh and kind != owner:
            raise mesh.error(key, f"goes with {owner}, not with {kind}; {advice}")
    if kind in ("box", "grid"):
        build = (_box if kind == "box" else _grid)(mesh, refine, scale)
        source = MeshSource(build, dict(mesh.resolved), f"a {kind}")
    else:
        source = _from_files(mesh, kind, folder, refine, scale)
    if "axisymmetric" in mesh and mesh.flag("axisymmetric"):
        return replace(source, identity=source.identity | {"axisymmetric": True}, axisymmetric=True)
    return source


def revolved(case: Section, domain: "Domain") -> "Domain":
    """Makes a domain the section of a body of revolution, or refuses that. Collective."""
    mesh, able = case.section("mesh"), [n for n, own in systems().items() if own.axisymmetric]
    if (system := case.resolved["problem"]) not in able:
        raise mesh.error("axisymmetric", f"is not available in {system}, only in {', '.join(able)}")
    if domain.dimension != 2:
        raise mesh.error("axisymmetric", "needs a mesh in 2D, with x the radius and y the axis")
    if (least := domain.bounds[0, 0]) < -_ROUNDING * domain.diameter:
        raise mesh.error("axisymmetric", f"x is the radius, but the mesh reaches x = {least:g}")
    return replace(domain, axisymmetric=True)


def _from_files(mesh: Section, kind: str, folder: Path, refine: int, scale: float) -> MeshSource:
    path, comm = folder / mesh.text(kind), MPI.COMM_WORLD
    size = mesh.positive("size") if kind == "geometry" else None
    boundary_paths = [folder / name for name in _boundary_files(mesh)]

    @cache
    def arrays() -> Triangulation:
        with _blaming(mesh, kind):
            coarse = (
                mesh_drawing(path, size, scale, refine).mesh
                if size
                else read_mesh_file(path, scale)
            )
        _check_refinement(mesh, len(coarse.cells), coarse.points.shape[1], refine)
        with _blaming(mesh, "boundaries"):
            return with_boundary_files(coarse, boundary_paths, scale)

    def build(times: int = refine) -> "Domain":
        from threefold.problems.mesh.domain import distribute

        return distribute(on_root(comm, arrays), comm, times, curves() if times else None)

    @cache
    def curves() -> Curves | None:
        images = from_root(comm, lambda: arrays().curved) if size else None
        if images is None or not len(images):
            return None
        if (found := Curves(images)).folds:
            _log.warning(
                "warning: some cells are too large to follow the drawing's curves, so refining "
                "keeps the faces of its first mesh; give a smaller mesh.size"
            )
            return None
        return found

    def digests() -> dict[str, Any]:
        with _blaming(mesh, kind):
            found: dict[str, Any] = {kind: _digest(files_of(path))}
        if boundary_paths:
            # A file's stem may be the name of its boundary, so it counts beside the content.
            with _blaming(mesh, "boundaries"):
                stamps = [f"{each.stem} {_digest(files_of(each))}" for each in boundary_paths]
            found["boundaries"] = sorted(stamps)
        return found

    identity = mesh.resolved | from_root(comm, digests)
    coarse = (lambda: (build(0), refine)) if refine else None
    return MeshSource(build, identity, str(path), arrays, coarse, curves)


def _boundary_files(mesh: Section) -> list[str]:
    if "boundaries" not in mesh:
        return []
    given = mesh.raw("boundaries")
    names = given if isinstance(given, list) else [given]
    if not all(isinstance(name, str) for name in names):
        raise mesh.error(
            "boundaries", f'needs a list of files, such as ["top.vtu"], not {brief(given)}'
        )
    return names


@contextmanager
def _blaming(mesh: Section, key: str) -> Iterator[None]:
    """Turns an error in reading a file into one that names this key of [mesh]."""
    try:
        yield
    except OSError as error:
        raise mesh.error(key, f"{error.filename}: {error.strerror}") from error
    except InputError as error:
        raise mesh.error(key, str(error)) from error


def _digest(paths: Sequence[Path]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            hashlib.file_digest(file, lambda: digest)
    return "sha256:" + digest.hexdigest()[:16]


def _check_refinement(mesh: Section, cells: float, dimension: int, refine: int) -> None:
    # 2**refine itself could fill the memory.
    if too_many := excess(cells * 2 ** (dimension * min(refine, 64))):
        raise mesh.error("refine", f"halving every edge {refine:g} times would make {too_many}")


def _check_box_cells(mesh: Section, key: str, counts: Sequence[float], refine: int) -> None:
    simplices = prod(counts) * factorial(len(counts))
    if too_many := excess(simplices):
        raise mesh.error(key, f"would make {too_many}")
    _check_refinement(mesh, simplices, len(counts), refine)


def _box(mesh: Section, refine: int, scale: float) -> Callable[[], "Domain"]:
    lower, upper = ([scale * x for x in corner] for corner in mesh.numbers("box", (2, None)))
    ordered = all(0 < high - low < np.inf for low, high in zip(lower, upper, strict=False))
    if len(lower) not in (2, 3) or len(upper) != len(lower) or not ordered:
        raise mesh.error("box", "needs the lowest corner and then the highest, in 2D or 3D")
    if not all(1e-30 < high - low < 1e30 for low, high in zip(lower, upper, strict=True)):
        raise mesh.error("box", "once scaled, its sides must lie between 1e-30 and 1e30")
    cells = mesh.numbers("cells", (len(lower),))
    if any(count < 1 or count != int(count) for count in cells):
        raise mesh.error("cells", f"needs whole numbers of at least 1, not {cells}")
    _check_box_cells(mesh, "cells", cells, refine)

    def build() -> "Domain":
        from threefold.problems.mesh.domain import box

        return box(lower, upper, [int(count) * 2**refine for count in cells])

    return build


def _grid(mesh: Section, refine: int, scale: float) -> Callable[[], "Domain"]:
    given = mesh.numbers("grid", (None, None))
    if len(given) not in (2, 3) or min(map(len, given)) < 2:
        raise mesh.error(
            "grid", "needs a list of at least two coordinates for each of x and y, and in 3D, z"
        )
    _check_box_cells(mesh, "grid", [len(axis) - 1 for axis in given], refine)
    for name, axis in zip("xyz", given, strict=False):
        # Coordinates that differ only by rounding would give cells without volume.
        stalled = np.diff(axis) <= 1e-13 * np.abs(axis[1:])
        if stalled.any():
            before, after = axis[stalled.argmax() :][:2]
            raise mesh.error(
                "grid", f"its {name} must rise, but {after:.12g} follows {before:.12g}"
            )
        if not all(1e-30 < scale * step < 1e30 for step in np.diff(axis).tolist()):
            raise mesh.error("grid", "once scaled, its steps must lie between 1e-30 and 1e30")

    def build() -> "Domain":
        from threefold.problems.mesh.grids import grid

        return grid([[scale * x for x in axis] for axis in given], refine)

    return build
