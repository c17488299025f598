"""A PNG of several panels. matplotlib is slow to import, so only the rank that draws does."""

import io
import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil, floor, log10
from pathlib import Path
from typing import Any

import numpy as np

from threefold.solvers.storage.files import replacing

DPI = 110
_STYLE = {
    # Users' names are text, even with dollar signs in them.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.limits": (-3, 5),
    "axes.titlesize": 11,
    "axes.titlepad": 9,
    "legend.fontsize": 8,
}
# The PNG's note of its panels, by which a page can take it apart again to fit a narrow screen.
_NOTE = "panels"
_LONGEST_NAME = 32


@contextmanager
def panels(
    path: Path, count: int, across: int = 3, height: float = 4.4, width: float = 5.5
) -> Iterator[list[Any]]:
    """Gives `count` axes to draw on, and then saves them as one PNG, `across` to a row.

    `height` and `width` are those of one panel, in inches. For rank 0 alone.
    """
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.image import imsave

    if not count:
        yield []
        return
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figures = [Figure((width, height), DPI, layout="compressed") for _ in range(count)]
        all_axes = [figure.add_subplot() for figure in figures]
        yield all_axes
        tiles = [_rendered(figure) for figure in figures]
    across = min(count, across)
    tiles += [np.full_like(tiles[0], 255)] * (-count % across)
    rows = [np.hstack(tiles[start : start + across]) for start in range(0, count, across)]
    titles = [axes.get_title() or axes.get_ylabel() for axes in all_axes]
    note = json.dumps({"across": across, "titles": titles})
    with replacing(path) as draft:
        imsave(draft, np.vstack(rows), format="png", dpi=DPI, metadata={_NOTE: note})


def _rendered(figure: Any) -> np.ndarray:
    """A figure's pixels, as (row, column, RGBA)."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())


def taken_apart(path: Path) -> list[tuple[str, bytes]]:
    """Splits a file that `panels` wrote into the title and the PNG of each panel."""
    whole = path.read_bytes()
    before, found, after = whole.partition(b"tEXt" + _NOTE.encode() + b"\0")
    if not found:
        return [(path.stem, whole)]
    from matplotlib.image import imread, imsave

    note = json.loads(after[: int.from_bytes(before[-4:]) - len(_NOTE) - 1])
    titles, across = note["titles"], note["across"]
    pixels = (imread(io.BytesIO(whole)) * 255).round().astype(np.uint8)
    rows = np.vsplit(pixels, ceil(len(titles) / across))
    tiles = [tile for row in rows for tile in np.hsplit(row, across)]
    parts = []
    for title, tile in zip(titles, tiles, strict=False):
        imsave(file := io.BytesIO(), np.ascontiguousarray(tile), format="png")
        parts.append((title, file.getvalue()))
    return parts


def shortened(name: str) -> str:
    """Cuts the middle out of a long name, so that it leaves room for the plot."""
    half = _LONGEST_NAME // 2
    name = " ".join(name.split())
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


def rounded(value: float, scale: float) -> str:
    """Formats a value with the digits that matter beside a range of `scale`."""
    value = round(float(value), 3 - floor(log10(scale))) + 0
    return f"{value:.5g}" if float(f"{value:.5g}") == value else f"{value:.12g}"


def span(low: float, high: float) -> str:
    """Formats a range, as in "0 to 1.5"."""
    return f"{rounded(low, high - low)} to {rounded(high, high - low)}"


def is_uniform(low: float, high: float) -> bool:
    """Whether a range is no more than what a solver's tolerance leaves of a constant."""
    return high - low <= 1e-7 * max(abs(low), abs(high))
