"""What a system's case.py makes of a case file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from threefold.problems.declaration.problem import Problem
from threefold.problems.mesh.domain import Domain

from .boundaries import DescribedCondition
from .section import Section

_HIGHEST_DEGREE = 4


@dataclass(frozen=True)
class PosedCase:
    """A case's problem, with what only the case knows of it. Its functions are collective."""

    problem: Problem
    domain: Domain  # the whole mesh, even if the problem has parts
    conditions: Sequence[Sequence[DescribedCondition]]  # of each of the problem's parts
    pictures: Mapping[str, Sequence[str]]  # title -> the fields that it shows
    # Logs what is doubtful in the input, once that is known to be good, while the time is zero.
    warn: Callable[[], None] = lambda: None
    # These run before each solve, and refuse values of the case for which there is no solution.
    checks: Sequence[Callable[[], None]] = ()
    # These run after each solve, and warn of what its solution shows, or refuse it.
    reviews: Sequence[Callable[[], None]] = ()
    if_unstable: str = ""  # how to disturb a steady state, so that a run in time leaves it


def read_degree(case: Section, default: int) -> int:
    """Reads discretization.degree. The caller says which other keys that table allows."""
    discretization = case.section("discretization")
    if (degree := discretization.integer("degree", 0, default)) > _HIGHEST_DEGREE:
        raise discretization.error("degree", f"may be at most {_HIGHEST_DEGREE}, not {degree}")
    return degree


def usual_degree(domain: Domain) -> int:
    """Returns the default degree of most systems: 1 in 2D, and in 3D the cheaper 0."""
    return 1 if domain.dimension == 2 else 0


def titled(*names: str) -> dict[str, list[str]]:
    """Returns pictures that each show one field, and have its name as their title."""
    return {name: [name] for name in names}
