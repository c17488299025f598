"""All that the driver needs to go on from where it is, and how that is kept in a checkpoint."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import firedrake as fd
from firedrake.functionspaceimpl import WithGeometry

from threefold.problems.declaration.memory import Memory
from threefold.problems.mesh.domain import Domain
from threefold.solvers.storage.checkpoint import Checkpoint

from .adaptivity import INDICATOR, Gathered

GUESS_NAMES = ("unknown_", "earlier_unknown_")  # what precedes a field's name in a checkpoint
_REMEMBERED = "remembered_"


@dataclass(frozen=True)
class History:
    """The stored quantities at a `time`, and one step of length `last_step` before it.

    `control` is whatever else decides the next step, in a form that JSON can hold. `remembered` has
    a copy of each of the problem's memories.
    """

    time: float
    last_step: float
    stored: Sequence[fd.Function]
    before: Sequence[fd.Function]
    control: Mapping[str, Any] = field(default_factory=dict)
    remembered: Sequence[fd.Function] = ()

    @classmethod
    def on(
        cls,
        time: float,
        last_step: float,
        spaces: Sequence[WithGeometry],
        control: Any,
        memories: Sequence[Memory],
    ) -> "History":
        """One whose stored quantities are zero, and that remembers what the `memories` now do."""
        stored, before = (
            [fd.Function(space, name=name) for space, name in zip(spaces, names, strict=True)]
            for names in _names(len(spaces))
        )
        copies = [
            fd.Function(each.function, name=f"{_REMEMBERED}{index}")
            for index, each in enumerate(memories)
        ]
        return cls(time, last_step, stored, before, control, copies)


def _names(count: int) -> list[list[str]]:
    """What a checkpoint calls the functions in `stored`, and those in `before`."""
    suffixes = [f"_{index}" if index else "" for index in range(count)]
    return [[name + suffix for suffix in suffixes] for name in ("stored", "stored_before")]


@dataclass(frozen=True)
class SavedGuesses:
    """The unknowns of a nonlinear problem at its last one or two `times`, by name."""

    times: Sequence[float]
    functions: Mapping[str, fd.Function]


@dataclass(frozen=True)
class State:
    """Where a run is after `count` steps or cycles, of which the last ended at `time`.

    An adaptive run in time starts again on each mesh, and so does its count.
    """

    count: int = 0
    time: float = 0.0
    # It lags by one step if that was cut short to land on the end, so that a longer run can take
    # the step again in full.
    history: History | None = None
    indicators: fd.Function | None = None  # of each cell's error; in time, over all the steps
    cycle: int = 0  # how often the mesh has been refined
    gathered: Gathered = field(default_factory=Gathered)
    guesses: SavedGuesses | None = None

    def saved(self) -> tuple[list[fd.Function], dict[str, Any]]:
        """What a checkpoint needs: functions, and entries of its record."""
        functions: list[fd.Function] = []
        record: dict[str, Any] = {"count": self.count, "stepper": None, "cycle": self.cycle}
        if history := self.history:
            functions += [*history.stored, *history.before, *history.remembered]
            record["stepper"] = {"time": history.time, "last_step": history.last_step}
            record["stepper"] |= {"control": history.control} if history.control else {}
        if self.guesses:
            functions += self.guesses.functions.values()
            record["guesses"] = self.guesses.times
        if self.indicators is not None:
            functions.append(self.indicators)
            record["gathered"] = asdict(self.gathered)
        return functions, record

    @classmethod
    def load(
        cls, checkpoint: Checkpoint, count: int, time: float, adaptive: bool
    ) -> tuple[Domain | None, "State"]:
        """The state, with the checkpoint's domain if the run can go on. Collective."""
        record, stepper = checkpoint.record, checkpoint.record.get("stepper")
        if not (stepper or adaptive):
            return None, cls(count, time)
        quantities = sum(name.startswith("stored_before") for name in checkpoint.names)
        now, before = _names(quantities if stepper else 0)
        times = record.get("guesses")
        guessed = [name for name in checkpoint.names if times and name.startswith(GUESS_NAMES)]
        kept = [name for name in checkpoint.names if name.startswith(_REMEMBERED)]
        domain, loaded = checkpoint.load([*now, *before, *kept, *guessed, *[INDICATOR] * adaptive])
        stored, earlier, remembered = ([loaded[n] for n in own] for own in (now, before, kept))
        history = stepper and History(
            **stepper, stored=stored, before=earlier, remembered=remembered
        )
        return domain, cls(
            count,
            time,
            history,
            loaded.get(INDICATOR),
            record.get("cycle", 0 if stepper else count - 1),
            Gathered(**record.get("gathered", {})),
            times and SavedGuesses(times, {name: loaded[name] for name in guessed}),
        )
