"""The parts of a case's report that move: its charts, and the explorer of its fields.

Plotly draws them, and interactive.js drives it. The library and the data are in the page, packed,
so no user's name ever stands in a script.
"""

import gzip
import json
from base64 import b64encode
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from threefold.studies.results import frames
from threefold.studies.results.charts import Chart
from threefold.studies.results.presentation import Presentation

from .page import Html, Scripts, joined, note, tag

# With the library, the pictures and a third more for base64, the page stays under 20 MB.
_MOST_BYTES, _MOST_CHART_BYTES = 10_500_000, 4_000_000
_MOST_FRAMES = 100


@dataclass(frozen=True)
class Views:
    """What a run has to explore."""

    history: Sequence[Chart] = ()
    profiles: Sequence[Chart] = ()
    files: Sequence[tuple[float, str]] = ()  # each saved time, and its ParaView file
    first_fields: Sequence[str] = ()  # those that the explorer lists before the others


class Interactive:
    """Makes the places for the views in a page, and then the `scripts` that fill them."""

    def __init__(self, folder: Path, views: Views, presentation: Presentation) -> None:
        self._presentation = presentation
        self._arrays: dict[bytes, int] = {}  # each distinct array's bytes -> its offset
        self._size = 0
        self._charts: list[dict[str, Any]] = []
        self.history, self.profiles = map(self._add_charts, (views.history, views.profiles))
        self._frames = self._chosen_frames(folder, views.files)
        self._first_fields = views.first_fields

    def explorer(self) -> Iterator[Html]:
        if not self._frames:
            return
        remark = "Drag to zoom, or in 3D to turn, and press the house in the toolbar to go back."
        if any(frame["merged"] for frame in self._frames):
            remark += (
                f" Values here are means at up to {frames.MOST_POINTS:,} points, so sharp peaks "
                "are rounded; solution.pvd has them in full."
            )
        controls, plot = tag("form", class_="controls"), tag("div", class_="view")
        yield tag("div", controls, plot, note(remark), id="explorer")

    def scripts(self) -> Scripts | None:
        if not (self._charts or self._frames):
            return None
        units = self._presentation.units
        names = {
            name.partition(".")[0]: None for frame in self._frames for name in frame["columns"]
        }
        fields = {name: None for name in self._first_fields if name in names} | names
        described = {
            "charts": self._charts,
            "frames": self._frames,
            "fields": [[name, units.of(name).label] for name in fields],
            "length": units.of("length").label,
            "clock": units.of("time").label,
            "deformation": self._presentation.deformation,
            # Takes the deformation's unit to that of the coordinates.
            "toLength": units.of(self._presentation.deformation or "").factor
            / units.of("length").factor,
            "absent": frames.ABSENT,
        }
        library, packed_library = _library()
        data = {
            "library": packed_library,
            "described": _packed(json.dumps(described, allow_nan=False).encode()),
            "arrays": _packed(b"".join(self._arrays)),
        }
        return Scripts(Path(__file__).with_suffix(".js").read_text("utf-8"), [library], data)

    def _add(self, array: np.ndarray, kind: type) -> dict[str, Any]:
        """Stores an array, unless an equal one is there already, and says where it is."""
        content = np.ascontiguousarray(array, np.dtype(kind).newbyteorder("<")).tobytes()
        content += bytes(-len(content) % 8)
        if content not in self._arrays:
            self._arrays[content] = self._size
            self._size += len(content)
        return {"type": kind.__name__, "start": self._arrays[content], "count": array.size}

    def _add_charts(self, charts: Sequence[Chart]) -> Html:
        places = []
        for chart in charts:
            if self._size > _MOST_CHART_BYTES:
                break
            curves = [
                {"name": own.name, "colour": own.colour, "measured": own.is_measured}
                | {"x": self._add(own.x, np.float64), "y": self._add(own.y, np.float64)}
                | {"error": own.error}
                for own in chart.curves
                if own.name
            ]
            described: dict[str, Any] = {"title": chart.title, "along": chart.x_label}
            described["curves"] = curves
            described |= {"logX": chart.log_x, "logY": chart.log_y, "range": chart.level_range}
            places.append(tag("div", class_="chart", id=f"chart-{len(self._charts)}"))
            self._charts.append(described)
        return tag("div", joined(places), class_="charts") if places else Html()

    def _chosen_frames(
        self, folder: Path, files: Sequence[tuple[float, str]]
    ) -> list[dict[str, Any]]:
        """As many frames as fit in the page: the last, the first, and ever more between them."""
        chosen: dict[int, dict[str, Any]] = {}
        for index in _spread(len(files))[:_MOST_FRAMES]:
            time, file = files[index]
            if frame := frames.stored(folder, file):
                count, size = len(self._arrays), self._size
                described = self._add_frame(time, frame)
                if self._size > _MOST_BYTES and chosen:
                    self._arrays, self._size = dict(list(self._arrays.items())[:count]), size
                    break
                chosen[index] = described
        return [chosen[index] for index in sorted(chosen)]

    def _add_frame(self, time: float, frame: frames.Frame) -> dict[str, Any]:
        units, add = self._presentation.units, self._add
        columns = {
            name: {"levels": add(levels, np.uint16), "ends": units.of(name).from_si(ends).tolist()}
            for name, levels, ends in zip(
                frame.names.tolist(), frame.levels, frame.ends, strict=True
            )
        }
        described = {
            "time": units.of("time").from_si(time),
            "points": [
                add(axis, np.float64) for axis in units.of("length").from_si(frame.points.T)
            ],
            "cells": add(frame.cells, np.uint16),
            "columns": columns,
            "merged": bool(frame.merged),
        }
        if frame.points.shape[1] == 3:
            described["skin"] = add(_skin(frame), np.uint16)
        return described


def _spread(count: int) -> list[int]:
    """The indices up to `count`, in an order of which every start is spread evenly over them."""
    halvings = sorted(range(1, count - 1), key=lambda index: -(index & -index))
    return list(dict.fromkeys([count - 1, 0, *halvings])) if count else []


def _skin(frame: frames.Frame) -> np.ndarray:
    """The faces that only one tetrahedron has, as (face, vertex)."""
    faces = frame.cells[:, list(combinations(range(4), 3))].reshape(-1, 3)
    _, place = np.unique(frame.points, axis=0, return_inverse=True)
    return faces[frames.odd_rows(np.sort(place[faces], axis=1))]


def _packed(content: bytes) -> str:
    return b64encode(gzip.compress(content, compresslevel=4, mtime=0)).decode()


@cache
def _library() -> tuple[str, str]:
    """Plotly's script, as it is and packed."""
    from plotly.offline import get_plotlyjs

    library = get_plotlyjs()
    return library, _packed(library.encode())
