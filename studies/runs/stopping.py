"""Requests to save and stop: signals, and --max-time."""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


class Stopped(Exception):  # noqa: N818 (it is no error)
    """A run has saved its state and stopped on request."""

    def __init__(self) -> None:
        super().__init__("stopped on request; --restart goes on from here")


class StopRequests:
    """Notes requests to stop, which a run then honours between two solves."""

    def __init__(self) -> None:
        self.signalled = False
        self._started = time.monotonic()
        self._max_time: float | None = None

    @contextmanager
    def listening(self, max_time: float | None) -> Iterator[None]:
        """Catches the signals within its context. `max_time` is in seconds from the start."""
        self._max_time = max_time
        previous = [signal.signal(number, self._note) for number in _SIGNALS]
        try:
            yield
        finally:
            for number, handler in zip(_SIGNALS, previous, strict=True):
                signal.signal(number, handler)

    @contextmanager
    def starting_petsc(self) -> Iterator[None]:
        """Holds SIGTERM back while PETSc starts, and then puts our handler back.

        With any MPI but Open MPI, PETSc installs a handler that aborts on that signal.
        """
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
        try:
            yield
        finally:
            signal.signal(signal.SIGTERM, self._note)
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)

    @property
    def pending(self) -> bool:
        """Whether this rank has been asked to stop. The ranks must agree before they act on it."""
        elapsed = time.monotonic() - self._started
        return self.signalled or (self._max_time is not None and elapsed >= self._max_time)

    def _note(self, number: int, _: FrameType | None) -> None:
        """Handles a signal. A second Ctrl-C gets the default action, and ends the process."""
        self.signalled = True
        if number == signal.SIGINT:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            if sys.stderr.isatty():
                print("\nstopping after this solve; Ctrl-C again stops now", file=sys.stderr)
