"""A case's [mesh]: a box, or a mesh file."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from threefold.problems.cell_search import CellSearch
from threefold.problems.errors import InputError, hint
from threefold.problems.mesh_files import read_gmsh
from threefold.problems.parallel import from_root, on_root
from threefold.problems.triangulation import Triangulation

from .section import Section

if TYPE_CHECKING:
    from threefold.problems.domain import Domain


@dataclass(frozen=True)
class MeshSource:
    build: Callable[[], "Domain"]
    identity: dict[str, Any]  # has a file's content in place of its name
    name: str  # for messages
    arrays: Callable[[], Triangulation] | None = None  # before refinement; for rank 0 alone

    def cell_values(self, name: str, points: np.ndarray) -> np.ndarray:
        """Collective: the file's cell data in the cells that hold this rank's points."""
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
        return values[self._search(points)] if len(points) else values[:0]

    @cached_property
    def _search(self) -> CellSearch:
        assert self.arrays
        return CellSearch(self.arrays())


def read_mesh(case: Section, folder: Path) -> MeshSource:
    mesh = case.section("mesh")
    mesh.allow("file", "box", "cells", "refine", "scale", unsupported=("geometry", "size"))
    refine, scale = mesh.integer("refine", 0, default=0), mesh.positive("scale", default=1)
    kind = mesh.one_of("file", "box")
    if kind is None:
        raise mesh.error(None, "needs a file, or a box with its cells")
    if kind == "box":
        return MeshSource(_box(mesh, refine, scale), dict(mesh.resolved), "a box")
    mesh.one_of("file", "cells")
    path, comm = folder / mesh.text("file"), MPI.COMM_WORLD
    arrays = cache(lambda: read_gmsh(path, scale))

    def build() -> "Domain":
        from threefold.problems.domain import distribute

        return distribute(on_root(comm, arrays), comm, refine)

    digest = from_root(comm, lambda: _digest(mesh, kind, [path]))
    return MeshSource(build, {**mesh.resolved, kind: digest}, str(path), arrays)


def _digest(mesh: Section, key: str, paths: Sequence[Path]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        try:
            with path.open("rb") as file:
                hashlib.file_digest(file, lambda: digest)
        except OSError as error:
            raise mesh.error(key, f"{path}: {error.strerror}") from error
    return "sha256:" + digest.hexdigest()[:16]


def _box(mesh: Section, refine: int, scale: float) -> Callable[[], "Domain"]:
    lower, upper = mesh.numbers("box", (2, None))
    if len(lower) not in (2, 3) or len(upper) != len(lower) or min(np.subtract(upper, lower)) <= 0:
        raise mesh.error("box", "needs the lowest corner and then the highest, in 2D or 3D")
    cells = mesh.numbers("cells", (len(lower),))
    if any(count < 1 or count != int(count) for count in cells):
        raise mesh.error("cells", f"needs whole numbers of at least 1, not {cells}")
    counts = [int(count) * 2**refine for count in cells]

    def build() -> "Domain":
        from threefold.problems.domain import box

        return box([scale * x for x in lower], [scale * x for x in upper], counts)

    return build
