"""A case's [time], and when its fields are saved."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import ceil

from threefold.solvers.driver.schedule import Schedule, among, same_time
from threefold.solvers.driver.stepping import SCHEMES

from .section import Section, shown

_MOST_SNAPSHOTS, _MOST_STEPS = 100, 10_000_000


@dataclass(frozen=True)
class Timing:
    """The steps of a transient case, and those of them after which its fields are saved."""

    end: float
    pieces: Sequence[tuple[float, float]]  # (start, step): the length of steps from each time on
    scheme: str
    output_times: Sequence[float] = ()
    every: int | None = None  # steps between saved fields
    knots: Sequence[float] = ()  # times at which values jump or kink

    def landing_on(self, knots: Iterable[float]) -> "Timing":
        """Returns the same timing, with its steps cut so that one ends on each of `knots`."""
        return replace(self, knots=list(knots))

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.end, self.pieces, [*self.output_times, *self.knots])

    @cached_property
    def count(self) -> int:
        """The number of steps in the whole run."""
        return sum(1 for _ in self.schedule.after(0))

    def saves_fields(self, number: int, time: float) -> bool:
        """Returns whether fields are saved after step `number`, which ends at `time`."""
        if self.output_times:
            return among(time, self.output_times)
        every = self.every or ceil(self.count / _MOST_SNAPSHOTS)
        return number % every == 0 or same_time(time, self.end)


def read_timing(case: Section) -> Timing | None:
    """Reads [time], and the keys of [output] that depend on it. A steady case gives None."""
    output = case.section("output").allow("probes", "lines", "times", "every", "recovered")
    saving = output.one_of("times", "every")
    if "time" not in case:
        if saving:
            raise output.error(saving, "needs a [time] table")
        return None
    time = case.section("time").allow("end", "step", "steps", "scheme")
    if time.one_of("step", "steps") == "steps":
        pieces = pieces_of(_read_steps(time))
        end = time.positive("end", default=pieces[-1][0])
    else:
        end, pieces = time.positive("end"), [(0.0, time.positive("step"))]
    timing = Timing(end, pieces, time.choice("scheme", SCHEMES, default=SCHEMES[0]))
    if (count := timing.schedule.rough_count) > _MOST_STEPS:
        raise time.error(None, f"would take {count:.3g} steps; the limit is {_MOST_STEPS:,}")
    if any(step < 1e-10 * start for start, step in pieces):
        raise time.error("steps", "a step must be at least 1e-10 of the time at which it starts")
    if saving == "times":
        times = sorted(output.numbers("times", (None,)))
        if min(times, default=1) <= 0:
            raise output.error("times", "must be positive; the first result is after one step")
        return replace(timing, output_times=times or [end])
    return replace(timing, every=output.integer("every", 1) if saving else None)


def pieces_of(steps: Sequence[Sequence[float]]) -> list[tuple[float, float]]:
    """Turns (until, step) pairs into (start, step) pairs. The last step serves any later end."""
    untils, lengths = zip(*steps, strict=True)
    return list(zip((0.0, *untils), (*lengths, lengths[-1]), strict=True))


def _read_steps(time: Section) -> list[list[float]]:
    steps = time.numbers("steps", (None, 2))
    cause = "needs [until, step] pairs, with rising times and positive steps"
    if not steps:
        raise time.error("steps", cause)
    for number, ((start, _), (until, step)) in enumerate(pairwise([(0, 0), *steps]), start=1):
        if until <= start or step <= 0:
            raise time.error("steps", f"{cause}, but pair {number} is {shown([until, step])}")
    return steps
