"""Fields along a case's lines. For rank 0 alone.

Each saved step keeps its own in a file beside its ParaView file, so they outlast a restart.
"""

import gzip
import json
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from math import isnan
from pathlib import Path

import numpy as np

from threefold.problems.support.errors import InputError
from threefold.solvers.storage.files import replacing
from threefold.studies.inputs.output_units import OutputUnits

from . import tables
from .charts import POSITIONS

Columns = Mapping[str, np.ndarray]
Files = Sequence[tuple[float, str]]  # each saved step's time and ParaView file
Lines = Mapping[str, list[list[float]]]  # the two ends of each of the case's lines


def keep(folder: Path, file: str, lines: Mapping[str, Columns]) -> None:
    """Stores one step's profiles (line -> column -> values) beside its ParaView `file`."""
    listed = {
        name: {key: np.where(np.isnan(x), None, x).tolist() for key, x in columns.items()}  # type: ignore[call-overload]
        for name, columns in lines.items()
    }
    packed, plain = _beside(folder, file)
    if listed:
        with replacing(packed) as draft:
            draft.write_bytes(gzip.compress(json.dumps(listed).encode(), compresslevel=1))
    else:
        packed.unlink(missing_ok=True)
    plain.unlink(missing_ok=True)


def moved(folder: Path, files: Files, lines: Lines) -> list[str]:
    """The names of those `lines` that lay elsewhere in a stored step. It refuses a damaged file."""
    found = {
        name: None
        for _, file in files
        for name, columns in _stored(folder, file).items()
        if name in lines and _ends(columns) != lines[name]
    }
    return list(found)


def write(
    folder: Path, files: Files, lines: Lines, units: OutputUnits
) -> dict[str, list[tuple[float, Columns]]]:
    """Writes profile_NAME.csv for each line, and returns the profiles of each with their times.

    Profiles from before a line was moved are left out.
    """
    series: dict[str, list[tuple[float, Columns]]] = defaultdict(list)
    for time, file in files:
        for name, columns in _stored(folder, file).items():
            series[name].append((time, columns))
    for stem, (name, own) in zip(_stems(list(series)), series.items(), strict=True):
        ends = lines.get(name, _ends(own[-1][1]))
        own[:] = [(time, columns) for time, columns in own if _ends(columns) == ends]
        if rows := [row for time, columns in own for row in _rows(time, columns, units)]:
            tables.write_csv(folder / f"profile_{stem}.csv", rows)
        else:
            (folder / f"profile_{stem}.csv").unlink(missing_ok=True)
    return {name: own for name, own in series.items() if own}


def _rows(time: float, columns: Columns, units: OutputUnits) -> Iterator[dict[str, float | None]]:
    shown = {}
    for key, values in {"time": np.full(len(columns["distance"]), time), **columns}.items():
        unit = units.of("length" if key in POSITIONS else key)
        shown[unit.heading(key)] = unit.from_si(values).tolist()
    for row in zip(*shown.values(), strict=True):
        yield {key: None if isnan(x) else x for key, x in zip(shown, row, strict=True)}


def _beside(folder: Path, file: str) -> tuple[Path, Path]:
    """The paths of a step's profiles: gzipped for the checksum, and plain as in release 0.1.0."""
    return (folder / file).with_suffix(".lines.json.gz"), (folder / file).with_suffix(".lines.json")


def _stored(folder: Path, file: str) -> dict[str, Columns]:
    """Reads a step's profiles, by line. There are none if it has no file."""
    if not (path := next(filter(Path.exists, _beside(folder, file)), None)):
        return {}
    contents = path.read_bytes()
    try:
        listed = json.loads(gzip.decompress(contents) if path.suffix == ".gz" else contents)
    except (EOFError, ValueError, gzip.BadGzipFile, zlib.error) as error:
        advice = "delete it to go on without the profiles of that time"
        raise InputError(f"{path}: damaged ({error}); {advice}") from error
    return {
        name: {key: np.array(x, dtype=float) for key, x in columns.items()}
        for name, columns in listed.items()
    }


def _ends(columns: Columns) -> list[list[float]]:
    """The coordinates of the first and the last point of a profile."""
    return [[float(columns[axis][end]) for axis in "xyz" if axis in columns] for end in (0, -1)]


def _stems(names: Sequence[str]) -> Iterator[str]:
    """Makes a part of a file's name from each line's name.

    None can lead to another folder, and no two are alike, even where capitals do not count.
    """
    taken: set[str] = set()
    for name in names:
        stem = base = re.sub(r"[^\w-]+", "_", name)[:50] or "_"
        number = 1
        while stem.casefold() in taken:
            stem = f"{base}_{(number := number + 1)}"
        taken.add(stem.casefold())
        yield stem
