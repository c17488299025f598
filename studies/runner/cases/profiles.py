"""Fields along a case's lines. For rank 0 alone.

Each saved step keeps its own in a file beside its ParaView file, so they outlast a restart.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from threefold.solvers.files import write_text

from ..output import plots, tables

Columns = Mapping[str, np.ndarray]


def keep(folder: Path, file: str, lines: Mapping[str, Columns]) -> None:
    listed = {
        name: {key: np.where(np.isnan(x), None, x).tolist() for key, x in columns.items()}  # type: ignore[call-overload]
        for name, columns in lines.items()
    }
    if listed:
        write_text(_beside(folder, file), json.dumps(listed))
    else:
        _beside(folder, file).unlink(missing_ok=True)


def write(folder: Path, files: Sequence[tuple[float, str]]) -> None:
    """profile_NAME.csv for each line, and profiles.png."""
    series: dict[str, list[tuple[float, Columns]]] = defaultdict(list)
    for time, file in files:
        if (path := _beside(folder, file)).exists():
            for name, columns in json.loads(path.read_bytes()).items():
                series[name].append(
                    (time, {k: np.array(x, dtype=float) for k, x in columns.items()})
                )
    for stem, own in zip(_stems(list(series)), series.values(), strict=True):
        rows = [
            {"time": time}
            | {k: None if np.isnan(x) else float(x) for k, x in zip(columns, row, strict=True)}
            for time, columns in own
            for row in zip(*columns.values(), strict=True)
        ]
        tables.write_csv(folder / f"profile_{stem}.csv", rows)
    if series:
        plots.profiles(folder, series)


def _beside(folder: Path, file: str) -> Path:
    return (folder / file).with_suffix(".lines.json")


def _stems(names: Sequence[str]) -> Iterator[str]:
    """A name never steers a path, and no two share a file, even where capitals do not count."""
    taken: set[str] = set()
    for name in names:
        stem = base = re.sub(r"[^\w-]+", "_", name)[:50] or "_"
        number = 1
        while stem.casefold() in taken:
            stem = f"{base}_{(number := number + 1)}"
        taken.add(stem.casefold())
        yield stem
