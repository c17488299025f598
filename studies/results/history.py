"""A case's steps as rows of history.csv, as curves, and as tables on the terminal."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np
from rich.table import Table
from rich.text import Text

from threefold.studies.inputs.section import flattened

from .observations import component_name
from .records import CaseStep, places_of


def columns(step: Mapping[str, Any]) -> dict[str, Any]:
    """Flattens a step or a row into one of a CSV file, with a column for each component.

    No heading starts with a user's name, which a spreadsheet might take for a formula.
    """
    row = {}
    for key, value in flattened(step).items():
        if not isinstance(value, list):
            row[key] = value
        elif key.startswith("ranges."):
            row[f"{key}.min"], row[f"{key}.max"] = value
        else:
            row |= {component_name(key, index): float(x) for index, x in np.ndenumerate(value)}
    return row


def curves(
    steps: Iterable[CaseStep], last: CaseStep, along: str
) -> tuple[np.ndarray, dict[str, dict[str, np.ndarray]]]:
    """Gathers what history.png plots: the values of the key `along`, and the curves against it.

    Those are title -> place -> values (step,), for each scalar and each component of a vector that
    the `last` step has. A value is NaN in a step that lacks it. The steps are read once, and not
    kept.
    """
    paths: dict[tuple[str, str], tuple[str | int, ...]] = {}
    if "estimator" in last:
        paths["estimator", "estimator"] = ("estimator",)
    for group, places in places_of(last).items():
        for place, readings in places.items():
            for key, value in readings.items():
                if key != "area" and np.ndim(value) < 2:
                    for index in np.ndindex(np.shape(value)):
                        quantity = f"{component_name(key, index)} at {group}"
                        paths[quantity, place] = (group, place, key, *index)
    for key in last.get("ranges", {}):
        for side, end in enumerate(("min", "max")):
            paths[f"range of {key}", end] = ("ranges", key, side)
    wanted = [(along,), *paths.values()]
    rows = ([_entry(step, path) for path in wanted] for step in steps)
    table = np.fromiter(rows, dtype=(float, len(wanted))).T
    plotted: dict[str, dict[str, np.ndarray]] = {}
    for (quantity, place), values in zip(paths, table[1:], strict=True):
        plotted.setdefault(quantity, {})[place] = values
    return table[0], plotted


def field_and_component(title: str) -> tuple[str, str]:
    """What one of the titles that `curves` makes is of. A scalar's component is empty."""
    quantity = title.removeprefix("range of ").partition(" at ")[0]
    field, _, component = quantity.partition(".")
    return field, component


def _entry(step: Any, path: Sequence[str | int]) -> float:
    """The number at a path of keys and indices in a step, or NaN if it has none."""
    try:
        return reduce(getitem, path, step)
    except KeyError:
        return np.nan


def terminal_tables(step: CaseStep) -> Iterator[Table]:
    """A table of the probes, of each reading by place, and of the boundaries, without tensors."""
    for group, places in places_of(step).items():
        if not places:
            continue
        keys = {key: None for own in places.values() for key in own if np.ndim(own[key]) < 2}
        table = Table(box=None, pad_edge=False)
        for heading in (group, *keys):
            table.add_column(heading, overflow="fold")
        for place, values in places.items():
            cells = (", ".join(f"{x:.5g}" for x in np.ravel(values.get(key, []))) for key in keys)
            table.add_row(Text(place), *cells)
        yield table
