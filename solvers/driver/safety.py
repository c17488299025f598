"""The factor of safety of a body that yields, by reducing its strength until it collapses."""

import logging
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from threefold.problems.declaration.problem import Outputs, Problem
from threefold.problems.declaration.snapshot import Snapshot
from threefold.solvers.algebra.layout import Layout
from threefold.solvers.nonlinear.limit import find_limit
from threefold.solvers.nonlinear.solver import Settings, Solver
from threefold.solvers.support.errors import CollapseError

_log = logging.getLogger("threefold")
LARGEST_FACTOR = 1000.0
_FIRST_FACTOR, _PRECISION = 1.1, 3e-3


@dataclass(frozen=True)
class Safety:
    """The largest `factor` at which the body stood, or None if it stands at `LARGEST_FACTOR`.

    The `mechanism` is the change of some fields in the last reduction that it survived.
    """

    factor: float | None
    mechanism: Snapshot


def safety_of(solved: Problem, settings: Settings) -> Safety:
    """Weakens a copy of a solved problem's solid, with all else held still. Collective."""
    assert solved.solid_alone
    problem = solved.solid_alone()
    yielding, layout = problem.yielding, Layout(problem)
    assert yielding
    # The copy shares them, as it does a plate's travel.
    data = [(each, float(each)) for own in problem.constraints for each, _ in own.data]
    change = np.zeros(layout.size)

    def stands(factor: float) -> bool:
        nonlocal change
        before = layout.read()
        yielding.reduction.assign(factor)
        try:
            solver.solve(continuation=False)
        except CollapseError:
            _log.info("with its strength divided by %.4g, the body fails", factor)
            return False
        _log.info("with its strength divided by %.4g, the body stands", factor)
        change = layout.read() - before
        _commit(problem)
        return True

    with closing(Solver(problem, settings)) as solver:
        problem.update()
        yielding.follow()
        _commit(problem)
        factor = find_limit(stands, 1.0, _FIRST_FACTOR, LARGEST_FACTOR, _PRECISION)
    for constant, value in data:
        constant.assign(value)
    for memory in problem.memories:
        memory.function.zero()
    layout.write(change)
    (part,) = problem.parts
    fields = {name: part.outputs.fields[name] for name in yielding.mechanism}
    shown = replace(part, outputs=Outputs(fields=fields, seniority=part.outputs.seniority))
    return Safety(factor if factor < LARGEST_FACTOR else None, Snapshot(shown).update())


def _commit(problem: Problem) -> None:
    for memory in problem.memories:
        memory.commit()
