"""The answers that open a case's report: its extremes, its measurements and any fit."""

import json
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from threefold.studies.results.charts import is_slight
from threefold.studies.results.figure import is_uniform
from threefold.studies.results.presentation import Presentation
from threefold.studies.results.records import FIT_FILE, ByPlace, CaseResults
from threefold.studies.user_data.quantities import quantity_typed
from threefold.studies.user_data.units import Unit

from .page import Html, Number, cards, folded, note, table

_MOST_ROWS, _OPEN_ROWS = 200, 30
_SETTLING = (
    "50% and 90% are the times by which so much of the last change had happened. That change is to "
    "the last value, from the later of the extremes that the quantity has since left."
)


def answers(folder: Path, results: CaseResults, presentation: Presentation) -> Iterator[Html]:
    yield from _fit(folder, presentation)
    yield _measured(results.get("measured") or {}, presentation)
    summary = dict(results.get("summary") or {})
    in_time = any(step.get("time") for step in results.get("steps", [])[-1:])
    extent = np.ptp((results.get("mesh") or {}).get("bounds", [[1.0]]), axis=0).max()
    yield _fields(summary.pop("fields", {}), presentation, in_time, extent)
    groups = sorted(summary, key=lambda group: group == "boundaries")
    if in_time and summary:
        yield from (_series(group, summary[group], presentation) for group in groups)
        yield note(_SETTLING)
    else:
        yield cards(_steady(group, summary[group], presentation) for group in groups)


def _fields(fields: ByPlace, presentation: Presentation, in_time: bool, extent: float) -> Html:
    units, rows = presentation.units, []
    length, clock = units.of("length"), units.of("time")
    for name, own in fields.items():
        if name in presentation.secondary:
            continue
        row: list[Any] = [units.of(name).heading(name)]
        for end in ("min", "max"):
            row.append(units.of(name).from_si(cleaned(own[end], _peak(own))))
            place = own[f"{end}_at"] and length.from_si(np.array(cleaned(own[f"{end}_at"], extent)))
            row.append(None if place is None else place.tolist())
            row += [clock.from_si(own[f"{end}_time"])] * in_time
        rows.append(row)
    where = [length.heading("place"), *[clock.heading("time")] * in_time]
    return table(["field", "least", *where, "greatest", *where], rows, "Extremes in the body")


def _telling(
    places: ByPlace, presentation: Presentation
) -> Iterator[tuple[str, str, dict[str, Any], float]]:
    """Yields the scalars and the vectors' components that are neither secondary nor slight.

    Each comes as its place, its name, its figures, and the peak of that quantity over all places.
    """
    peaks: dict[str, float] = {}
    for name, own in (pair for quantities in places.values() for pair in quantities.items()):
        peaks[name] = max(peaks.get(name, 0.0), _peak(own))
    for place, quantities in islice(places.items(), _MOST_ROWS):
        for name, own in quantities.items():
            field, _, component = name.partition(".")
            late = presentation.is_late(field, component)
            slight = _peak(own) <= 1e-3 * peaks[name] or is_slight(name, peaks)
            if not (presentation.is_minor(field, component) or late or slight):
                yield place, name, own, peaks[name]


def _series(group: str, places: ByPlace, presentation: Presentation) -> Html:
    """Tabulates the extremes and the settling of the quantities that change."""
    clock, rows = presentation.units.of("time"), []
    for place, name, own, peak in _telling(places, presentation):
        if not is_uniform(own["min"], own["max"]):
            unit = presentation.units.at((group, name))
            shown = {k: unit.from_si(cleaned(own[k], peak)) for k in ("min", "max", "last")}
            shown |= {k: own[k] and clock.from_si(own[k]) for k in own.keys() - shown}
            order = "min", "min_time", "max", "max_time", "last", "t50", "t90"
            rows.append([place, unit.heading(name.replace("_", " ")), *map(shown.get, order)])
    time, half, most = map(clock.heading, ("time", "50%", "90%"))
    return _at(group, ["least", time, "greatest", time, "last", half, most], rows)


def _steady(group: str, places: ByPlace, presentation: Presentation) -> Html:
    rows = []
    for place, name, own, _ in _telling(places, presentation):
        unit = presentation.units.at((group, name))
        rows.append([place, unit.heading(name.replace("_", " ")), unit.from_si(own["last"])])
    return _at(group, ["value"], rows)


def _at(group: str, headings: list[str], rows: list[list[Any]]) -> Html:
    """A group's table, which is folded away if it is long."""
    body = table(["", "quantity", *headings], rows[:_MOST_ROWS], f"At the {group}")
    return folded(f"The {group}", body) if len(rows) > _OPEN_ROWS else body


def _measured(measured: ByPlace, presentation: Presentation) -> Html:
    rows = []
    for name, own in measured.items():
        unit = presentation.units.of(own["field"])
        misfit = own["misfit"] and own["misfit"] / unit.factor
        rows.append([name, own["probe"], unit.heading(own["field"]), own["readings"], misfit])
    headings = ["measurement", "probe", "field", "readings", "root mean square misfit"]
    return table(headings, rows, "Against the measurements")


def _fit(folder: Path, presentation: Presentation) -> Iterator[Html]:
    if (folder / FIT_FILE).is_file():
        fit = json.loads((folder / FIT_FILE).read_text(encoding="utf-8"))
        rows = fit_rows(fit["parameters"], presentation.typed)
        rows = [[key, *map(Number, figures)] for key, *figures in rows]
        yield table(["key", "value", "from", "to"], rows, "The fit, with 95% intervals")


def fit_rows(parameters: ByPlace, typed: Mapping[tuple[str, ...], object]) -> list[list[str]]:
    """The parameters of fit.json as text, each in the unit in which its key was `typed`."""
    units, rows = {".".join(key): quantity_typed(text)[1] for key, text in typed.items()}, []
    for key, own in parameters.items():
        unit, figures = units.get(key, Unit()), map(own.get, ("value", "low", "high"))
        texts = ("free" if x is None else f"{unit.from_si(x):.5g}" for x in figures)
        rows.append([unit.heading(key), *texts])
    return rows


def _peak(figures: Mapping[str, Any]) -> float:
    return max(abs(figures["min"]), abs(figures["max"]))


def cleaned(value: Any, peak: float) -> Any:
    """Sets to zero what is mere rounding error beside the `peak` of its kind."""
    entries = np.array(value, dtype=float)
    return np.where(abs(entries) < 1e-12 * peak, 0, entries).tolist()
