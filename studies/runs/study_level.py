"""One row of a study while it is being solved: once, or step by step."""

from collections import Counter
from dataclasses import replace

from threefold.solvers.driver.driver import Solved


def added(earlier: Solved | None, last: Solved) -> Solved:
    """What some steps took together: all their time, and the most iterations of any."""
    if not earlier:
        return last
    nonlinear = [earlier.nonlinear_iterations or 0, last.nonlinear_iterations or 0]
    return replace(
        last,
        linear_iterations=max(earlier.linear_iterations, last.linear_iterations),
        nonlinear_iterations=None if last.nonlinear_iterations is None else max(nonlinear),
        seconds=earlier.seconds + last.seconds,
        stages=dict(Counter(earlier.stages) + Counter(last.stages)),
    )
