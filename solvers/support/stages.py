"""Where a solve spends its time, for the results and for PETSc's -log_view."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from firedrake.petsc import PETSc


class Stages:
    """Adds up the time spent in named stages, each entered by `with stages(name)` on all ranks."""

    def __init__(self) -> None:
        self._seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def __call__(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        with PETSc.Log.Stage(name):
            yield
        self._seconds[name] += time.perf_counter() - start

    def take(self) -> dict[str, float]:
        """Returns the seconds spent in each stage since the last call, and starts again."""
        seconds = dict(self._seconds)
        self._seconds.clear()
        return seconds
