"""Plots of a study's errors and a case's history."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from textwrap import fill
from typing import Any

from .figure import panels
from .tables import Table, converging, mesh_size, rate_of


def convergence(folder: Path, tables: Sequence[Table]) -> None:
    """A study with no errors to plot has its other figures instead."""
    with panels(folder / "convergence.png", len(tables), across=4) as all_axes:
        for axes, table in zip(all_axes, tables, strict=True):
            (_errors if converging(table.rows[0]) else _quantities)(axes, table)
            axes.set_title(fill(table.title, 75), fontsize=8)
            axes.grid(alpha=0.3)
            axes.legend(fontsize=7)


def _errors(axes: Any, table: Table) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    graded = "dimension" in table.rows[0]
    compared = [row for row in table.rows if "published" in row]
    for name in converging(table.rows[0]):
        sizes = [row["dofs"] if graded else mesh_size(row, name) for row in table.rows]
        rate = rate_of(table.rows[-1], name)
        label = name if rate is None else f"{name}, rate {rate:.2f}"
        errors = [converging(row)[name] for row in table.rows]
        (line,) = axes.loglog(sizes, errors, "o-", markersize=4, label=label)
        sizes = [row["published"]["dofs"] if graded else mesh_size(row, name) for row in compared]
        theirs = [converging(row["published"]).get(name) for row in compared]
        axes.plot(sizes, theirs, "x", c=line.get_c())
    if compared:
        axes.plot([], [], "kx", label="paper")
    axes.xaxis.set_major_locator(LogLocator(subs=(1,) if graded else (1, 2, 5)))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    axes.set(xlabel="unknowns" if graded else "h", ylabel="error")


def _quantities(axes: Any, table: Table) -> None:
    for name, last in table.rows[-1]["quantities"].items():
        ratios = [row["quantities"][name] / (last or 1) for row in table.rows]
        axes.plot([row["h"] for row in table.rows], ratios, "o-", label=f"{name}, {last:.5g}")
    axes.set(xlabel="h", ylabel="relative to the last mesh")


def history(
    folder: Path, times: Sequence[float], curves: Mapping[str, Mapping[str, Sequence[float]]]
) -> None:
    """One panel for each quantity, with a curve for each place."""
    with panels(folder / "history.png", len(curves)) as all_axes:
        for axes, (quantity, places) in zip(all_axes, curves.items(), strict=True):
            marker = "." if len(times) <= 50 else None
            lines = [axes.plot(times, values, marker=marker)[0] for values in places.values()]
            axes.set(xlabel="time", ylabel=quantity)
            axes.grid(alpha=0.3)
            axes.legend(lines[:12], list(places)[:12], fontsize=8)
