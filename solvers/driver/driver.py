"""Takes a problem through its solves: a single one, steps in time, or adaptive cycles.

Studies, cases and Python's `solve` all go through it. It writes no file, and reports no field.
"""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import inf, isclose

from threefold.problems.declaration.problem import Problem
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.errors import InputError
from threefold.solvers.nonlinear.solver import Settings, Solver
from threefold.solvers.support.errors import SolveError

from . import adaptivity
from .schedule import Schedule, among
from .state import State
from .stepping import SCHEMES, Step, Stepper

_log = logging.getLogger("threefold")
_MOST_CYCLES = 200


@dataclass(frozen=True)
class Stepping:
    """How to go through time."""

    schedule: Schedule
    scheme: str = SCHEMES[0]
    # Gives the problem's data their values for a step. It is called on all ranks.
    move_to: Callable[[Step], None] = lambda step: None
    jumps: Sequence[float] = ()  # the times at which the data jump, in order


@dataclass(frozen=True)
class Adaptation:
    """How to adapt the mesh: until the estimator is below `tolerance`, within `max_dofs`."""

    pose: Callable[[Domain], Problem]  # gives the same problem on a refined domain
    tolerance: float = 0.0
    max_dofs: float = inf


@dataclass(frozen=True)
class Solved:
    """What one step or cycle took."""

    time: float
    solver: str
    dofs: int
    linear_iterations: int  # the most of one linear solve
    nonlinear_iterations: int | None
    seconds: float
    stages: dict[str, float]  # seconds by stage
    estimator: float | None  # of the error, if the problem has indicators


class Driver:
    """After each `advance`, the unknowns of `problem` hold the solution. All is collective.

    Without `stepping`, a problem with an `Evolution` takes one step, of the length that it has.
    To go on from an earlier `state`, give the problem on the domain that was saved with it.
    With `stepping`, or if it is `reused`, the solver keeps its factors from solve to solve.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        stepping: Stepping | None = None,
        adaptation: Adaptation | None = None,
        state: State | None = None,
        reused: bool = False,
    ) -> None:
        if stepping and not any(part.evolution for part in problem.parts):
            raise InputError("this problem stores nothing, so it cannot be stepped in time")
        if adaptation and not problem.indicators:
            raise InputError("this problem has no error indicators, so its mesh cannot be adapted")
        if stepping and adaptation:
            raise InputError("a run cannot both step in time and adapt its mesh")
        self._settings, self._stepping, self._adaptation = settings, stepping, adaptation
        self.state = state or State(time=stepping.schedule.start if stepping else 0.0)
        self._reused = reused or stepping is not None
        self._started = False
        self._stepper: Stepper | None = None
        self._adapted_enough: bool | None = None
        self._adopt(problem)
        # Whether the present mesh has been solved on, by this run or by the one that it resumes.
        self._mesh_is_done = bool(self.state.count)

    def __iter__(self) -> Iterator[Solved]:
        """Takes the steps that are left."""
        while not self.complete:
            yield self.advance()
        self.close()

    @property
    def complete(self) -> bool:
        """Whether the last step has been taken. To know that, it may refine the mesh."""
        if not self.state.count:
            return False
        if self._stepping:
            return self._stepping.schedule.following(self.state.time) is None
        if not self._adaptation:
            return True
        if self._mesh_is_done and self._adapted_enough is None:
            self._adapted_enough = self._judge()
        return bool(self._adapted_enough)

    def rewind(self) -> None:
        """Drops a last step that was cut short to land on an earlier end, to take it in full."""
        state = self.state
        if state.history and state.time > state.history.time:
            self.state = replace(state, count=state.count - 1, time=state.history.time)

    def go_on(self, stepping: Stepping, afresh: bool) -> None:
        """Takes later steps by another schedule. The solver stays, with its factors.

        If they start `afresh`, the earlier steps are forgotten, and the unknowns
        hold the initial state.
        """
        self._stepping = stepping
        if afresh:
            self.state, self._stepper = State(time=stepping.schedule.start), None

    def prepare(self) -> None:
        """Makes `problem` and `solver` those of the next solve. `advance` does it if need be."""
        if self._adaptation and self._mesh_is_done:
            refined = self._refined()
            self.close()
            self._adopt(refined)

    def advance(self) -> Solved:
        """Takes the next step, or solves on the next mesh."""
        self.prepare()
        if not self._started:
            self._solve_initial_problem()
            self._started = True
        if not self._stepping:
            return self._solve(self.solver.solve, 0.0)
        return self._take_step(self._stepping)

    def close(self) -> None:
        """Frees the solver's matrices."""
        self.solver.close()

    def _adopt(self, problem: Problem) -> None:
        self.problem = problem
        self.solver = Solver(problem, self._settings, self._reused)
        self._stepper = None
        self._started = self._mesh_is_done = False
        self._next_problem: Problem | None = None
        self._adapted_enough = None

    def _solve_initial_problem(self) -> None:
        """The data must still be those of the time zero."""
        if not (initial := self.problem.initial):
            return
        _log.info("finding %s", initial.name)
        driver = Driver(initial.problem(), self._settings)
        try:
            driver.advance()
        except SolveError as error:
            raise SolveError(f"in {initial.name}, {error}") from error
        driver.close()
        initial.adopt(driver.problem)

    def _take_step(self, stepping: Stepping) -> Solved:
        if not (stepper := self._stepper):
            stepper = self._stepper = Stepper(self.solver, stepping.scheme, self.state)
            self.state = replace(self.state, history=stepper.history)
        schedule, start = stepping.schedule, stepper.history.time
        end = schedule.following(start)
        assert end is not None
        step = stepper.plan(end, afresh=among(start, stepping.jumps))
        stepping.move_to(step)
        repeated = isclose((schedule.following(end) or end) - end, step.length)
        try:
            solved = self._solve(partial(stepper.take, step, repeated), end)
        except SolveError as error:
            raise SolveError(f"at time {end:g}, {error}") from error
        if schedule.on_grid(end):
            self.state = replace(self.state, history=stepper.history)
        return solved

    def _solve(self, solve: Callable[[], int], end: float) -> Solved:
        problem, solver = self.problem, self.solver
        for check in problem.checks:
            check()
        started = time.perf_counter()
        iterations = solve()
        seconds = time.perf_counter() - started
        indicators = adaptivity.indicators_of(problem.indicators()) if problem.indicators else None
        self.state = replace(
            self.state, count=self.state.count + 1, time=end, indicators=indicators
        )
        self._mesh_is_done = True
        return Solved(
            end,
            solver.name,
            problem.dimension,
            iterations,
            solver.nonlinear_iterations,
            seconds,
            solver.stages.take(),
            None if indicators is None else adaptivity.estimator(indicators),
        )

    def _refined(self) -> Problem:
        """The problem on the next mesh, which is posed only once."""
        assert self._adaptation and self.state.indicators is not None
        if not self._next_problem:
            domain = adaptivity.adapted(self.problem.domain, self.state.indicators)
            self._next_problem = self._adaptation.pose(domain)
        return self._next_problem

    def _judge(self) -> bool:
        """Whether to stop adapting after the last solve."""
        assert self._adaptation and self.state.indicators is not None
        goal, estimator = self._adaptation, adaptivity.estimator(self.state.indicators)
        if estimator <= goal.tolerance:
            return True
        dofs = self._refined().dimension
        if self.problem.dimension < dofs <= goal.max_dofs and self.state.count < _MOST_CYCLES:
            return False
        if goal.tolerance:
            reason = f"the next mesh has {dofs:,} unknowns, more than max_dofs"
            _log.warning(
                "warning: the estimator is %.3g, above the tolerance, but %s",
                estimator,
                reason if dofs > goal.max_dofs else "the mesh cannot be refined further",
            )
        return True
