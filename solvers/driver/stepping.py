"""Backward Euler and BDF2, for any problem that declares what it stores."""

from collections.abc import Callable
from dataclasses import dataclass
from math import isclose
from typing import Any, ClassVar

import firedrake as fd
import numpy as np

from threefold.problems.fem.integrals import cellwise_projection

from .solver import Solver

SCHEMES = ("bdf2", "backward-euler")
# BDF2 is zero-stable while a step is less than 1 + sqrt(2) times the last.
_LARGEST_GROWTH = 2.4
# Euler's step is BDF2's with the history (stored + 2 last) / 3. Iterating for that history saves a
# set-up. The iteration's spectrum lies in [2/3, 1], so each of these nodes gains a digit.
_CHEBYSHEV_NODES = 5 / 6 + np.polynomial.chebyshev.chebpts1(11) / 6


@dataclass(frozen=True)
class Step:
    """d(amount)/dt at its end is (amount - history) / delta. With no `ratio` it is Euler's."""

    time: float  # at its end
    length: float
    ratio: float = 0.0  # to the last step's length

    @property
    def delta(self) -> float:
        return self.length * (1 + self.ratio) / (1 + 2 * self.ratio)

    def history(self, last: Any, before: Any) -> Any:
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
class StepperState:
    """All that the next step needs."""

    FUNCTIONS: ClassVar = ("stored", "stored_before")

    time: float
    last_step: float
    stored: fd.Function
    stored_before: fd.Function


class Stepper:
    """By default it starts with nothing stored, so the first step has the instant response."""

    def __init__(self, solver: Solver, scheme: str, state: StepperState | None = None) -> None:
        problem = solver.problem
        assert problem.evolution is not None
        self._solver, self._evolution, self._scheme = solver, problem.evolution, scheme
        space = self._evolution.history.function_space()
        self._projection = cellwise_projection(self._evolution.stored, space, problem.quadrature)
        nothing = (fd.Function(space, name=name) for name in StepperState.FUNCTIONS)
        self.state = state or StepperState(0.0, 0.0, *nothing)

    def plan(self, time: float, afresh: bool = False) -> Step:
        """After a jump in the data, BDF2 must start `afresh`."""
        length, last = time - self.state.time, self.state.last_step
        length = last if isclose(length, last, rel_tol=1e-8) else length
        remembers = self._scheme == "bdf2" and not afresh and length < _LARGEST_GROWTH * last
        return Step(time, length, length / last if remembers else 0.0)

    def take(self, step: Step, repeated: bool = False) -> int:
        """Returns the number of Krylov iterations. It is `repeated` if the next one is as long."""
        now, before = self.state.stored.dat.data_ro, self.state.stored_before.dat.data_ro
        history, delta, iterations = step.history(now, before), step.delta, 0
        if repeated and self._scheme == "bdf2" and not step.ratio and self._solver.slow_to_set_up:
            delta = Step(step.time, step.length, ratio=1.0).delta
            for node in _CHEBYSHEV_NODES:
                count, stored = self._solve(delta, history)
                history = history + ((stored + 2 * now) / 3 - history) / node
                iterations = max(iterations, count)
        count, stored = self._solve(delta, history)
        space = self._evolution.history.function_space()
        functions = [fd.Function(space, name=name) for name in StepperState.FUNCTIONS]
        functions[0].dat.data[:], functions[1].dat.data[:] = stored, now
        self.state = StepperState(step.time, step.length, *functions)
        return max(iterations, count)

    def _solve(self, delta: float, history: np.ndarray) -> tuple[int, np.ndarray]:
        """The Krylov iterations, and what is then stored."""
        if delta != float(self._evolution.step):
            self._evolution.step.assign(delta)
            self._solver.jacobian_changed()
        self._evolution.history.dat.data[:] = history
        return self._solver.solve(), fd.assemble(self._projection).dat.data_ro
