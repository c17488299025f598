"""What a system's case.py makes of a case file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np

from threefold.problems.mesh.domain import Domain
from threefold.problems.declaration.problem import Problem
from threefold.solvers.driver.solver import Settings, Solver

from .section import Section
from .boundaries import Stated

ZERO_MEAN = "no boundary fixes the pressure, so it is given a zero mean"
_HIGHEST_DEGREE = 4


@dataclass(frozen=True)
class Side:
    """The boundary of one of the problem's parts."""

    domain: Domain
    conditions: Sequence[Stated]
    # The residual -> name -> integral over each boundary facet. A mean_... is divided by area.
    facet_integrals: Callable[[fd.Cofunction], dict[str, np.ndarray]]


@dataclass(frozen=True)
class PosedCase:
    problem: Problem
    domain: Domain  # the whole of it
    sides: Sequence[Side]
    pictures: Mapping[str, Sequence[str]]  # title -> the fields that it shows
    notes: Sequence[str] = ()  # on what the case leaves open, and how that is settled
    # Once the whole input is known to be good, with the time still at zero.
    prepare: Callable[[Settings], None] = lambda settings: None
    # Before each solve. They refuse data that have no solution.
    checks: Sequence[Callable[[], None]] = ()
    # After each solve. They warn of what its solution shows, or refuse it.
    reviews: Sequence[Callable[[Solver], None]] = ()
    # After those. They give further entries of its results.
    readings: Sequence[Callable[[Solver], dict[str, Any]]] = ()


def read_degree(case: Section, default: int) -> int:
    discretization = case.section("discretization")
    if (degree := discretization.integer("degree", 0, default)) > _HIGHEST_DEGREE:
        raise discretization.error("degree", f"may be at most {_HIGHEST_DEGREE}, not {degree}")
    return degree


def titled(*names: str) -> dict[str, list[str]]:
    """Pictures of one field each."""
    return {name: [name] for name in names}
