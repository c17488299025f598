"""Error against time, for a benchmark whose jobs all solve one problem. Its last is the finest."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Table

from threefold.studies.results.figure import make_logarithmic, panels

_WORST = "worst figure"


def add_errors(rows: Sequence[dict[str, Any]]) -> None:
    """Replaces each row's `readings` by its `figures`, and by its `errors` against the last row's.

    A figure is a reading that is one number. An error is relative, and over many numbers it is a
    root mean square.
    """
    reference = rows[-1]["readings"]
    for row in rows:
        readings = row.pop("readings")
        row["figures"] = {name: own[0] for name, own in readings.items() if len(own) == 1}
        errors = {
            name: float(np.linalg.norm(np.subtract(own, finest)) / np.linalg.norm(finest))
            for name, own in readings.items()
            for finest in [reference[name]]
        }
        if readings is not reference:
            row["errors"] = {_WORST: max(map(errors.pop, row["figures"]))} | errors


def show(rows: Sequence[dict[str, Any]]) -> None:
    figures, errors = list(rows[0]["figures"]), list(rows[0]["errors"])
    table = Table("job", box=None, pad_edge=False)
    for heading in ("CPU seconds", *figures, *errors, "imbalance"):
        table.add_column(heading, justify="right")
    for row in rows:
        values = (f"{row['figures'][name]:.4g}" for name in figures)
        misses = (f"{row['errors'][name]:.2%}" if "errors" in row else "" for name in errors)
        table.add_row(
            row["job"], f"{row['seconds']:.2f}", *values, *misses, f"{row['imbalance']:.0e}"
        )
    Console(width=180).print(table, "")


def plot(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    """Draws a panel for each error. Jobs whose labels agree up to a comma share a curve."""
    curves = defaultdict(list)
    for row in sorted(rows[:-1], key=lambda row: row["seconds"]):
        curves[row["job"].partition(",")[0]].append(row)
    names = list(rows[0]["errors"])
    with panels(path, len(names)) as all_axes:
        for axes, name in zip(all_axes, names, strict=True):
            for label, own in sorted(curves.items()):
                percentages = [100 * row["errors"][name] for row in own]
                axes.plot([row["seconds"] for row in own], percentages, "o-", label=label)
            axes.set(title=name, xlabel="CPU seconds", ylabel="error, %")
            for axis in "xy":
                make_logarithmic(axes, axis)
        all_axes[0].legend()
