"""A progress bar on standard error: live on a terminal, and a line now and then in a log."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from mpi4py import MPI
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_log = logging.getLogger("threefold")
_WIDTH = 20
_SECONDS_BETWEEN_LINES = 30
# The pace is that of the last units: enough of them to take in checkpoints and output.
_UNITS_REMEMBERED = 2000
_MOST_LEVELS = 12


@contextmanager
def progress(total: int | None, done: int) -> Iterator[Callable[..., None]]:
    """Gives a function to call, with a description, after each unit of work.

    Without a total, a log gets a line for each, unless the function is also told the share of the
    work that is done.
    """
    console = Console(stderr=True)
    live = console.is_terminal and MPI.COMM_WORLD.rank == 0
    text = TextColumn("{task.description}", markup=False)
    columns = BarColumn(_WIDTH), MofNCompleteColumn(), TimeElapsedColumn(), text
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task("compiling and solving", total=total, completed=done)
    last_filled, last_time = -1, 0.0
    # When units ended. The start is not among them, because the first unit also compiles.
    ends: deque[float] = deque(maxlen=_UNITS_REMEMBERED)

    def advance(description: str, share: float | None = None) -> None:
        nonlocal done, last_filled, last_time
        done += 1
        ends.append(now := time.monotonic())
        if total and done < total and len(ends) > 2:
            description += f", {time_left(ends, total - done)} left"
        bar.update(task, completed=done, description=description)
        if total:
            # A step that is cut makes more units than were planned.
            filled, count = min(_WIDTH * done // total, _WIDTH), f"{done}/{max(total, done)}"
        elif share is not None:
            filled, count = int(_WIDTH * share), str(done)
        else:
            if not live:
                _log.info("[%d] %s", done, description)
            return
        if not live and (filled != last_filled or now > last_time + _SECONDS_BETWEEN_LINES):
            _log.info("[%s] %s %s", ("#" * filled).ljust(_WIDTH, "."), count, description)
            last_filled, last_time = filled, now

    if live:
        with bar:
            yield advance
    else:
        yield advance


def time_left(ends: Sequence[float], units: int) -> str:
    """Estimates how long `units` more will take, from the clock times at which earlier ones ended.

    It needs three or more of those.
    """
    last, before = ends[-1] - ends[-2], ends[-2] - ends[-3]
    if len(ends) + units <= _MOST_LEVELS and last > 2 * before:
        # Ever finer meshes: those to come take no less.
        return f"over {_duration(units * last)}"
    # Early units may still set up a solver.
    start = len(ends) // 3
    return _duration(units * (ends[-1] - ends[start]) / (len(ends) - 1 - start))


def _duration(seconds: float) -> str:
    if seconds < 99.5:
        return f"{max(seconds, 1):.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
