"""Gauss rules in time, adapted to a function that may be steep, narrow or singular."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

# Takes the ends of some intervals, (interval, 2), to bounds on a function in each.
Enclosure = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
# The difference between these two rules on [-1, 1] estimates the error of the first.
_COARSE, _FINE = (np.polynomial.legendre.leggauss(count) for count in (4, 7))
_NODES = (np.concatenate([_COARSE[0], _FINE[0]]) + 1) / 2
_MOST_HALVINGS = 120
# Between its samples, a function may reach this share of its size beyond them.
_UNSEEN = 0.01
# Bounds are taken this far inside an interval, relative to the time, to leave out its ends.
_INSIDE = 2e-12


@dataclass(frozen=True)
class TimeRule:
    """A quadrature rule with the values of its function, whose integral is `weights @ values`."""

    times: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    error: float  # an estimate, relative to the integral of the absolute value


def adapted_rule(
    function: Callable[[np.ndarray], np.ndarray],
    edges: Sequence[float] | np.ndarray,
    enclosure: Enclosure | None = None,
    tolerance: float = 1e-10,
    most: int = 20_000,
) -> TimeRule:
    """A rule from the first of `edges` to the last, which has no point on any of them.

    `function` takes an array of times to its values. Intervals are halved where the error is too
    large, or where `enclosure` leaves room for a pulse that the samples have missed, as long as
    that makes no more than `most` new ones in all.
    """
    intervals = np.column_stack([edges[:-1], edges[1:]])
    done: list[tuple[np.ndarray, ...]] = []
    absolute_integral = size = error = 0.0
    for halvings in range(_MOST_HALVINGS + 1):
        widths = np.diff(intervals)
        times = intervals[:, :1] + widths * _NODES
        samples = function(times)
        coarse, fine = np.split(samples, [len(_COARSE[0])], axis=1)
        weights = widths * _FINE[1] / 2
        errors = abs(np.sum(weights * fine, axis=1) - coarse @ _COARSE[1] * widths[:, 0] / 2)
        absolute_parts = np.sum(weights * abs(fine), axis=1)
        size = max(size, float(abs(samples).max()))
        halved = errors > tolerance * (absolute_integral + absolute_parts.sum())
        if enclosure:
            low, high = enclosure(intervals * [1 + _INSIDE, 1 - _INSIDE])
            unseen = np.maximum(high - samples.max(axis=1), samples.min(axis=1) - low)
            halved |= unseen > _UNSEEN * size
        # An interval as narrow as the rounding of its ends cannot be halved.
        halved &= widths[:, 0] > 10 * _INSIDE * intervals[:, 1]
        most -= halved.sum()
        kept = ~halved | (most < 0 or halvings == _MOST_HALVINGS)
        done.append((times[kept, len(_COARSE[0]) :], weights[kept], fine[kept]))
        absolute_integral += absolute_parts[kept].sum()
        error += errors[kept].sum()
        if kept.all():
            break
        starts, ends = intervals[halved].T
        middles = (starts + ends) / 2
        intervals = np.column_stack([starts, middles, middles, ends]).reshape(-1, 2)
    times, weights, values = (np.concatenate(each).ravel() for each in zip(*done, strict=True))
    return TimeRule(times, weights, values, error / absolute_integral if absolute_integral else 0.0)
