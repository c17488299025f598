"""Files of several plots. matplotlib is slow to import, so only the rank that draws does."""

import io
import json
import logging
import warnings
from collections.abc import Iterator, Sequence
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
# Journals refuse the Type 3 fonts that are matplotlib's default.
_PRINTED = {"pdf.fonttype": 42, "font.family": "serif", "font.size": 9, "mathtext.fontset": "cm"}
_PAGE = (4.9, 3.3)  # in inches: as wide as the text of an 11 pt article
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


@contextmanager
def pages(path: Path, count: int) -> Iterator[list[Any]]:
    """Gives `count` axes, and then saves each as a page of one PDF, in a size and type for print.

    A journal gives a figure its caption, so there is no title. For rank 0 alone.
    """
    import matplotlib
    from matplotlib.backends.backend_pdf import PdfPages
    from matplotlib.figure import Figure

    if not count:
        yield []
        return
    # It would remark on the dates in matplotlib's own fonts.
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    with matplotlib.rc_context(_STYLE | _PRINTED), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figures = [Figure(_PAGE, layout="constrained") for _ in range(count)]
        yield [figure.add_subplot() for figure in figures]
        with replacing(path) as draft, PdfPages(draft) as file:
            for figure in figures:
                figure.axes[0].set_title("")
                file.savefig(figure)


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


def make_logarithmic(axes: Any, name: str) -> None:
    """Makes the axis "x" or "y" logarithmic, with plain numbers at its ticks."""
    from matplotlib.ticker import LogLocator, NullFormatter

    axes.set(**{f"{name}scale": "log"})
    axis = getattr(axes, f"{name}axis")
    low, high = axis.get_view_interval()
    if high < 200 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def legend_beside(axes: Any, lines: Sequence[Any], labels: Sequence[str]) -> None:
    """Puts the legend beside the plot, where it hides nothing."""
    axes.legend(
        lines, labels, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, handlelength=1.8
    )
