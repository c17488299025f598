"""The figures of a sweep's runs, and which of them are worth showing."""

from collections.abc import Mapping, Sequence
from itertools import chain, zip_longest
from typing import Any

import numpy as np

from threefold.studies.inputs.output_units import NO_UNITS, OutputUnits

from . import history
from .presentation import Presentation
from .records import CaseResults, SweepRun, readings_of

MOST_FIGURES = 18
EXTREMES = ("least", "greatest")
_OF_THE_RUN = ("values", "folder", "status", "message")


def of_whole_run(results: CaseResults) -> SweepRun:
    """What a sweep lists of a case beyond its last step.

    That is any factor of safety, and each probe's extremes over all the steps in time.
    """
    own = SweepRun()
    if "safety_factor" in results:
        own["safety_factor"] = results["safety_factor"]
    if (probes := results.get("summary", {}).get("probes")) and results["steps"][-1]["time"]:
        own["least"], own["greatest"] = (
            {probe: {name: x[end] for name, x in each.items()} for probe, each in probes.items()}
            for end in ("min", "max")
        )
    return own


def figures_of(entry: SweepRun) -> dict[str, Any]:
    """A run's last row or step, with what is listed `of_whole_run`."""
    return {key: value for key, value in entry.items() if key not in _OF_THE_RUN}


def numbers_of(entry: SweepRun, units: OutputUnits = NO_UNITS) -> dict[str, Any]:
    """The components of a run's figures, by their dotted keys."""
    return {key: value for key, _, value in history.cells(figures_of(entry), units)}


def headings_of(entries: Sequence[SweepRun], units: OutputUnits) -> dict[str, str]:
    """The heading for each of those keys, which names its unit."""
    cells = chain(*(history.cells(figures_of(entry), units) for entry in entries))
    return {key: unit.heading(key) for key, unit, _ in cells}


def _figure_groups(entries: Sequence[SweepRun]) -> list[str]:
    """The keys of the runs that hold figures. What a reader looks for first comes first."""
    readings = [readings_of(entry) for entry in entries]
    by_place = {key: None for own, _ in readings for key in own}
    single = {key: None for _, own in readings for key in own}
    accuracy = ["safety_factor", "quantities", "errors", "estimator", "inf_sup"]
    return [*accuracy, *EXTREMES, *by_place, "probes", "boundaries", *single, "ranges"]


def main_figures(entries: Sequence[SweepRun], presentation: Presentation) -> list[str]:
    """Chooses the columns worth showing, which are those that the sweep changes.

    It leaves out tensors, minor fields, and figures that are negligible beside others like them.
    """
    rows = [numbers_of(entry) for entry in entries if entry["status"] == "done"]
    found = {key: None for row in rows for key in row}
    columns = {
        key: np.array([row[key] for row in rows if row.get(key) is not None], dtype=float)
        for group in _figure_groups(entries)
        for key in found
        if key.partition(".")[0] == group and not _is_minor(key, presentation)
    }
    columns = {key: values for key, values in columns.items() if _is_telling(key, columns)}
    scales: dict[str, float] = {}
    for key, values in columns.items():
        scales[_kind(key)] = max(scales.get(_kind(key), 0.0), float(abs(values).max(initial=0)))
    sized = [k for k, v in columns.items() if abs(v).max(initial=0) > 1e-3 * scales[_kind(k)]]
    changed = [k for k in sized if np.ptp(columns[k]) > 1e-7 * abs(columns[k]).max()]
    # Each kind of figure in each group gets a turn before any gets a second.
    kinds: dict[tuple[str, str], list[str]] = {}
    for key in changed or sized:
        kinds.setdefault((key.partition(".")[0], _kind(key)), []).append(key)
    for keys in kinds.values():
        keys.sort(key=lambda key: -abs(columns[key]).max())
    chosen = list(filter(None, chain(*zip_longest(*kinds.values()))))[:MOST_FIGURES]
    return [key for key in columns if key in chosen]


def _is_minor(key: str, presentation: Presentation) -> bool:
    """Whether a column holds an area, a tensor's entry, or a field that is seldom asked for."""
    last, kind = key.rpartition(".")[2], _kind(key)
    column = kind, last if len(last) <= 2 and set(last) <= set("xyz") else ""
    return kind == "area" or presentation.is_minor(*column) or presentation.is_late(*column)


def _is_telling(key: str, columns: Mapping[str, np.ndarray]) -> bool:
    """Of a quantity's two extremes, only the larger is, and only if that is not its last value."""
    group, _, quantity = key.partition(".")
    if group not in EXTREMES:
        return True
    own, last = columns[key], columns.get(f"probes.{quantity}", np.empty(0))
    larger = max(EXTREMES, key=lambda each: abs(columns[f"{each}.{quantity}"]).mean())
    is_last = own.shape == last.shape and np.allclose(own, last, rtol=0.01, atol=0)
    return group == larger and not is_last


def _kind(key: str) -> str:
    """The field or total that a column holds, whatever its place and component."""
    *_, before, last = ["", *key.split(".")]
    kind = before if last in (*"xyz123", "min", "max") else last
    return key if key.startswith(("errors.", "quantities.")) else kind.removeprefix("mean_")
