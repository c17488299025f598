"""A run's state in one Firedrake CheckpointFile; docs/restart.md has the format."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import firedrake as fd
import h5py
import numpy as np
from mpi4py import MPI

from threefold.problems.domain import Domain
from threefold.problems.errors import InputError
from threefold.problems.parallel import from_root, on_root

from .files import draft_of, publish

FORMAT = 1
_RECORD = "threefold/record"


def save(
    path: Path, domain: Domain, functions: Iterable[fd.Function], record: dict[str, Any]
) -> None:
    """`record` is anything that JSON can hold. The last checkpoint stays until this is whole."""
    mesh, names = domain.mesh, []
    with fd.CheckpointFile(str(draft_of(path)), "w", comm=mesh.comm) as file:
        file.save_mesh(mesh)
        for function in functions:
            file.save_function(function)
            names.append(function.name())
    contents = {
        "format": FORMAT,
        "mesh": mesh.name,
        "boundaries": domain.boundaries,
        "regions": domain.regions,
        "functions": names,
        "run": record,
    }

    def finish() -> None:
        with h5py.File(draft_of(path), "a", locking=False) as file:
            file[_RECORD] = np.frombuffer(json.dumps(contents).encode(), dtype=np.uint8)
        publish(path)

    mesh.comm.barrier()
    on_root(mesh.comm, finish)


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    _contents: dict[str, Any]

    @classmethod
    def open(cls, path: Path) -> "Checkpoint":
        return cls(path, from_root(MPI.COMM_WORLD, lambda: _read_contents(path)))

    @property
    def record(self) -> dict[str, Any]:
        return self._contents["run"]

    def load(self, names: Iterable[str]) -> tuple[Domain, dict[str, fd.Function]]:
        """The domain, partitioned for the present ranks, and some of the functions on it."""
        contents = self._contents
        with fd.CheckpointFile(str(self.path), "r") as file:
            mesh = file.load_mesh(contents["mesh"])
            functions = {name: file.load_function(mesh, name) for name in names}
        return Domain(mesh, contents["boundaries"], contents["regions"]), functions


def load_checkpoint(path: str | PathLike[str]) -> dict[str, fd.Function]:
    """The latest fields, by name, in a checkpoint.h5 or in the results folder that has one."""
    comm, path = MPI.COMM_WORLD, Path(path)
    if from_root(comm, path.is_dir):
        path /= "checkpoint.h5"
    if not from_root(comm, path.exists):
        raise InputError(f"{path}: no such file")
    names = Checkpoint.open(path)._contents["functions"]
    owners = from_root(comm, lambda: _meshes_of_functions(path))
    with fd.CheckpointFile(str(path), "r") as file:
        meshes = {name: file.load_mesh(name) for name in sorted({owners[n] for n in names})}
        return {name: file.load_function(meshes[owners[name]], name) for name in names}


def _meshes_of_functions(path: Path) -> dict[str, str]:
    """Firedrake has no public way to ask."""
    with h5py.File(path, "r", locking=False) as file:
        return {
            function: name
            for topology in file["topologies"].values()
            for name, mesh in topology.get("firedrake_meshes", {}).items()
            for space in mesh.get("firedrake_function_spaces", {}).values()
            for function in space.get("firedrake_functions", {})
        }


def _read_contents(path: Path) -> dict[str, Any]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            contents = json.loads(file[_RECORD][()].tobytes())
    except (OSError, KeyError, ValueError) as error:
        raise InputError(
            f"{path}: damaged, or not a threefold checkpoint ({error}); "
            "run without --restart to set this folder aside and start again"
        ) from error
    if contents["format"] > FORMAT:
        raise InputError(
            f"{path}: has format {contents['format']}, and this version reads up to {FORMAT}; "
            "upgrade threefold"
        )
    return contents
