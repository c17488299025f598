"""The parts of a case file that are the same for every problem."""

import hashlib
import tomllib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from threefold.problems.domain import Domain, box, distribute
from threefold.problems.errors import InputError
from threefold.problems.mesh_files import read_gmsh
from threefold.problems.parallel import from_root, on_root
from threefold.solvers.stepping import SCHEMES, Schedule

from .section import Section, with_assignments

_MOST_SNAPSHOTS = 100


def read_case(path: Path, assignments: Iterable[tuple[Sequence[str], Any]]) -> Section:
    def parse() -> dict[str, Any]:
        try:
            return tomllib.loads(path.read_text(encoding="utf-8-sig"))
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from error
        except UnicodeDecodeError as error:
            raise InputError(f"{path}: not UTF-8 text; save it in that encoding") from error
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path}: not valid TOML: {error}") from error

    case = Section(with_assignments(from_root(MPI.COMM_WORLD, parse), assignments), str(path))
    tables = ["mesh", "discretization", "material", "source", "boundary", "time", "output", "petsc"]
    return case.allow(
        "problem", *tables, unsupported=("constants", "region", "well", "initial", "adapt")
    )


@dataclass(frozen=True)
class MeshSource:
    build: Callable[[], Domain]
    identity: dict[str, Any]  # has a file's content in place of its name


def read_mesh(case: Section, folder: Path) -> MeshSource:
    mesh = case.section("mesh")
    mesh.allow("file", "box", "cells", "refine", "scale", unsupported=("geometry", "size"))
    refine, scale = mesh.integer("refine", 0, default=0), mesh.positive("scale", default=1)
    kind = mesh.one_of("file", "box")
    if kind is None:
        raise mesh.error(None, "needs a file, or a box with its cells")
    if kind == "box":
        return MeshSource(_box(mesh, refine, scale), dict(mesh.resolved))
    mesh.one_of("file", "cells")
    path, comm = folder / mesh.text("file"), MPI.COMM_WORLD

    def digest() -> str:
        try:
            with path.open("rb") as file:
                return "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()[:16]
        except OSError as error:
            raise mesh.error("file", f"{path}: {error.strerror}") from error

    return MeshSource(
        lambda: distribute(on_root(comm, lambda: read_gmsh(path, scale)), comm, refine),
        {**mesh.resolved, "file": from_root(comm, digest)},
    )


def _box(mesh: Section, refine: int, scale: float) -> Callable[[], Domain]:
    lower, upper = mesh.numbers("box", (2, None))
    if len(lower) not in (2, 3) or len(upper) != len(lower) or min(np.subtract(upper, lower)) <= 0:
        raise mesh.error("box", "needs the lowest corner and then the highest, in 2D or 3D")
    cells = mesh.numbers("cells", (len(lower),))
    if any(count < 1 or count != int(count) for count in cells):
        raise mesh.error("cells", f"needs whole numbers of at least 1, not {cells}")
    counts = [int(count) * 2**refine for count in cells]
    return lambda: box([scale * x for x in lower], [scale * x for x in upper], counts)


def read_petsc_options(case: Section) -> dict[str, str]:
    table, options = case.section("petsc"), {}
    for key in table:
        value = table.raw(key)
        if not isinstance(value, str | int | float):
            raise table.error(key, f"must be text, a number, true or false, not {value!r}")
        if not key.lstrip("-")[:1].isalpha() or len(key.split()) > 1:
            raise table.error(key, "is not the name of a PETSc option")
        # Options such as ksp_monitor would take any value for the name of a file.
        options[key.lstrip("-")] = (
            "" if value is True else "false" if value is False else str(value)
        )
    return options


@dataclass(frozen=True)
class Timing:
    schedule: Schedule
    scheme: str
    every: int | None  # steps between ParaView files, unless they are at the schedule's stops

    def saves_fields(self, count: int, time: float) -> bool:
        if self.every is None:
            return any(self.schedule.same(time, stop) for stop in self.schedule.stops)
        return count % self.every == 0 or self.schedule.same(time, self.schedule.end)


def read_timing(case: Section) -> Timing | None:
    """None for a steady case."""
    output = case.section("output").allow("probes", "times", "every", unsupported=("lines",))
    saving = output.one_of("times", "every")
    if "time" not in case:
        if saving:
            raise output.error(saving, "needs a [time] table")
        return None
    time = case.section("time").allow("end", "step", "scheme", unsupported=("steps",))
    end, step = time.positive("end"), time.positive("step")
    scheme = time.choice("scheme", SCHEMES, default=SCHEMES[0])
    if saving == "times":
        times = output.numbers("times", (None,))
        if min(times, default=1) <= 0:
            raise output.error("times", "must be positive; the first result is after one step")
        return Timing(Schedule(end, step, times), scheme, None)
    every = output.integer("every", 1, default=max(1, ceil(end / step / _MOST_SNAPSHOTS - 1e-9)))
    return Timing(Schedule(end, step), scheme, every)


def read_probes(case: Section, dimension: int) -> dict[str, list[float]]:
    probes = case.section("output").section("probes")
    return {name: probes.numbers(name, (dimension,)) for name in probes}
