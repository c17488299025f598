"""Finds how far a parameter can be raised before a problem has no solution."""

from collections.abc import Callable


def find_limit(
    succeeds: Callable[[float], bool], start: float, first: float, end: float, precision: float
) -> float:
    """Returns the largest value up to `end` that `succeeds`, to a relative `precision`.

    `start` is known to succeed, and `first` is tried first. Each attempt may begin from the last
    success. One that was far from it can fail for that reason alone, so a failure is only believed
    once it has been repeated from close by.
    """
    reached, step, failed = start, first - start, None
    while reached < end:
        least = precision * max(reached, precision)
        is_close = failed is not None and failed - reached <= least
        if failed is None:
            value = min(reached + step, end)
        elif is_close:
            value = failed
        else:
            value = (reached + failed) / 2 if reached else failed / 4
        if succeeds(value):
            reached, step = value, 2 * (value - reached)
            failed = None if is_close else failed
        elif value - reached <= least:
            break
        else:
            failed = value
    return reached
