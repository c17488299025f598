"""A run's state in one Firedrake CheckpointFile; docs/restart.md has the format."""

import io
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import IO, Any

import firedrake as fd
import h5py
import numpy as np
from mpi4py import MPI

from threefold.problems.mesh.domain import Domain
from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import from_root, on_root

from . import checksum, macro_nodes
from .files import check_space, draft_of, replacing

FORMAT = 2
_RECORD, _LOG = "threefold/record", "threefold/log"
_BYTES_IN_A_BLOCK = 4_000_000


def save(
    path: Path,
    domain: Domain,
    functions: Sequence[fd.Function],
    record: dict[str, Any],
    log: IO[bytes] | None = None,
) -> None:
    """Writes a checkpoint, and replaces the last one only once the new one is whole. Collective.

    `record` is anything that JSON can hold. `log` is rank 0's file of lines, which may be long.
    """
    mesh, lines = domain.mesh, log or io.BytesIO()
    contents = {
        "format": FORMAT,
        "mesh": mesh.name,
        "boundaries": domain.boundaries,
        "regions": domain.regions,
        "functions": [function.name() for function in functions],
        "run": record,
    }
    functions = [*functions, *map(macro_nodes.positions, filter(macro_nodes.is_macro, functions))]
    encoded, size = json.dumps(contents).encode(), _most_bytes(mesh, functions)
    # On a full disk HDF5 crashes, or leaves the other ranks waiting.
    on_root(mesh.comm, lambda: check_space(path, size + len(encoded) + lines.seek(0, io.SEEK_END)))
    with fd.CheckpointFile(str(draft_of(path)), "w", comm=mesh.comm) as file:
        file.save_mesh(mesh)
        for function in functions:
            file.save_function(function)

    def finish() -> None:
        with replacing(path) as draft:
            with h5py.File(draft, "a", locking=False) as file:
                file[_RECORD] = np.frombuffer(encoded, dtype=np.uint8)
                blocks = file.create_group(_LOG)
                lines.seek(0)
                while block := b"".join(lines.readlines(_BYTES_IN_A_BLOCK)):
                    blocks[str(len(blocks))] = np.frombuffer(block, dtype=np.uint8)
            checksum.append(draft)

    mesh.comm.barrier()
    on_root(mesh.comm, finish)


def _most_bytes(mesh: fd.MeshGeometry, functions: Sequence[fd.Function]) -> int:
    """An upper bound on the size of the file that holds these functions. Collective.

    Each mesh, and each space on it, has a few integers for every cell, face, edge and vertex.
    """
    spaces = {function.function_space() for function in functions}
    meshes = {mesh, *(space.mesh() for space in spaces)}
    integers = sum(18 * each.topology_dm.getChart()[1] for each in meshes)
    integers += sum(3 * space.mesh().topology_dm.getChart()[1] for space in spaces)
    values = sum(f.dat.data_ro.nbytes for f in (*functions, *(m.coordinates for m in meshes)))
    headers = 200_000 * len(meshes) + 40_000 * len(functions)
    return headers + mesh.comm.allreduce(values + 8 * integers)


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint file that has been checked, and from which functions can be loaded."""

    path: Path
    _contents: dict[str, Any]

    @classmethod
    def open(cls, path: Path) -> "Checkpoint":
        """Reads a checkpoint's record, or raises InputError if the file is damaged. Collective."""
        return cls(path, from_root(MPI.COMM_WORLD, lambda: _read_contents(path)))

    @property
    def names(self) -> list[str]:
        """The names of the functions that it holds."""
        return self._contents["functions"]

    @property
    def record(self) -> dict[str, Any]:
        """The `record` that was given to `save`."""
        record = self._contents["run"]
        # Format 1 also allows a case's steps to be listed here, in place of the log.
        if steps := record.get("steps"):
            return record | {"count": len(steps), "last": steps[-1]}
        return record

    def log(self) -> Iterator[bytes]:
        """Yields the lines of the saved log. Only rank 0 may call it."""
        if steps := self.record.get("steps"):
            yield from (json.dumps(step).encode() for step in steps)
            return
        with h5py.File(self.path, "r", locking=False) as file:
            for index in range(len(file[_LOG])):
                yield from file[_LOG][str(index)][()].tobytes().splitlines()

    def load(self, names: Iterable[str]) -> tuple[Domain, dict[str, fd.Function]]:
        """The domain, partitioned for the present ranks, and the named functions. Collective.

        Each function is on its own mesh, which need not be the domain's.
        """
        contents, names = self._contents, list(names)
        owners = from_root(MPI.COMM_WORLD, lambda: _meshes_of_functions(self.path))
        with fd.CheckpointFile(str(self.path), "r") as file:
            wanted = sorted({contents["mesh"], *(owners[name] for name in names)})
            meshes = {name: file.load_mesh(name) for name in wanted}
            functions = {name: _load_function(file, meshes[owners[name]], name) for name in names}
        domain = Domain(meshes[contents["mesh"]], contents["boundaries"], contents["regions"])
        return domain, functions


def load_checkpoint(path: str | PathLike[str]) -> dict[str, fd.Function]:
    """The latest fields of an earlier run, which may have had any number of ranks.

    Args:
        path: A results folder, or its `checkpoint.h5`. A damaged file raises `InputError`.

    Returns:
        A dict of Firedrake functions. They are discontinuous polynomials on each cell, or for a
        macro element on each piece of a cell. `function.function_space().mesh()` is a field's mesh.
    """
    comm, path = MPI.COMM_WORLD, Path(path)
    if from_root(comm, path.is_dir):
        path /= "checkpoint.h5"
    if not from_root(comm, path.exists):
        raise InputError(f"{path}: no such file")
    checkpoint = Checkpoint.open(path)
    return checkpoint.load(checkpoint.names)[1]


def _load_function(file: fd.CheckpointFile, mesh: fd.MeshGeometry, name: str) -> fd.Function:
    function = file.load_function(mesh, name)
    return macro_nodes.realigned(function, file) if macro_nodes.is_macro(function) else function


def _meshes_of_functions(path: Path) -> dict[str, str]:
    """The name of each function's mesh, read from HDF5 since Firedrake has no way to ask."""
    with h5py.File(path, "r", locking=False) as file:
        return {
            function: name
            for topology in file["topologies"].values()
            for name, mesh in topology.get("firedrake_meshes", {}).items()
            for space in mesh.get("firedrake_function_spaces", {}).values()
            for function in space.get("firedrake_functions", {})
        }


def _read_contents(path: Path) -> dict[str, Any]:
    """Checks a checkpoint and reads its contents. Format 1 has no checksum, and is trusted."""

    def damaged(cause: str) -> InputError:
        advice = "run without --restart to set this folder aside and start again"
        return InputError(f"{path}: damaged, or {cause}; {advice}")

    try:
        if (intact := checksum.matches(path)) is False:
            raise damaged("changed since it was written: its checksum does not match")
        with h5py.File(path, "r", locking=False) as file:
            contents = json.loads(file[_RECORD][()].tobytes())
        newer = contents["format"] > FORMAT
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise damaged(f"not a threefold checkpoint ({error})") from error
    if newer:
        raise InputError(
            f"{path}: has format {contents['format']}, and this version reads up to {FORMAT}; "
            "upgrade threefold"
        )
    if not intact and contents["format"] > 1:
        raise damaged("changed since it was written: its checksum is gone")
    return contents
