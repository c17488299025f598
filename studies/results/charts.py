"""Chooses the curves of a case's history and profiles. plots.py and the report draw them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from threefold.studies.inputs.measurements import Measurement

from .figure import is_uniform, shortened
from .presentation import Presentation
from .series import Series

Lines = Mapping[str, Sequence[tuple[float, Mapping[str, np.ndarray]]]]
_NAMED_CURVES = 10
_BUCKETS = 600  # about the pixels across a plot
_TIMES_SHOWN = 7
_CHARTS_PER_LINE, _PROFILE_CHARTS = 9, 27
_COMPONENT = re.compile(r"\.[xyz123]+\b")
_FLAT = 1e-6  # of a chart's peak; a curve that changes less is level
POSITIONS = ("distance", "x", "y", "z")


@dataclass(frozen=True)
class Curve:
    name: str  # those without one are drawn faintly, behind the others
    x: np.ndarray
    y: np.ndarray
    colour: str
    is_measured: bool = False  # if so it has points, and no line
    error: float | None = None


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    curves: Sequence[Curve]
    log_x: bool = False
    log_y: bool = False

    @property
    def level_range(self) -> tuple[float, float] | None:
        """If all is constant, the vertical range that shows level lines, and not their rounding."""
        low, high = _extremes(np.concatenate([curve.y for curve in self.curves]))
        if high and is_uniform(low, high):
            return high - 0.05 * abs(high), high + 0.05 * abs(high)
        return None


def history_charts(
    series: Series, presentation: Presentation, measurements: Sequence[Measurement] = ()
) -> list[Chart]:
    """A chart for each quantity that changes, with a curve for each place.

    Those with measurements come first. Adaptive cycles are plotted against their unknowns.
    """
    units, in_time = presentation.units, bool(series.times[-1])
    x = units.of("time").from_si(series.times) if in_time else series.dofs
    # Even steps span decades too, but only steps that grow ask for a logarithmic axis.
    growing = len(x) > 2 and 0 < 30 * x[0] < x[-1] and np.median(x) < 0.25 * x[-1]
    log_x = bool(growing or (not in_time and 3 * x[0] < x[-1]))
    grouped: dict[tuple[str, str], dict[str, np.ndarray]] = {}
    for (group, place, name), values in series.values.items():
        grouped.setdefault((group, name), {})[place] = values
    measured = [each for each in measurements if in_time and ("probes", each.field) in grouped]
    first = dict.fromkeys(("probes", each.field) for each in measured)
    charts = []
    for group, name in first | dict.fromkeys(_worth_following(grouped, presentation)):
        unit = units.at((group, name))
        readings = [each for each in measured if (group, name) == ("probes", each.field)]
        curves = _curves(grouped[group, name], {each.probe for each in readings})
        shown = [
            Curve(label, *thinned(x, unit.from_si(grouped[group, name][place]), log_x), colour)
            for place, (label, colour) in curves.items()
        ]
        for each in readings:
            times, values = units.of("time").from_si(each.times), unit.from_si(each.values)
            kept = times > 0 if log_x else slice(None)
            colour = curves.get(each.probe, ("", "#000000"))[1]
            points, error = thinned(times[kept], values[kept], log_x), each.error
            label = f"{shortened(each.name)}, measured"
            shown.append(Curve(label, *points, colour, True, error and error / unit.factor))
        titles = {"estimator": name, "ranges": f"range of {name}"}
        title = unit.heading(titles.get(group, f"{name} at {group}"))
        log_y = group == "estimator" and bool((shown[0].y > 0).all())
        along = units.of("time").heading("time") if in_time else "unknowns"
        charts.append(Chart(title, along, shown, log_x, log_y))
    return charts


def _worth_following(
    grouped: Mapping[tuple[str, str], Mapping[str, np.ndarray]], presentation: Presentation
) -> list[tuple[str, str]]:
    """Leaves out tensors, and what is slight, secondary or level. At least one is kept."""
    peaks = {f"{name} {group}": _peak(own.values()) for (group, name), own in grouped.items()}
    wanted, changing = [], []
    for (group, name), places in grouped.items():
        field, _, component = name.partition(".")
        key = f"{name} {group}"
        if not (presentation.is_minor(field, component) or is_slight(key, peaks)):
            wanted.append((group, name))
            if any(_change(values) > _FLAT * peaks[key] for values in places.values()):
                changing.append((group, name))

    def comes_last(key: tuple[str, str]) -> bool:
        field, _, component = key[1].partition(".")
        return presentation.is_late(field, component)

    return sorted(changing or wanted[:1], key=comes_last)


def _curves(places: Mapping[str, np.ndarray], measured: set[str]) -> dict[str, tuple[str, str]]:
    """The label and the colour of each place that is not zero. Those that change most are named."""
    from matplotlib.colors import TABLEAU_COLORS

    peak = _peak(places.values())
    shown = [p for p in places if p in measured or _peak([places[p]]) >= 1e-9 * peak]
    ranked = sorted(shown, key=lambda place: (place not in measured, -_change(places[place])))
    named = [place for place in shown if place in ranked[:_NAMED_CURVES]]
    colours = zip(named, map(str, TABLEAU_COLORS.values()), strict=False)
    faint = dict.fromkeys(ranked[_NAMED_CURVES:], ("", "#cccccc"))
    return {place: (shortened(place), colour) for place, colour in colours} | faint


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


def profile_charts(lines: Lines, presentation: Presentation) -> list[Chart]:
    """A chart for each line and column, with curves for some times.

    `lines` takes a line's name to its profiles, each of which is a time and column -> values.
    """
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    lines = {
        name: [(time, _with_joined_fields(columns, presentation.joined)) for time, columns in own]
        for name, own in lines.items()
    }
    each = int(np.clip(_PROFILE_CHARTS // max(len(lines), 1), 1, _CHARTS_PER_LINE))
    shown = [(n, column) for n in lines for column in _worth_seeing(lines, n, presentation)[:each]]
    length, clock, charts = presentation.units.of("length"), presentation.units.of("time"), []
    for name, column in shown[:_PROFILE_CHARTS]:
        series = [lines[name][index] for index in _some_times(len(lines[name]))]
        colours = colormaps["viridis"](np.linspace(0, 0.85, len(series)))[::-1]
        along, unit = _abscissa(series[0][1]), presentation.units.of(column)
        curves = [
            Curve(
                f"t = {clock.shown(time)}" if time else column,
                length.from_si(columns[along]),
                unit.from_si(columns[column]),
                to_hex(colour),
            )
            for (time, columns), colour in zip(series, colours, strict=True)
            if column in columns
        ]
        title = f"{unit.heading(column)}, line {shortened(name)}"
        charts.append(Chart(title, length.heading(along), curves))
    return charts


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
    """Ranks a line's columns, the best first, without those that are slight, repeated or level."""

    def peak(name: str, series: Iterable[tuple[float, Mapping[str, np.ndarray]]]) -> float:
        return _peak(columns[name] for _, columns in series if name in columns)

    first = lines[line][-1][1] if lines[line] else {}
    fields = (name for name in first if name not in POSITIONS and np.isfinite(first[name]).any())
    peaks, ranks = {name: peak(name, lines[line]) for name in fields}, {}
    for name, size in peaks.items():
        field, _, component = name.partition(".")
        if not is_slight(name, peaks) and list(component) == sorted(component):
            # As on a drained surface, where the pressure is only the scheme's error.
            vanishes = size <= 1e-3 * peak(name, chain(*lines.values()))
            # Among tensors, the shortest name is taken to be the plainest quantity.
            tensor = len(field) if len(component) > 1 else 0
            low, high = _extremes(
                np.concatenate([own[name] for _, own in lines[line] if name in own])
            )
            dull = vanishes or high - low <= (0.02 if tensor else _FLAT) * size
            secondary, late = field in presentation.secondary, field in presentation.plotted_last
            ranks[name] = dull, secondary, tensor, late, len(component)
    ranked = sorted(ranks, key=lambda name: ranks[name])
    return [name for name in ranked if not ranks[name][0]] or ranked[:1]


def is_slight(name: str, peaks: Mapping[str, float]) -> bool:
    """Whether a column is a component, such as force.x, that is far smaller than another."""
    whole = _COMPONENT.sub("", name)
    return any(peaks[name] < 0.05 * peaks[k] for k in peaks if _COMPONENT.sub("", k) == whole)


def _peak(arrays: Iterable[np.ndarray]) -> float:
    return max((abs(bound) for each in arrays for bound in _extremes(each)), default=0.0)


def _extremes(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (finite.min(), finite.max()) if finite.size else (0.0, 0.0)


def _change(values: np.ndarray) -> float:
    low, high = _extremes(values)
    return high - low
