"""The times at which steps end."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from math import floor, isclose

# Times that differ by less than this fraction are one time.
_SAME = 1e-12
# A step that would end within this fraction of itself from a stop ends on the stop.
_SLACK = 1e-6


def same_time(time: float, other: float) -> bool:
    """Whether two times differ only by rounding."""
    return isclose(time, other, rel_tol=_SAME)


def among(time: float, times: Sequence[float]) -> bool:
    """Whether `time` is one of the sorted `times`, to within rounding."""
    index = bisect_left(times, time * (1 - _SAME))
    return index < len(times) and same_time(time, times[index])


class Schedule:
    """The ends of a run's steps, from the first piece's start to `end`.

    Each of `pieces` is a (start, step): from that start on, the steps have that length. A step is
    cut short to land on any of the `stops`, on the next piece's start, or on `end`. The steps
    before a time do not depend on `end`, so a run can be extended.
    """

    def __init__(
        self, end: float, pieces: Sequence[tuple[float, float]], stops: Iterable[float] = ()
    ) -> None:
        self.end, self.pieces = end, pieces
        self._starts = [start for start, _ in pieces]
        self._stops = sorted({*stops, *self._starts})

    @property
    def start(self) -> float:
        return self._starts[0]

    @property
    def rough_count(self) -> float:
        """About how many steps there are, leaving out those that the stops add."""
        ends = [min(start, self.end) for start in self._starts[1:]]
        pieces = zip(self.pieces, [*ends, self.end], strict=True)
        return sum(max(end - start, 0) / step for (start, step), end in pieces)

    def following(self, time: float) -> float | None:
        """The end of the step that starts at `time`, or None if the run is over."""
        later = time * (1 + _SAME)
        if later >= self.end:
            return None
        index = bisect_right(self._stops, later)
        stop = min([self.end, *self._stops[index : index + 1]])
        start, step = self._piece(later)
        steps = floor((time - start) / step + _SLACK) + 1
        # Rounding to 15 digits makes three steps of 0.1 end at 0.3 exactly.
        multiple = float(f"{start + steps * step:.15g}")
        return stop if multiple > stop - _SLACK * step else multiple

    def after(self, time: float) -> Iterator[float]:
        """Yields the ends of all the steps after `time`."""
        while (following := self.following(time)) is not None:
            yield (time := following)

    def on_grid(self, time: float) -> bool:
        """Whether a run with a later end would also land on `time`.

        A stop at the end does not count, since it may move with the end.
        """
        start, step = self._piece(time * (1 - _SAME))
        nearest = start + round((time - start) / step) * step
        return same_time(time, nearest) or (
            among(time, self._stops) and not same_time(time, self.end)
        )

    def step_at(self, time: float) -> float:
        """The full length of a step that starts at `time`."""
        return self._piece(time * (1 + _SAME))[1]

    def _piece(self, time: float) -> tuple[float, float]:
        """The (start, step) in force at a time."""
        return self.pieces[max(bisect_right(self._starts, time) - 1, 0)]
