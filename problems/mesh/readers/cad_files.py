"""Meshes a STEP drawing. Lengths are in the file's own unit."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from threefold.problems.mesh.mesh_limits import check_file
from threefold.problems.mesh.triangulation import Triangulation
from threefold.problems.support.errors import InputError

from .triangulating import triangulate


@dataclass(frozen=True)
class MeshedDrawing:
    """The mesh of a drawing, with the drawing's unit of length and the mesh size used."""

    mesh: Triangulation
    unit: str
    size: float


def is_drawing(path: Path) -> bool:
    return path.suffix.lower() in (".step", ".stp")


def mesh_drawing(
    path: Path, size: float | None = None, scale: float = 1.0, refine: int = 0
) -> MeshedDrawing:
    """Meshes a STEP file with Netgen. Not collective.

    `size` is the length that edges aim at, before `scale`; by default the mesh is coarse. `refine`
    is not carried out here, but counts towards the limit on cells.
    """
    check_file(path)
    if not is_drawing(path):
        raise InputError(f"{path}: is not a STEP drawing (.step, .stp); give a mesh as file")
    # In a process of its own, as OpenCascade prints from C++ and crashes on damaged files.
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder, "answer")
        done = subprocess.run(
            [sys.executable, "-P", "-m", f"{__package__}.cad_worker", answer],
            input=pickle.dumps((path, size, refine)),
            env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            capture_output=True,
        )
        if code := done.returncode:
            last_line = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            cause = signal.strsignal(-code) if code < 0 else last_line[:200]
            raise InputError(f"{path}: Netgen failed ({cause}); repair it, or try another size")
        result = pickle.loads(answer.read_bytes())
    if isinstance(result, InputError):
        raise result
    listing, curved, unit, used_size = result
    mesh = triangulate(path, listing, scale)
    return MeshedDrawing(replace(mesh, curved=scale * curved), unit, used_size)
