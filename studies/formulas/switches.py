"""Finds the times at which a formula jumps or kinks, however it is written.

At each such time, or switch, a level function of the formula (see structure.py) changes sign.
Bounds on that function rule out most of the run at once, so not even a very short pulse is missed.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from threefold.solvers.driver.schedule import among

from .algebra import FormulaError
from .enclosures import enclosure
from .structure import Break, breaks_of
from .terms import TIME, Term, as_formula, numeric

MOST_SWITCHES = 250_000
# A formula is looked at this far before and after a switch, relative to the time. It is a little
# more than the distance at which a schedule takes two times for one.
BESIDE = 2e-12
# In intervals shorter than this share of their time, only the signs at the ends count.
_SHORTEST_PULSE = 1e-9
_INTERVALS_AT_ONCE, _MOST_PARTS, _MOST_SUSPECTS = 4096, 64, 1_000_000


@dataclass(frozen=True)
class Switches:
    """The sorted times at which values jump or kink (`knots`), and those of the `jumps` alone."""

    knots: list[float] = field(default_factory=list)
    jumps: list[float] = field(default_factory=list)

    @classmethod
    def joined(cls, several: Iterable["Switches"]) -> "Switches":
        knots, jumps = set(), set()
        for each in several:
            knots.update(each.knots)
            jumps.update(each.jumps)
        return cls(sorted(knots), sorted(jumps))

    def time_of_data(self, time: float) -> float:
        """Returns the time at which a step that ends at `time` takes its data.

        A step that ends on a jump still has the earlier value, so it looks just before.
        """
        return time * (1 - BESIDE) if among(time, self.jumps) else time


def switches_of(
    term: Term, start: float, end: float, position: Mapping[str, float] | None = None
) -> Switches:
    """Finds a term's switches between two positive times, and all the rows of its tables.

    A level function that also depends on x, y or z counts only if a `position` gives those.
    """
    position = position or {}
    found = {kind: [np.empty(0)] for kind in Break}
    for level, kind in breaks_of(term):
        if level.operation == "table":
            found[Break.KINK if kind is Break.HIDDEN else kind].append(level.datum.times)
            found[Break.JUMP].append(level.datum.jumps)
        elif "t" in level.uses and level.uses <= TIME | position.keys():
            inner = np.concatenate([times for each in found.values() for times in each])
            edges = np.unique(np.r_[start, inner[(inner > start) & (inner < end)], end])
            found[kind].append(_sign_changes(level, edges, position))
    jumps = np.unique(np.concatenate(found[Break.JUMP]))
    knots = np.union1d(jumps, np.concatenate(found[Break.KINK]))
    return Switches(knots[knots > 0].tolist(), jumps[jumps > 0].tolist())


def _sign_changes(level: Term, edges: np.ndarray, position: Mapping[str, float]) -> np.ndarray:
    """Finds the times at which `level` starts or stops being positive.

    It must be smooth between the `edges`, which are sorted times.
    """

    def at(times: np.ndarray) -> np.ndarray:
        return np.broadcast_to(numeric(as_formula(level), {**position, "t": times}), times.shape)

    def changes(intervals: np.ndarray) -> np.ndarray:
        return np.diff(at(intervals) > 0)[:, 0]

    found = [edges[1:-1][changes(edges[1:-1, None] * [1 - BESIDE, 1 + BESIDE])]]
    intervals = np.column_stack([edges[:-1] * (1 + BESIDE), edges[1:] * (1 - BESIDE)])
    intervals, crowded = intervals[intervals[:, 0] < intervals[:, 1]], False
    while len(intervals):
        suspect = changes(intervals)
        if suspect.sum() > MOST_SWITCHES:
            raise FormulaError(f"switches more than {MOST_SWITCHES:,} times before the end")
        # Bounds never rule out a function that is always zero, such as sin(t)^2 + cos(t)^2 - 1.
        crowded |= len(intervals) > _MOST_SUSPECTS
        long = np.diff(intervals)[:, 0] > _SHORTEST_PULSE * intervals[:, 1]
        if long.any() and not crowded:
            low, high = enclosure(level, {"t": intervals}, position)
            suspect |= long & (low <= 0) & (high > 0)
        intervals = intervals[suspect]
        closed = np.diff(intervals)[:, 0] <= np.spacing(intervals[:, 1])
        nearer = abs(at(intervals[closed])).argmin(axis=1)
        found.append(_as_typed(intervals[closed][np.arange(closed.sum()), nearer]))
        intervals = _divided(intervals[~closed])
    return np.concatenate(found)


def _divided(intervals: np.ndarray) -> np.ndarray:
    parts = int(np.clip(_INTERVALS_AT_ONCE // max(len(intervals), 1), 2, _MOST_PARTS))
    points = np.linspace(intervals[:, 0], intervals[:, 1], parts + 1, axis=1)
    return np.stack([points[:, :-1], points[:, 1:]], axis=2).reshape(-1, 2)


def _as_typed(times: np.ndarray) -> np.ndarray:
    """Puts each time that rounding has moved off a short decimal back on it."""
    short = np.array([float(f"{time:.12g}") for time in times])
    return np.where(abs(short - times) <= 4 * np.spacing(times), short, times)
