"""The files that PETSc's monitors and viewers write, as in -ksp_monitor :log.txt.

PETSc empties such a file whenever it makes a KSP, and a run makes many, of which Picard's are open
at the same time. So the files are emptied here, once, and PETSc is told to append to them.
"""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from mpi4py import MPI

from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import on_root

_VIEWER = re.compile(r"view|monitor|converged_r", re.IGNORECASE)
_SOLVER_VIEWER = re.compile(r"(ksp|snes)_(view|monitor|converged_r)", re.IGNORECASE)
_ARRAY_VIEWER = re.compile(r"view_(p?mat|rhs|solution|final_residual|precond)", re.IGNORECASE)
# A value is TYPE:FILE:FORMAT:MODE. PETSc itself expands any ${VARIABLE} in the file's name.
_VALUE = re.compile(
    r"(?P<type>ascii|binary|hdf5|):(?P<file>[^:$]+)(?P<format>:[^:]*)?(?P<mode>:.*)?"
)


class ViewerFiles:
    """The files that are named in a user's `options`."""

    def __init__(self, options: Mapping[str, str]) -> None:
        self._viewers = {
            name: viewer for name, value in options.items() if (viewer := _parsed(name, value))
        }
        self._begun = False

    def appending(self, name: str, value: str) -> str:
        """An option's value, with the mode `append` added if it names a solver's viewer file."""
        if (viewer := _parsed(name, value)) and _can_append(name, viewer):
            return f"{viewer['type']}:{viewer['file']}{viewer['format'] or ':'}:append"
        return value

    def begin(self, comm: MPI.Comm) -> None:
        """Checks and empties the files, before a solver's first solve. Collective.

        Logs are emptied only once, and collect the whole run. Files of matrices and vectors start
        again with each solver, since the mesh may have changed.
        """
        if self._viewers:
            on_root(comm, self._prepare)
        self._begun = True

    def _prepare(self) -> None:
        # Only rank 0 opens these files, so PETSc would fail there alone.
        for name, viewer in self._viewers.items():
            path = Path(viewer["file"])
            if not path.parent.is_dir():
                raise InputError(f"-{name} {viewer[0]}: there is no folder {path.parent}")
            if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
                raise InputError(f"-{name} {viewer[0]}: {path} cannot be written to")
        for name, viewer in self._viewers.items():
            if _can_append(name, viewer) and (_ARRAY_VIEWER.search(name) or not self._begun):
                Path(viewer["file"]).write_bytes(b"")
                if viewer["type"] == "binary":
                    Path(viewer["file"] + ".info").unlink(missing_ok=True)


def _parsed(name: str, value: str) -> re.Match[str] | None:
    """The parts of a viewer's value, or None unless the option is a viewer that names a file."""
    viewer = _VALUE.fullmatch(value) if _VIEWER.search(name) else None
    return viewer if viewer and viewer["file"] not in ("stdout", "stderr") else None


def _can_append(name: str, viewer: re.Match[str]) -> bool:
    """Whether to make PETSc append: not if the user gave a mode, nor to HDF5 or gzip files."""
    plain = viewer["type"] != "hdf5" and not viewer["file"].endswith(".gz")
    return plain and not viewer["mode"] and bool(_SOLVER_VIEWER.search(name))
