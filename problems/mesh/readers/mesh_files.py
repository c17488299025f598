"""Reads a mesh file of any format, with the names of its boundaries and regions."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from threefold.problems.mesh.mesh_limits import check_file
from threefold.problems.mesh.triangulation import Triangulation
from threefold.problems.support.errors import InputError

from . import abaqus_cards, nastran_files
from .abaqus_files import list_abaqus
from .cad_files import is_drawing
from .exodus_files import list_exodus
from .gmsh_files import list_gmsh
from .med_files import list_med
from .medit_files import list_medit
from .mesh_listing import Listing, check_complete
from .meshio_files import data_files, formats_of, list_with_meshio
from .triangulating import triangulate
from .vtk_files import list_vtk
from .vtu_files import list_vtu, piece_files
from .xdmf_files import heavy_files, list_xdmf

_USUAL_FORMATS = (
    "Gmsh (.msh), Exodus (.exo), XDMF (.xdmf), VTK (.vtu, .vtk), Medit (.mesh), Abaqus (.inp)"
)
# The endings of the formats that are not left to meshio.
_READERS: dict[str, Callable[[Path], Listing]] = {
    ".inp": list_abaqus,
    ".med": list_med,
    ".vtk": list_vtk,
    **dict.fromkeys((".e", ".exo", ".ex2", ".exii", ".g", ".gen"), list_exodus),
    **dict.fromkeys((".mesh", ".meshb"), list_medit),
    **dict.fromkeys((".bdf", ".nas", ".fem"), nastran_files.list_nastran),
    **dict.fromkeys((".vtu", ".pvtu"), list_vtu),
    **dict.fromkeys((".xdmf", ".xmf"), list_xdmf),
}
# For each ending whose mesh may lie partly in other files, the function that lists those files.
_OTHER_FILES: dict[str, Callable[[Path], list[Path]]] = {
    ".inp": abaqus_cards.included_files,
    ".pvtu": piece_files,
    **dict.fromkeys((".bdf", ".nas", ".fem"), nastran_files.included_files),
    **dict.fromkeys((".xdmf", ".xmf"), heavy_files),
}


def read_mesh_file(path: Path, scale: float = 1.0) -> Triangulation:
    """Reads and checks a mesh, and multiplies its coordinates by `scale`. Not collective."""
    listing = list_mesh_file(path)
    with _as_input_error(path):
        return triangulate(path, listing, scale)


def list_mesh_file(path: Path) -> Listing:
    """Reads what a file holds, and checks that none of its elements is missing."""
    with _as_input_error(path):
        files_of(path)
        listing = _reader(path)(path)
        check_complete(path, listing)
        return listing


def files_of(path: Path) -> list[Path]:
    """Lists `path` and the other files that hold some of its mesh.

    It refuses any that is missing or too large.
    """
    check_file(path)
    if not path.stat().st_size:
        raise InputError(f"{path}: the file is empty")
    with _as_input_error(path):
        others = _OTHER_FILES.get(path.suffix.lower(), data_files)(path)
    for other in others:
        check_file(other)
    return [path, *others]


def _reader(path: Path) -> Callable[[Path], Listing]:
    """Chooses the reader for a file, by its first bytes and its ending."""
    with path.open("rb") as file:
        start = file.read(1000)
    ending, formats = path.suffix.lower(), formats_of(path)
    if b"$MeshFormat" in start:
        return list_gmsh
    # Programs add a step or a rank to an Exodus file's ending, as in out.e-s002 and out.e.4.0.
    if re.search(r"\.(e|exo|g)(-s\d+|(-s\d+)?\.\d+\.\d+)$", path.name.lower()):
        return list_exodus
    if "gmsh" in formats and not start.lstrip().startswith(b"("):  # as ANSYS's .msh does
        raise InputError(f"{path}: not a Gmsh file of format 2.2 or 4.1")
    if is_drawing(path):
        raise InputError(f"{path}: is a drawing, not a mesh; give it as geometry, with a size")
    if ending == ".geo":
        raise InputError(f"{path}: is a script for Gmsh; give the .msh file that Gmsh makes of it")
    if ending not in _READERS and not formats:
        raise InputError(
            f"{path}: its ending names no mesh format; the usual ones are {_USUAL_FORMATS}"
        )
    return _READERS.get(ending, list_with_meshio)


@contextmanager
def _as_input_error(path: Path) -> Iterator[None]:
    """Turns any failure into an `InputError` that names the file.

    A parser can fail in any way, on an intact file too, so the message claims no cause.
    """
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"{path}: the mesh that it describes does not fit in memory") from error
    except ImportError as error:
        raise InputError(
            f"{path}: reading it needs the Python package {error.name}; "
            f"install that, or save the mesh as one of {_USUAL_FORMATS}"
        ) from error
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"{error.filename}: {error.strerror}") from error
        cause = ": ".join(filter(None, [type(error).__name__, str(error).partition("\n")[0][:200]]))
        raise InputError(
            f"{path}: cannot be read ({cause}); it may use a part of its format that threefold "
            "does not know, or be cut off"
        ) from error
