"""Plots of a study's errors and a case's history."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from .figure import panels
from .tables import Table, mesh_size


def convergence(folder: Path, tables: Sequence[Table]) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    with panels(folder / "convergence.png", len(tables), across=4) as all_axes:
        for axes, table in zip(all_axes, tables, strict=True):
            compared = [row for row in table.rows if "published" in row]
            for name in table.fields:
                sizes = [mesh_size(row, name) for row in table.rows]
                errors = [row["errors"][name] for row in table.rows]
                rate = table.rows[-1]["rates"][name]
                label = name if rate is None else f"{name}, rate {rate:.2f}"
                (line,) = axes.loglog(sizes, errors, "o-", markersize=4, label=label)
                theirs = [row["published"]["errors"].get(name) for row in compared]
                axes.plot([mesh_size(row, name) for row in compared], theirs, "x", c=line.get_c())
            if compared:
                axes.plot([], [], "kx", label="paper")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(NullFormatter())
            axes.set(xlabel="h", ylabel="error")
            axes.set_title(table.title.replace(" (", "\n("), fontsize=8)
            axes.grid(alpha=0.3)
            axes.legend(fontsize=7)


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
