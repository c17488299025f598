"""A case's steps as rows of history.csv, as curves, and as tables on the terminal."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from rich.table import Table
from rich.text import Text

from .observations import component_name
from .section import flattened

_GROUPS = ("probes", "wells", "plates", "boundaries")


def columns(step: Mapping[str, Any]) -> dict[str, Any]:
    """No heading starts with a user's name."""
    row = {}
    for key, value in flattened(step).items():
        if not isinstance(value, list):
            row[key] = value
        elif key.startswith("ranges."):
            row[f"{key}.min"], row[f"{key}.max"] = value
        else:
            row |= {component_name(key, index): float(x) for index, x in np.ndenumerate(value)}
    return row


def curves(steps: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, list[float]]]:
    """Quantity -> place -> values: scalars, and vectors by component. NaN where not probed."""
    plotted: dict[str, dict[str, list[float]]] = {}
    if "estimator" in steps[-1]:
        plotted["estimator"] = {"estimator": [step["estimator"] for step in steps]}
    for group in _GROUPS:
        for place, readings in steps[-1].get(group, {}).items():
            for key, last in readings.items():
                if key != "area" and np.ndim(last) < 2:
                    absent = np.full(np.shape(last), np.nan)
                    values = np.array([s[group].get(place, {}).get(key, absent) for s in steps])
                    for index in np.ndindex(absent.shape):
                        quantity = f"{component_name(key, index)} at {group}"
                        plotted.setdefault(quantity, {})[place] = values[:, *index].tolist()
    for key in steps[-1]["ranges"]:
        lowest, highest = zip(*(step["ranges"][key] for step in steps), strict=True)
        plotted[f"range of {key}"] = {"min": list(lowest), "max": list(highest)}
    return plotted


def terminal_tables(step: Mapping[str, Any]) -> Iterator[Table]:
    for group in filter(step.get, _GROUPS):
        places = step[group]
        keys = {key: None for own in places.values() for key in own if np.ndim(own[key]) < 2}
        table = Table(box=None, pad_edge=False)
        for heading in (group, *keys):
            table.add_column(heading, overflow="fold")
        for place, values in places.items():
            cells = (", ".join(f"{x:.5g}" for x in np.ravel(values.get(key, []))) for key in keys)
            table.add_row(Text(place), *cells)
        yield table
