"""Meshes a STEP drawing with Netgen. Lengths are in the file's own unit."""

import ctypes
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError
from .mesh_limits import check_file, excess
from .mesh_listing import Block, Group, Listing, members_by_tag, triangulate
from .triangulation import Triangulation

# A prefix of the metre in STEP -> the unit's name, and its millimetres.
_METRIC = {
    "NANO": ("nm", 1e-6),
    "MICRO": ("µm", 1e-3),
    "MILLI": ("mm", 1.0),
    "CENTI": ("cm", 10.0),
    "DECI": ("dm", 100.0),
    "KILO": ("km", 1e6),
}
_NO_NAMES = ("", "default", "none")
# Cells in a square or a cube whose side is the size.
_CELLS_PER_SIZE = {2: 2.3, 3: 5.0}


def is_drawing(path: Path) -> bool:
    return path.suffix.lower() in (".step", ".stp")


class Drawing:
    def __init__(self, path: Path) -> None:
        self._path = path
        text = _whole_step_file(path)
        # OpenCascade converts every length to millimetres as it reads, and that is undone here.
        self.unit, self._millimetres = _step_unit(text)
        with self._netgen("cannot be read as STEP") as occ:
            self._shape, self.dimension = self._joined(occ, occ.OCCGeometry(str(path)).shape)
            self._pieces = self._shape.solids if self.dimension == 3 else self._shape.faces
            lower, upper = ([point.x, point.y, point.z] for point in self._shape.bounding_box)
        self.diameter = float(np.linalg.norm(np.subtract(upper, lower))) / self._millimetres

    def cells_at(self, size: float) -> float:
        """An estimate. Small features add to it."""
        extent = sum(abs(piece.mass) for piece in self._pieces) ** (1 / self.dimension)
        across = min(extent / self._millimetres / size, 1e9)
        return _CELLS_PER_SIZE[self.dimension] * across**self.dimension

    def mesh(self, size: float, scale: float = 1.0) -> Triangulation:
        """`size` is the length that edges aim at, before `scale` multiplies the coordinates."""
        if too_many := excess(self.cells_at(size)):
            raise InputError(
                f"{self._path}: size {size:g} would make {too_many}. The size is in the drawing's "
                f"unit, before any scale, and the drawing is {self.diameter:.4g} {self.unit} across"
            )
        largest = min(size, self.diameter) * self._millimetres
        with self._netgen("Netgen cannot mesh it; try another size, or repair it") as occ:
            geometry = occ.OCCGeometry(self._shape, dim=self.dimension)
            shortest = 1e-7 * self.diameter * self._millimetres
            listing = self._listing(geometry.GenerateMesh(maxh=largest, minedgelen=shortest))
        return triangulate(self._path, listing, scale)

    def _joined(self, occ: Any, shape: Any) -> tuple[Any, int]:
        """Solids, or else faces, that share what they touch along; and their dimension."""
        pieces, dimension = (shape.solids, 3) if len(shape.solids) else (shape.faces, 2)
        if not len(pieces):
            raise InputError(f"{self._path}: has no solid and no face; export the body itself")
        if dimension == 2:
            places = np.array(
                [tuple(part.p) for part in shape.vertices]
                + [tuple(part.center) for part in (*shape.edges, *pieces)]
            )
            if np.ptp(places[:, 2]) > 1e-7 * np.ptp(places, axis=0).max():
                raise InputError(
                    f"{self._path}: has no solid, and its faces do not lie in the x-y plane; "
                    "export solids, or turn it"
                )
            pieces = [face.Move((0, 0, -places[0, 2])) for face in pieces]
        return (occ.Glue(list(pieces)) if len(pieces) > 1 else pieces[0]), dimension

    def _listing(self, mesh: Any) -> Listing:
        by_dimension = {1: mesh.Elements1D, 2: mesh.Elements2D, 3: mesh.Elements3D}
        blocks, groups, start = [], [], 0
        for dimension in (self.dimension, self.dimension - 1):
            elements, names = by_dimension[dimension]().NumPy(), mesh.GetRegionNames(dim=dimension)
            # Netgen counts from one.
            nodes, numbers = elements["nodes"][:, : dimension + 1] - 1, elements["index"]
            blocks.append(Block(("line", "triangle", "tetra")[dimension - 1], nodes))
            for number, members in members_by_tag(numbers, start + np.arange(len(nodes))).items():
                name = names[number - 1].strip() if number <= len(names) else ""
                groups.append(Group(None if name.lower() in _NO_NAMES else name, number, members))
            start += len(nodes)
        if len(np.unique(by_dimension[self.dimension]().NumPy()["index"])) < len(self._pieces):
            raise ValueError("some of it got no cells")
        return Listing(np.array(mesh.Coordinates()) / self._millimetres, blocks, groups)

    @contextmanager
    def _netgen(self, failure: str) -> Iterator[Any]:
        try:
            with _silence():
                from netgen import occ

                yield occ
        except (InputError, MemoryError):
            raise
        except Exception as error:  # Netgen's and OpenCascade's have no common base
            cause = str(error).strip().partition("\n")[0] or type(error).__name__
            raise InputError(f"{self._path}: {failure} ({cause})") from error


@contextmanager
def _silence() -> Iterator[None]:
    """Netgen and OpenCascade print from C++, past Python's streams."""

    def flush() -> None:
        sys.stdout.flush()
        sys.stderr.flush()
        ctypes.CDLL(None).fflush(None)

    flush()
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    try:
        with Path(os.devnull).open("wb") as nowhere:
            for descriptor in saved:
                os.dup2(nowhere.fileno(), descriptor)
        yield
    finally:
        flush()
        for descriptor, original in saved.items():
            os.dup2(original, descriptor)
            os.close(original)


def _whole_step_file(path: Path) -> str:
    """OpenCascade can crash on a file that is not whole."""
    check_file(path)
    if not is_drawing(path):
        raise InputError(f"{path}: is not a STEP drawing (.step, .stp); give a mesh as file")
    try:
        text = path.read_text(encoding="latin-1")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if "ISO-10303-21" not in text[:2000]:
        raise InputError(f"{path}: not a STEP file")
    if "END-ISO-10303-21" not in text:
        raise InputError(f"{path}: the file is cut off")
    return text


def _step_unit(text: str) -> tuple[str, float]:
    """The name of the first unit of length that a shape is given in, and its millimetres."""
    text = "".join(text.split())

    def entity(number: str) -> str:
        found = re.search(rf"#{number}=([^;]*)", text)
        return found[1] if found else ""

    def unit(definition: str) -> tuple[str, float]:
        if metric := re.search(r"SI_UNIT\(\.?([^,.]*)\.?,\.METRE\.\)", definition):
            return _METRIC.get(metric[1], ("m", 1e3))
        based = re.search(r"CONVERSION_BASED_UNIT\('([^']*)',#(\d+)\)", definition)
        if based and (measure := re.search(r"\(([\d.E+-]+)\)?,#(\d+)\)", entity(based[2]))):
            base = entity(measure[2])
            if base != definition:
                return based[1].lower(), float(measure[1]) * unit(base)[1]
        return "units", 1.0

    context = re.search(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\(\(([#\d,]*)\)", text)
    definitions = map(entity, re.findall(r"\d+", context[1] if context else ""))
    return unit(next((each for each in definitions if "LENGTH_UNIT" in each), ""))
