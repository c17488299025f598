"""All that the driver needs to go on from where it is, and how that is kept in a checkpoint."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import firedrake as fd
from firedrake.functionspaceimpl import WithGeometry

from threefold.problems.mesh.domain import Domain
from threefold.solvers.storage.checkpoint import Checkpoint

from .adaptivity import INDICATOR


@dataclass(frozen=True)
class History:
    """The stored quantities at a `time`, and one step of length `last_step` before it."""

    time: float
    last_step: float
    stored: Sequence[fd.Function]
    before: Sequence[fd.Function]

    @classmethod
    def on(cls, time: float, last_step: float, spaces: Sequence[WithGeometry]) -> "History":
        """One whose functions are zero."""
        stored, before = (
            [fd.Function(space, name=name) for space, name in zip(spaces, names, strict=True)]
            for names in _names(len(spaces))
        )
        return cls(time, last_step, stored, before)


def _names(count: int) -> list[list[str]]:
    """What a checkpoint calls the functions in `stored`, and those in `before`."""
    suffixes = ["", *(f"_{index}" for index in range(1, count))]
    return [[name + suffix for suffix in suffixes] for name in ("stored", "stored_before")]


@dataclass(frozen=True)
class State:
    """Where a run is after `count` steps or cycles, of which the last ended at `time`."""

    count: int = 0
    time: float = 0.0
    # It lags by one step if that was cut short to land on the end, so that a longer run can take
    # the step again in full.
    history: History | None = None
    indicators: fd.Function | None = None  # of each cell's error

    def saved(self) -> tuple[list[fd.Function], dict[str, Any]]:
        """What a checkpoint needs: functions, and entries of its record."""
        functions, stepper = [], None
        if history := self.history:
            functions = [*history.stored, *history.before]
            stepper = {"time": history.time, "last_step": history.last_step}
        functions += [self.indicators] if self.indicators is not None else []
        return functions, {"count": self.count, "stepper": stepper}

    @classmethod
    def load(
        cls, checkpoint: Checkpoint, count: int, time: float, adaptive: bool
    ) -> tuple[Domain | None, "State"]:
        """The state, with the domain that its functions are on if it has any. Collective."""
        return cls.load_with(checkpoint, count, time, [INDICATOR] * adaptive)[:2]

    @classmethod
    def load_with(
        cls, checkpoint: Checkpoint, count: int, time: float, others: Sequence[str]
    ) -> tuple[Domain | None, "State", dict[str, fd.Function]]:
        """The same, and by name the functions that were loaded, among which are the `others`."""
        stepper = checkpoint.record.get("stepper")
        quantities = sum(name.startswith("stored_before") for name in checkpoint.names)
        now, before = _names(quantities) if stepper else ([], [])
        if not (names := [*now, *before, *others]):
            return None, cls(count, time), {}
        domain, loaded = checkpoint.load(names)
        history = stepper and History(
            **stepper, stored=[loaded[n] for n in now], before=[loaded[n] for n in before]
        )
        return domain, cls(count, time, history, loaded.get(INDICATOR)), loaded
