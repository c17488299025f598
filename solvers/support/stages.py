"""Where a solve spends its time, for the results and for PETSc's -log_view."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from firedrake.petsc import PETSc


class Stages:
    def __init__(self) -> None:
        self._seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def __call__(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        with PETSc.Log.Stage(name):
            yield
        self._seconds[name] += time.perf_counter() - start

    def take(self) -> dict[str, float]:
        """The seconds by stage since the last call."""
        seconds = dict(self._seconds)
        self._seconds.clear()
        return seconds
