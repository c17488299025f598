"""The times at which steps end."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from math import floor, isclose

# Times that differ by less than this fraction are one time.
_SAME = 1e-12
# A step that would end within this fraction of itself from a stop ends on the stop.
_SLACK = 1e-6


def same_time(time: float, other: float) -> bool:
    return isclose(time, other, rel_tol=_SAME)


def among(time: float, times: Sequence[float]) -> bool:
    """`times` must be sorted."""
    index = bisect_left(times, time * (1 - _SAME))
    return index < len(times) and same_time(time, times[index])


class Schedule:
    """Even steps from each (start, step) of `pieces` on, cut to land on `stops` and on `end`.

    What lies before a time does not depend on `end`, so a run can be extended.
    """

    def __init__(
        self, end: float, pieces: Sequence[tuple[float, float]], stops: Iterable[float] = ()
    ) -> None:
        self.end, self.pieces = end, pieces
        self._starts = [start for start, _ in pieces]
        self._stops = sorted({*stops, *self._starts})

    @property
    def rough_count(self) -> float:
        """Of the steps, but for those that the stops add."""
        ends = [min(start, self.end) for start in self._starts[1:]]
        pieces = zip(self.pieces, [*ends, self.end], strict=True)
        return sum(max(end - start, 0) / step for (start, step), end in pieces)

    def following(self, time: float) -> float | None:
        later = time * (1 + _SAME)
        if later >= self.end:
            return None
        index = bisect_right(self._stops, later)
        stop = min([self.end, *self._stops[index : index + 1]])
        start, step = self._piece(later)
        multiple = float(f"{start + (floor((time - start) / step + _SLACK) + 1) * step:.15g}")
        return stop if multiple > stop - _SLACK * step else multiple

    def after(self, time: float) -> Iterator[float]:
        while (following := self.following(time)) is not None:
            yield (time := following)

    def on_grid(self, time: float) -> bool:
        """Whether a run that ends later lands on `time`. A stop at the end may move with it."""
        start, step = self._piece(time * (1 - _SAME))
        nearest = start + round((time - start) / step) * step
        return same_time(time, nearest) or (
            among(time, self._stops) and not same_time(time, self.end)
        )

    def _piece(self, time: float) -> tuple[float, float]:
        return self.pieces[bisect_right(self._starts, time) - 1]
