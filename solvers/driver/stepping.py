"""What every time scheme does: implicit solves from a history of what a problem stores."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

import firedrake as fd
import numpy as np

from threefold.problems.mesh.transfer import copy_values
from threefold.solvers.nonlinear.solver import Solver
from threefold.solvers.support.errors import CollapseError, SolveError

from .guesses import Guesses
from .schedule import Schedule
from .state import History, State

SCHEMES = ("bdf2", "backward-euler")


@dataclass(frozen=True)
class Step:
    """A step in time, at whose end d(amount)/dt is taken as (amount - history) / delta.

    With no `ratio` it is backward Euler's, and otherwise BDF2's.
    """

    time: float  # at its end
    length: float
    ratio: float = 0.0  # of its length to the last step's

    @property
    def delta(self) -> float:
        """The divisor in the difference quotient, which for backward Euler is the step's length."""
        return self.length * (1 + self.ratio) / (1 + 2 * self.ratio)

    def history(self, last: Any, before: Any) -> Any:
        """The history, from the amounts at the ends of the last two steps."""
        return last + self.ratio**2 / (1 + 2 * self.ratio) * (last - before)

    def rate_of(self, gain: Callable[[float, float], Any]) -> Any:
        """The rate at which the scheme gains exactly `gain`(start, end) over every step.

        It differs from the true rate at the step's end by no more than the scheme's own error.
        """
        start, end = self._back(self.length), self._back(0.0)
        before = gain(self._back(self.length * (1 + 1 / self.ratio)), start) if self.ratio else 0.0
        return (gain(start, end) - self.history(0.0, -before)) / self.delta

    def _back(self, span: float) -> float:
        """An earlier step's end, rounded so that the steps on both sides of it agree."""
        time = self.time - span
        return float(f"{time:.14g}") if time > 1e-7 * span else 0.0


@dataclass(frozen=True)
class Stepping:
    """How to go through time.

    With a `tolerance`, steps of at most the length `longest` are chosen between the `schedule`'s.
    """

    schedule: Schedule
    scheme: str = SCHEMES[0]
    # Gives the problem's data their values for a step. It is called on all ranks.
    move_to: Callable[[Step], None] = lambda step: None
    jumps: Sequence[float] = ()  # the times at which the data jump, in order
    tolerance: float = 0.0
    longest: float = inf
    # The times, in order, whose fields the user has asked for. The mesh must suit each of them.
    shown: Sequence[float] = ()


@dataclass
class Effort:
    """What all the solves of one step took, those that were rejected or failed too."""

    linear_iterations: int = 0  # the most of one linear solve
    nonlinear_iterations: int | None = None
    remarks: dict[str, float] = field(default_factory=dict)  # further entries of its results


class Stepper:
    """Solves from the history in a `state`. Its methods are collective.

    Without one it starts at that state's time, with the evolutions' initial amounts.
    """

    def __init__(self, solver: Solver, state: State) -> None:
        self.solver, self.effort = solver, Effort()
        self._evolutions = [part.evolution for part in solver.problem.parts if part.evolution]
        self._histories = [each for own in self._evolutions for each in own.histories.values()]
        self._memories = solver.problem.memories
        if earlier := state.history:
            for saved, memory in zip(earlier.remembered, self._memories, strict=True):
                copy_values(saved, memory.function)
            now, before = map(self._taken_over, (earlier.stored, earlier.before))
            self._keep(earlier.time, earlier.last_step, now, before, earlier.control)
        else:
            first = joined([each for own in self._evolutions for each in own.initial_amounts()])
            self._keep(state.time, 0.0, first, first, {})
        self.guesses = Guesses(solver, state.guesses)

    def move_to(self, stepping: Stepping, step: Step) -> None:
        """Gives the data their values for a step, and refuses them if they have no solution."""
        stepping.move_to(step)
        for check in self.solver.problem.checks:
            check()

    def solve(self, time: float, delta: float, history: np.ndarray, afresh: bool) -> np.ndarray:
        """Solves once, and returns the amounts that are then stored.

        `afresh` says that the data have just jumped. A shorter step may then be no easier, so
        Newton's method may raise the data bit by bit.
        """
        solver, effort = self.solver, self.effort
        for evolution in self._evolutions:
            evolution.step.assign(delta)
        fill(self._histories, history)
        # An iteration may have changed them, in a solve that was not kept.
        for memory, remembered in zip(self._memories, self.history.remembered, strict=True):
            memory.function.assign(remembered)
        self.guesses.predict(time, afresh)
        try:
            count = solver.solve(continuation=afresh)
        finally:
            if (steps := solver.nonlinear_iterations) is not None:
                effort.nonlinear_iterations = (effort.nonlinear_iterations or 0) + steps
        effort.linear_iterations = max(effort.linear_iterations, count)
        self.guesses.add(time, afresh)
        return joined([each for own in self._evolutions for each in own.amounts()])

    def keep(
        self, time: float, length: float, now: np.ndarray, before: np.ndarray, control: Any
    ) -> None:
        """Accepts the last solve, of a step of some `length` that ended at `time`.

        These amounts become the `history`.
        """
        for memory in self._memories:
            memory.commit()
        self._keep(time, length, now, before, control)

    def _keep(
        self, time: float, length: float, now: np.ndarray, before: np.ndarray, control: Any
    ) -> None:
        spaces = [each.function_space() for each in self._histories]
        self.history = History.on(time, length, spaces, control, self._memories)
        fill(self.history.stored, now)
        fill(self.history.before, before)

    def _taken_over(self, functions: Sequence[fd.Function]) -> np.ndarray:
        """The values of saved amounts, which may be on other copies of the parts' meshes."""
        for saved, own in zip(functions, self._histories, strict=True):
            copy_values(saved, own)
        return joined(self._histories)


def collapse_after(time: float, schedule: Schedule, error: SolveError) -> CollapseError:
    """The error of a body that has carried its loads up to a time, and can carry no more."""
    share = (time - schedule.start) / (schedule.end - schedule.start)
    carried = f"it carried the loads up to then, a share of {share:.3g} of the way to the end"
    return CollapseError(f"just after time {time:.4g}, {error}; {carried}")


def joined(functions: Sequence[fd.Function | fd.Cofunction]) -> np.ndarray:
    """This rank's values of all the stored quantities, one after another."""
    return np.concatenate([np.empty(0), *(each.dat.data_ro.ravel() for each in functions)])


def fill(functions: Sequence[fd.Function], values: np.ndarray) -> None:
    """Gives the functions the values of an array that is laid out as by `joined`."""
    ends = np.cumsum([each.dat.data_ro.size for each in functions], dtype=int)
    for function, own in zip(functions, np.split(values, ends)[:-1], strict=True):
        function.dat.data_wo.reshape(-1)[:] = own
