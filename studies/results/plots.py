"""Plots of a case's history and profiles. For rank 0 alone."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, cycle
from pathlib import Path
from typing import Any

import numpy as np

from .figure import is_uniform, legend_beside, make_logarithmic, panels, shortened
from .history import field_and_component
from .presentation import PLAIN, Presentation

Lines = Mapping[str, Sequence[tuple[float, Mapping[str, np.ndarray]]]]
_PANEL = {"height": 3.4, "width": 5.2}
_NAMED_CURVES = 10
_BUCKETS = 600  # about the pixels across a plot
_TIMES_SHOWN = 7
_PANELS_PER_LINE, _PROFILE_PANELS = 9, 27
_COMPONENT = re.compile(r"\.[xyz]+\b")
_POSITIONS = ("distance", "x", "y", "z")


def history(
    folder: Path,
    times: np.ndarray,
    curves: Mapping[str, Mapping[str, np.ndarray]],
    label: str = "time",
    presentation: Presentation = PLAIN,
) -> None:
    """Writes history.png, with a panel for each quantity and a curve for each place.

    `times` and `curves` are as `history.curves` gives them, and `label` names the horizontal axis.
    """
    x = np.asarray(times, dtype=float)
    known = {name: np.array(list(each.values()), dtype=float) for name, each in curves.items()}
    peaks = {name: _peak([values]) for name, values in known.items() if values.size}
    shown = [
        title
        for title in peaks
        if not (_is_slight(title, peaks) or field_and_component(title)[0] in presentation.secondary)
    ]

    def comes_last(title: str) -> bool:
        field, component = field_and_component(title)
        return bool(component) and field in presentation.plotted_last

    shown.sort(key=comes_last)
    # Even steps span decades too, but only steps that grow ask for a logarithmic axis.
    growing = len(x) > 2 and 0 < 30 * x[0] < x[-1] and np.median(x) < 0.25 * x[-1]
    logarithmic = growing or (label != "time" and len(x) > 1 and 0 < 3 * x[0] < x[-1])
    with panels(folder / "history.png", len(shown), 3, **_PANEL) as all_axes:
        for axes, quantity in zip(all_axes, shown, strict=True):
            places, values = curves[quantity], known[quantity]
            _draw_curves(axes, x, dict(zip(places, values, strict=True)), logarithmic)
            if logarithmic:
                make_logarithmic(axes, "x")
            if "estimator" in quantity and (values > 0).all():
                make_logarithmic(axes, "y")
            else:
                _level(axes, values)
            axes.set(xlabel=label, title=quantity)
            axes.grid(alpha=0.3)


def _draw_curves(
    axes: Any, x: np.ndarray, places: Mapping[str, np.ndarray], logarithmic: bool
) -> None:
    """Draws a curve for each place. Those that change most are named, and the rest are grey."""
    from matplotlib.collections import LineCollection

    points = {place: thinned(x, values, logarithmic) for place, values in places.items()}
    ranked = sorted(places, key=lambda place: -np.subtract(*_extremes(places[place])[::-1]))
    named = [place for place in places if place in ranked[:_NAMED_CURVES]]
    marker = "." if len(x) <= 25 else None
    # Dashes let a curve show through another that is the same, as symmetry often has it.
    styles = zip(named, cycle(("-", "--", "-.", ":")))
    lines = [axes.plot(*points[place], ls=style, marker=marker)[0] for place, style in styles]
    labels = [shortened(place) for place in named]
    if others := [np.column_stack(points[place]) for place in ranked[_NAMED_CURVES:]]:
        lines.append(axes.add_collection(LineCollection(others, color="0.8", lw=0.6, zorder=1)))
        labels.append(f"{len(others)} others")
    legend_beside(axes, lines, labels)


def thinned(x: np.ndarray, y: np.ndarray, logarithmic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Reduces a curve to few enough points to draw quickly, keeping every peak and trough."""
    if len(x) <= 4 * _BUCKETS:
        return x, y
    edges = (np.geomspace if logarithmic else np.linspace)(x[0], x[-1], _BUCKETS, endpoint=False)
    starts = np.unique(np.searchsorted(x, edges))
    lengths, kept = np.diff(starts, append=len(x)), [starts, np.array([len(x) - 1])]
    for extreme in (np.fmin, np.fmax):
        reached = np.flatnonzero(y == np.repeat(extreme.reduceat(y, starts), lengths))
        first = np.searchsorted(reached, starts)
        kept.append(reached[first[first < len(reached)]])
    chosen = np.unique(np.concatenate(kept))
    return x[chosen], y[chosen]


def profiles(folder: Path, lines: Lines, presentation: Presentation = PLAIN) -> None:
    """Writes profiles.png, with a panel for each line and column, and curves for some times.

    `lines` takes a line's name to its profiles, each of which is a time and column -> values.
    """
    from matplotlib import colormaps

    lines = {
        name: [(time, _with_joined_fields(columns, presentation.joined)) for time, columns in own]
        for name, own in lines.items()
    }
    each = int(np.clip(_PROFILE_PANELS // max(len(lines), 1), 1, _PANELS_PER_LINE))
    shown = [
        (name, column)
        for name in lines
        for column in _worth_seeing(lines, name, presentation)[:each]
    ]
    del shown[_PROFILE_PANELS:]
    with panels(folder / "profiles.png", len(shown), 3, **_PANEL) as all_axes:
        for axes, (name, column) in zip(all_axes, shown, strict=True):
            series = [lines[name][index] for index in _some_times(len(lines[name]))]
            colours = colormaps["viridis"](np.linspace(0, 0.85, len(series)))[::-1]
            along = _abscissa(series[0][1])
            drawn = [
                axes.plot(columns[along], columns[column], color=colour)[0]
                for (_, columns), colour in zip(series, colours, strict=True)
            ]
            if len(series) > 1 or series[0][0]:
                legend_beside(axes, drawn, [f"t = {time:.5g}" for time, _ in series])
            _level(axes, np.concatenate([columns[column] for _, columns in series]))
            axes.set(xlabel=along, title=f"{column}, line {shortened(name)}")
            axes.grid(alpha=0.3)


def _with_joined_fields(
    columns: Mapping[str, np.ndarray], joined: Mapping[str, Sequence[str]]
) -> dict[str, np.ndarray]:
    """A line's columns, in which fields that continue each other across parts have become one."""
    merged = dict(columns)
    for whole, names in joined.items():
        for column in columns:
            field, dot, component = column.partition(".")
            if field != names[0]:
                continue
            pieces = [name + dot + component for name in names]
            missing = np.isnan([columns[piece] for piece in pieces])
            # A line along the interface has every part's values throughout, and shows them all.
            if (missing != missing[0]).any():
                values = [merged.pop(piece) for piece in pieces]
                merged[whole + dot + component] = np.select(list(~missing), values, np.nan)
    return merged


def _some_times(count: int) -> np.ndarray:
    """Picks indices of times, closer together at the start, where a transient changes fastest."""
    if count <= _TIMES_SHOWN + 1:
        return np.arange(count)
    order = np.arange(_TIMES_SHOWN)
    return order + np.rint((count - _TIMES_SHOWN) * (order / order[-1]) ** 2.5).astype(int)


def _abscissa(columns: Mapping[str, np.ndarray]) -> str:
    """The column to plot against: the coordinate that varies if only one does, or the distance."""
    varying = [axis for axis in "xyz" if axis in columns and np.ptp(columns[axis])]
    return varying[0] if len(varying) == 1 else "distance"


def _worth_seeing(lines: Lines, line: str, presentation: Presentation) -> list[str]:
    """Ranks a line's columns, the best first, without components that are slight or repeated."""

    def peak(name: str, series: Iterable[tuple[float, Mapping[str, np.ndarray]]]) -> float:
        return _peak(columns[name] for _, columns in series if name in columns)

    first = lines[line][0][1] if lines[line] else {}
    fields = (name for name in first if name not in _POSITIONS and np.isfinite(first[name]).any())
    peaks, ranks = {name: peak(name, lines[line]) for name in fields}, {}
    for name, size in peaks.items():
        field, _, component = name.partition(".")
        if not _is_slight(name, peaks) and list(component) == sorted(component):
            # As on a drained surface, where the pressure is only the scheme's error.
            vanishes = size <= 1e-3 * peak(name, chain(*lines.values()))
            # Among tensors, the shortest name is taken to be the plainest quantity.
            tensor = len(field) if len(component) > 1 else 0
            low, high = _extremes(np.concatenate([columns[name] for _, columns in lines[line]]))
            dull = vanishes or bool(tensor and high - low < 0.02 * size)
            secondary, late = field in presentation.secondary, field in presentation.plotted_last
            ranks[name] = dull, secondary, tensor, late, len(component)
    return sorted(ranks, key=lambda name: ranks[name])


def _is_slight(name: str, peaks: Mapping[str, float]) -> bool:
    """Whether a column is a component, such as force.x, that is far smaller than another."""
    whole = _COMPONENT.sub("", name)
    return any(peaks[name] < 0.05 * peaks[k] for k in peaks if _COMPONENT.sub("", k) == whole)


def _peak(arrays: Iterable[np.ndarray]) -> float:
    return max((abs(bound) for each in arrays for bound in _extremes(each)), default=0.0)


def _extremes(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (finite.min(), finite.max()) if finite.size else (0.0, 0.0)


def _level(axes: Any, values: np.ndarray) -> None:
    """Sets the vertical range so that a constant shows as a level line, and not as its rounding."""
    low, high = _extremes(values)
    if high and is_uniform(low, high):
        axes.set_ylim(high - 0.05 * abs(high), high + 0.05 * abs(high))
    axes.ticklabel_format(axis="y", useOffset=False)
