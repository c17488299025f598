"""A case's [time], and when its fields are saved."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import ceil, floor, inf

from threefold.solvers.driver.own_steps import TOLERANCES
from threefold.solvers.driver.schedule import Schedule, among, same_time
from threefold.solvers.driver.stepping import SCHEMES

from .section import Section, shown

_MOST_SNAPSHOTS, _MOST_STEPS = 100, 10_000_000
_EARLY_STRIDE = 4  # among the first chosen steps, the fields are saved after one in so many


@dataclass(frozen=True)
class Timing:
    """The steps of a transient case, and those of them after which its fields are saved."""

    end: float
    pieces: Sequence[tuple[float, float]]  # (start, step): the length of steps from each time on
    scheme: str
    output_times: Sequence[float] = ()
    every: int | None = None  # steps between saved fields
    knots: Sequence[float] = ()  # times at which values jump or kink
    # With a tolerance, the schedule has only the times on which the chosen steps must land.
    tolerance: float = 0.0
    longest: float = inf

    def landing_on(self, knots: Iterable[float]) -> "Timing":
        """Returns the same timing, with its steps cut so that one also ends on each of `knots`."""
        return replace(self, knots=sorted({*self.knots, *knots}))

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.end, self.pieces, [*self.output_times, *self.knots])

    @cached_property
    def count(self) -> int:
        """The number of steps in the whole run."""
        return sum(1 for _ in self.schedule.after(0))

    def saves_fields(self, number: int, start: float, time: float) -> bool:
        """Returns whether fields are saved after step `number`, from `start` to `time`."""
        if self.output_times:
            return among(time, self.output_times)
        if self.tolerance and not self.every:
            # Half of the saves are spread over the run, and half over its first, short steps.
            half = _MOST_SNAPSHOTS // 2
            early = number % _EARLY_STRIDE == 1 and number < half * _EARLY_STRIDE
            return early or floor(start / self.end * half) < floor(time / self.end * half)
        every = self.every or ceil(self.count / _MOST_SNAPSHOTS)
        return number % every == 0 or same_time(time, self.end)


def read_timing(case: Section) -> Timing | None:
    """Reads [time], and the keys of [output] that depend on it. A steady case gives None."""
    output = case.section("output")
    output.allow("probes", "lines", "times", "every", "recovered", "stability", "units")
    saving = output.one_of("times", "every")
    if "time" not in case:
        if saving:
            raise output.error(saving, "needs a [time] table")
        return None
    time = case.section("time").allow("end", "step", "steps", "scheme", "tolerance", "start")
    timing = _read_chosen(time) if "tolerance" in time else _read_given(time)
    if (count := max(timing.schedule.rough_count, timing.end / timing.longest)) > _MOST_STEPS:
        raise time.error(None, f"would take {count:.3g} steps; the limit is {_MOST_STEPS:,}")
    if saving == "times":
        times = sorted(output.numbers("times", (None,)))
        if min(times, default=1) <= 0:
            raise output.error("times", "must be positive; the first result is after one step")
        return replace(timing, output_times=times or [timing.end])
    return replace(timing, every=output.integer("every", 1) if saving else None)


def _read_given(time: Section) -> Timing:
    if time.one_of("step", "steps") == "steps":
        pieces = pieces_of(_read_steps(time))
        end = time.positive("end", default=pieces[-1][0])
    else:
        end = time.positive("end")
        if "step" not in time:
            raise time.error("step", "is missing; give it, or a tolerance to have the steps chosen")
        pieces = [(0.0, time.positive("step"))]
    if any(step < 1e-10 * start for start, step in pieces):
        raise time.error("steps", "a step must be at least 1e-10 of the time at which it starts")
    return Timing(end, pieces, time.choice("scheme", SCHEMES, default=SCHEMES[0]))


def _read_chosen(time: Section) -> Timing:
    time.one_of("tolerance", "steps")
    if "scheme" in time:
        raise time.error("scheme", "steps that are chosen for a tolerance have their own")
    end, tolerance = time.positive("end"), time.positive("tolerance")
    if not TOLERANCES[0] <= tolerance <= TOLERANCES[1]:
        raise time.error("tolerance", "must lie between {:g} and {:g}".format(*TOLERANCES))
    longest = time.positive("step") if "step" in time else inf
    return Timing(end, [(0.0, end)], SCHEMES[0], tolerance=tolerance, longest=longest)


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
