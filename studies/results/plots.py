"""Draws charts as a PNG file. For rank 0 alone."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from .charts import Chart
from .figure import legend_beside, make_logarithmic, panels


def draw(path: Path, charts: Sequence[Chart]) -> None:
    """Writes a panel for each chart. Without any, it removes the file."""
    if not charts:
        path.unlink(missing_ok=True)
    with panels(path, len(charts), 3, height=3.4, width=5.2) as all_axes:
        for axes, chart in zip(all_axes, charts, strict=True):
            _draw_curves(axes, chart)
            for name, logarithmic in (("x", chart.log_x), ("y", chart.log_y)):
                if logarithmic:
                    make_logarithmic(axes, name)
            if not chart.log_y:
                axes.ticklabel_format(axis="y", useOffset=False)
                axes.set_ylim(chart.level_range)
            axes.set(xlabel=chart.x_label, title=chart.title)
            axes.grid(alpha=0.3)


def _draw_curves(axes: Any, chart: Chart) -> None:
    from matplotlib.collections import LineCollection

    named, lines = [curve for curve in chart.curves if curve.name], []
    # Dashes let a curve show through another that is the same, as symmetry often has it.
    for curve, dashes in zip(named, cycle(("-", "--", "-.", ":"))):
        if curve.is_measured:
            style = {"fmt": "o", "ms": 3.5, "mfc": "w", "elinewidth": 0.6}
            lines.append(axes.errorbar(curve.x, curve.y, curve.error, color=curve.colour, **style))
        else:
            marker = "." if len(curve.x) <= 25 else None
            lines += axes.plot(curve.x, curve.y, color=curve.colour, ls=dashes, marker=marker)
    labels = [curve.name for curve in named]
    if others := [np.column_stack([own.x, own.y]) for own in chart.curves if not own.name]:
        lines.append(axes.add_collection(LineCollection(others, color="0.8", lw=0.6, zorder=1)))
        labels.append(f"{len(others)} others")
    legend_beside(axes, lines, labels)
