"""The Krylov iterations of a study's sweep: a row for each combination, a column for each mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threefold.solvers.storage.files import write_text

from . import latex
from .latex import Column, Group, named, number, text
from .records import StoredStudy, StudyRow, SweepRun, read_results_if_any
from .sweep_summary import as_text
from .tables import write_csv

_FILES = ("iterations.csv", "iterations.tex")
_FAILED = "--"  # in place of a solve that failed, or that was not reached


@dataclass
class _Line:
    """One variant of one combination."""

    settings: dict[str, Any]
    rows: dict[tuple[str, float], StudyRow]  # by what tells the meshes apart, and its value


def write(folder: Path, entries: Sequence[SweepRun]) -> None:
    """Writes iterations.csv and iterations.tex, from the results in the runs' folders.

    It does nothing for a sweep of a case. For rank 0 alone.
    """
    lines: list[_Line] = []
    symbols: dict[str, str] = {}
    for entry in entries:
        # A pending run's folder may hold the results of an earlier sweep.
        stored = (
            read_results_if_any(folder / entry["folder"]) if entry["status"] != "pending" else None
        )
        if isinstance(stored, StoredStudy):
            symbols |= stored.results.get("symbols", {})
            lines += _lines(entry["values"], stored) or [_Line(entry["values"], {})]
        else:
            lines.append(_Line(entry["values"], {}))
    meshes = sorted({mesh for line in lines for mesh in line.rows})
    for name in _FILES:
        (folder / name).unlink(missing_ok=True)
    if meshes:
        keys = list({key: None for line in lines for key in line.settings})
        write_csv(folder / _FILES[0], [_csv_row(line, keys, meshes) for line in lines])
        write_text(folder / _FILES[1], _in_latex(lines, keys, meshes, symbols))


def _lines(values: Mapping[str, Any], stored: StoredStudy) -> list[_Line]:
    """A line for each variant of one run. Several are told apart by their elements."""
    solves = [row for row in stored.solves if "linear_iterations" in row]
    several = len({row.get("element") for row in solves}) > 1
    lines: dict[str | None, _Line] = {}
    for row in solves:
        settings = {**values, **({"element": row["element"]} if several else {})}
        line = lines.setdefault(row.get("element"), _Line(settings, {}))
        by_cells = "cells" in row and row.get("refined") != "time"
        line.rows[("cells", row["cells"]) if by_cells else ("level", len(line.rows) + 1)] = row
    return list(lines.values())


def _csv_row(line: _Line, keys: Sequence[str], meshes: Sequence[tuple[str, float]]) -> dict:
    # A heading that starts with a dash would have to be quoted against spreadsheets.
    settings = {key.lstrip("-"): line.settings.get(key, "") for key in keys}
    counts = {f"{kind}={size}": _count(line, (kind, size)) for kind, size in meshes}
    return {
        k: as_text(v) if isinstance(v, list | dict) else v for k, v in settings.items()
    } | counts


def _count(line: _Line, mesh: tuple[str, float]) -> int | None:
    return line.rows[mesh]["linear_iterations"] if mesh in line.rows else None


def _in_latex(
    lines: Sequence[_Line],
    keys: Sequence[str],
    meshes: Sequence[tuple[str, float]],
    symbols: Mapping[str, str],
) -> str:
    def setting(value: Any) -> latex.Cell:
        return (number if isinstance(value, int | float) else text)(as_text(value))

    lead = [
        Column(
            named(key.lstrip("-"), symbols), [setting(line.settings.get(key, "")) for line in lines]
        )
        for key in keys
    ]
    groups = []
    for mesh in meshes:
        counts = [_count(line, mesh) for line in lines]
        cells = [text(_FAILED if count is None else str(count)) for count in counts]
        groups.append(Group([Column(number(str(mesh[1])), cells)]))
    by = "cells a side" if meshes[0][0] == "cells" else "level"
    caption = f"Krylov iterations, by {by}"
    if any(mesh not in line.rows for line in lines for mesh in meshes):
        caption += ". A dash marks a solve that failed or was not reached"
    return latex.file_of(latex.table(caption, Group(lead), groups))
