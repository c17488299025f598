"""Reads a mesh file of any format, with the names of its boundaries and regions."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..errors import InputError
from .abaqus_files import included_files, list_abaqus
from .cad_files import is_drawing
from .gmsh_files import list_gmsh
from .mesh_limits import check_file
from .mesh_listing import Listing, triangulate
from .meshio_files import data_files, formats_of, list_with_meshio
from .triangulation import Triangulation

_USUAL = "Gmsh (.msh), XDMF (.xdmf), VTK (.vtu, .vtk), Medit (.mesh), Abaqus (.inp)"


def read_mesh_file(path: Path, scale: float = 1.0) -> Triangulation:
    with _blaming(path):
        return triangulate(path, _list(path), scale)


def files_of(path: Path) -> list[Path]:
    """This one, and the others that hold some of its mesh. All exist, and none is too large."""
    check_file(path)
    with _blaming(path):
        others = included_files(path) if "abaqus" in formats_of(path) else data_files(path)
    for other in others:
        check_file(other)
    return [path, *others]


def _list(path: Path) -> Listing:
    check_file(path)
    with path.open("rb") as file:
        start = file.read(1000)
    formats = formats_of(path)
    if not start:
        raise InputError(f"{path}: the file is empty")
    if b"$MeshFormat" in start:
        return list_gmsh(path, path.read_bytes())
    if "gmsh" in formats and not start.lstrip().startswith(b"("):  # as ANSYS's .msh does
        raise InputError(f"{path}: not a Gmsh file of format 2.2 or 4.1")
    if is_drawing(path):
        raise InputError(f"{path}: is a drawing, not a mesh; give it as geometry, with a size")
    if path.suffix.lower() == ".geo":
        raise InputError(f"{path}: is a script for Gmsh; give the .msh file that Gmsh makes of it")
    if not formats:
        raise InputError(f"{path}: its ending names no mesh format; the usual ones are {_USUAL}")
    if "abaqus" in formats:
        return list_abaqus(path)
    files_of(path)
    return list_with_meshio(path, formats[0])


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """A damaged file can make a parser fail in any way."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"{path}: does not fit in memory; is it damaged?") from error
    except ImportError as error:
        raise InputError(
            f"{path}: reading it needs the Python package {error.name}; "
            f"install that, or save the mesh as one of {_USUAL}"
        ) from error
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"{error.filename}: {error.strerror}") from error
        cause = ": ".join(filter(None, [type(error).__name__, str(error).partition("\n")[0][:200]]))
        raise InputError(f"{path}: cannot be read; is it damaged or cut off? ({cause})") from error
