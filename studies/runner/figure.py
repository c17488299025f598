"""A PNG of several panels. matplotlib is slow to import, so only the rank that draws does."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil
from pathlib import Path
from typing import Any

from threefold.solvers.files import replacing


@contextmanager
def panels(path: Path, count: int, across: int = 3, height: float = 4.4) -> Iterator[list[Any]]:
    """Axes to draw on, which are then saved."""
    import matplotlib
    from matplotlib.figure import Figure

    across = min(count, across)
    down = ceil(count / across)
    # Users' names are text, even with dollar signs in them.
    with matplotlib.rc_context({"text.parse_math": False, "axes.formatter.use_mathtext": False}):
        figure = Figure(figsize=(5.5 * across, height * down), layout="constrained")
        yield [figure.add_subplot(down, across, index + 1) for index in range(count)]
        with replacing(path) as draft:
            figure.savefig(draft, format="png", dpi=110)
