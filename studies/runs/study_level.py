"""One row of a study while it is being solved: once, or step by step."""

from collections import Counter
from dataclasses import asdict, replace
from typing import Any

import firedrake as fd

from threefold.problems.declaration.problem import Problem
from threefold.solvers.driver.driver import Driver, Solved
from threefold.solvers.storage.checkpoint import Checkpoint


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


def saved_midway(driver: Driver, so_far: Solved) -> tuple[list[fd.Function], dict[str, Any]]:
    """What a checkpoint needs to go on with a level's steps: functions, and entries of its record.

    The scheme needs only what is stored. The unknowns are the next guess of Newton's method.
    """
    functions, record = replace(driver.state, indicators=None).saved()
    unknowns = driver.problem.unknowns
    copies = [fd.Function(unknowns.function(f.name), name=_saved_name(f.name)) for f in unknowns]
    return functions + copies, record | {"so_far": asdict(so_far)}


def unknowns_in(checkpoint: Checkpoint) -> list[str]:
    """The names under which `saved_midway` has saved the unknowns."""
    return [name for name in checkpoint.names if name.startswith(_saved_name(""))]


def restore_unknowns(problem: Problem, loaded: dict[str, fd.Function]) -> None:
    """Gives a problem that is posed on the checkpoint's mesh the values that were saved."""
    for field in problem.unknowns:
        saved = loaded[_saved_name(field.name)].dat.data_ro
        problem.unknowns.function(field.name).dat.data_wo[:] = saved
    problem.unknowns.give_values()


def _saved_name(field: str) -> str:
    return f"unknown_{field}"
