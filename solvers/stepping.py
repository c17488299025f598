"""Backward Euler and BDF2, for any problem that declares what it stores."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import floor, isclose
from typing import ClassVar

import firedrake as fd

from threefold.problems.integrals import cellwise_projection

from .solver import Solver

SCHEMES = ("bdf2", "backward-euler")
# Times closer than this fraction of a step are one time.
_SAME = 1e-6
# BDF2 is zero-stable while a step is less than 1 + sqrt(2) times the last.
_LARGEST_GROWTH = 2.4


@dataclass(frozen=True)
class Schedule:
    """The multiples of `step`, and the times in `stops`, up to `end`.

    What lies before a time does not depend on `end`, so a run can be extended.
    """

    end: float
    step: float
    stops: Sequence[float] = ()

    def same(self, time: float, other: float) -> bool:
        return abs(time - other) <= _SAME * min(self.step, self.end)

    def after(self, time: float) -> Iterator[float]:
        stops = sorted({*(stop for stop in self.stops if stop < self.end), self.end})
        slack = _SAME * min(self.step, self.end)
        while time < self.end - slack:
            stop = stops[bisect_right(stops, time + slack)]
            multiple = float(f"{(floor((time + slack) / self.step) + 1) * self.step:.15g}")
            time = stop if multiple > stop - slack else multiple
            yield time

    def on_grid(self, time: float) -> bool:
        """Whether a run that ends later would also land on `time`."""
        nearest = round(time / self.step) * self.step
        return any(self.same(time, other) for other in (nearest, *self.stops))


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

    def advance(self, time: float) -> int:
        """Step to `time`, and return the number of Krylov iterations."""
        state, evolution = self.state, self._evolution
        step = time - state.time
        if isclose(step, state.last_step, rel_tol=1e-8):
            step = state.last_step
        # With a ratio of zero, the formula of BDF2 is backward Euler.
        ratio = step / state.last_step if self._scheme == "bdf2" and state.last_step else 0.0
        ratio = ratio if ratio < _LARGEST_GROWTH else 0.0
        delta = step * (1 + ratio) / (1 + 2 * ratio)
        if delta != float(evolution.step):
            evolution.step.assign(delta)
            self._solver.jacobian_changed()
        now, before = state.stored.dat.data_ro, state.stored_before.dat.data_ro
        evolution.history.dat.data[:] = now + ratio**2 / (1 + 2 * ratio) * (now - before)

        iterations = self._solver.solve()
        space = evolution.history.function_space()
        stored, stored_before = (fd.Function(space, name=name) for name in StepperState.FUNCTIONS)
        stored.dat.data[:] = fd.assemble(self._projection).dat.data_ro
        stored_before.dat.data[:] = now
        self.state = StepperState(time, step, stored, stored_before)
        return iterations
