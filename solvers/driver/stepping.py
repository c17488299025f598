"""Backward Euler and BDF2, for any problem that declares what it stores."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import isclose
from typing import Any

import firedrake as fd
import numpy as np

from threefold.solvers.nonlinear.solver import Solver

from .state import History, State

SCHEMES = ("bdf2", "backward-euler")
# BDF2 is zero-stable while a step is less than 1 + sqrt(2) times the last.
_LARGEST_GROWTH = 2.4
# Euler's step is BDF2's with the history (stored + 2 last) / 3. Iterating for that history saves a
# set-up. The iteration's spectrum lies in [2/3, 1], so each of these nodes gains a digit.
_CHEBYSHEV_NODES = 5 / 6 + np.polynomial.chebyshev.chebpts1(10) / 6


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


class Stepper:
    """Takes steps from the history in a `state`. Its methods are collective.

    Without one it starts at that state's time, with the evolutions' initial amounts.
    """

    def __init__(self, solver: Solver, scheme: str, state: State) -> None:
        self._solver, self._scheme = solver, scheme
        self._evolutions = [part.evolution for part in solver.problem.parts if part.evolution]
        self._histories = [each for own in self._evolutions for each in own.histories.values()]
        if (history := state.history) is None:
            first = _joined([each for own in self._evolutions for each in own.initial_amounts()])
            history = self._history(state.time, 0.0, first, first)
        self.history: History = history

    def plan(self, time: float, afresh: bool = False) -> Step:
        """The step that ends at `time`. After a jump in the data, BDF2 must start `afresh`."""
        length, last = time - self.history.time, self.history.last_step
        length = last if isclose(length, last, rel_tol=1e-8) else length
        remembers = self._scheme == "bdf2" and not afresh and length < _LARGEST_GROWTH * last
        return Step(time, length, length / last if remembers else 0.0)

    def take(self, step: Step, repeated: bool = False) -> int:
        """Takes a step, and returns the most Krylov iterations of one solve.

        `repeated` says that the next step is as long. If a new matrix is costly, BDF2's first step,
        which is backward Euler's, is then found by iterating with the matrix of the later steps.
        """
        now, before = _joined(self.history.stored), _joined(self.history.before)
        history, delta, iterations = step.history(now, before), step.delta, 0
        if repeated and self._scheme == "bdf2" and not step.ratio and self._solver.slow_to_set_up:
            delta = Step(step.time, step.length, ratio=1.0).delta
            for node in _CHEBYSHEV_NODES:
                count, stored = self._solve(delta, history)
                history = history + ((stored + 2 * now) / 3 - history) / node
                iterations = max(iterations, count)
        count, stored = self._solve(delta, history)
        self.history = self._history(step.time, step.length, stored, now)
        return max(iterations, count)

    def _solve(self, delta: float, history: np.ndarray) -> tuple[int, np.ndarray]:
        """Solves once, and returns the Krylov iterations and the amounts that are then stored."""
        for evolution in self._evolutions:
            evolution.step.assign(delta)
        _fill(self._histories, history)
        count = self._solver.solve()
        return count, _joined([each for own in self._evolutions for each in own.amounts()])

    def _history(self, time: float, length: float, now: np.ndarray, before: np.ndarray) -> History:
        history = History.on(time, length, [each.function_space() for each in self._histories])
        _fill(history.stored, now)
        _fill(history.before, before)
        return history


def _joined(functions: Sequence[fd.Function | fd.Cofunction]) -> np.ndarray:
    """This rank's values of all the stored quantities, one after another."""
    return np.concatenate([each.dat.data_ro.ravel() for each in functions])


def _fill(functions: Sequence[fd.Function], values: np.ndarray) -> None:
    """Gives the functions the values of an array that is laid out as by `_joined`."""
    ends = np.cumsum([each.dat.data_ro.size for each in functions])
    for function, own in zip(functions, np.split(values, ends[:-1]), strict=True):
        function.dat.data_wo.reshape(-1)[:] = own
