"""Takes a problem through its solves: a single one, steps in time, adaptive cycles, or both.

Studies, cases and Python's `solve` all go through it. It writes no file, and reports no field.
"""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import firedrake as fd

from threefold.problems.declaration.problem import Problem
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.refinement import renamed
from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import total
from threefold.solvers.nonlinear.solver import Settings, Solver
from threefold.solvers.support.errors import SolveError

from . import adaptivity
from .adaptivity import Adaptation, Gathered
from .chosen_steps import ChosenSteps
from .given_steps import take_given_step
from .schedule import among, same_time
from .state import State
from .stepping import Effort, Step, Stepper, Stepping

_log = logging.getLogger("threefold")
_MOST_CYCLES = 200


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
    remarks: dict[str, float] = field(default_factory=dict)  # on how the step was chosen


class Driver:
    """After each `advance`, the unknowns of `problem` hold the solution. All is collective.

    Without `stepping`, a problem with an `Evolution` takes one step, of the length that it has.
    With `stepping`, or if it is `reused`, the solver keeps its factors from solve to solve. With an
    `adaptation` too, all the steps are taken again on each mesh.

    `domain` is the mesh that is refined and saved, of which the problem's own may be parts or a
    subdivision. To go on from an earlier `state`, pose the problem on the one saved with it.
    """

    _stepper: Stepper | None
    _chosen: ChosenSteps | None
    _started: bool
    _adapted_enough: bool | None

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        stepping: Stepping | None = None,
        adaptation: Adaptation | None = None,
        state: State | None = None,
        reused: bool = False,
        domain: Domain | None = None,
    ) -> None:
        if adaptation and not problem.indicators:
            raise InputError("this problem has no error indicators, so its mesh cannot be adapted")
        self._settings, self._stepping, self._adaptation = settings, stepping, adaptation
        self.state = state or State(time=stepping.schedule.start if stepping else 0.0)
        self._reused = reused or stepping is not None
        domain = domain or problem.domain
        # A checkpoint tells meshes apart by their names, and the fields' keeps the usual one.
        if problem.mesh is not domain.mesh and problem.mesh.name == domain.mesh.name:
            domain = renamed(domain, "unsplit")
        self._adopt(problem, domain)
        # Whether the present mesh has been solved on, by this run or by the one that it resumes.
        self._mesh_is_begun = bool(self.state.count)

    def __iter__(self) -> Iterator[Solved]:
        """Takes the steps that are left."""
        while not self.complete:
            yield self.advance()
        self.close()

    @property
    def mesh_is_done(self) -> bool:
        """Whether the last step on the present mesh has been taken."""
        later = self._stepping and self._stepping.schedule.following(self.state.time)
        return self._mesh_is_begun and not later

    @property
    def complete(self) -> bool:
        """Whether the last step has been taken. To know that, it may refine the mesh."""
        if not (self._adaptation and self.mesh_is_done):
            return self.mesh_is_done
        if self._adapted_enough is None:
            self._adapted_enough = self._judge()
        return self._adapted_enough

    @property
    def estimator(self) -> float:
        """The estimate by which the present mesh is judged, once it has been solved on."""
        if self._stepping:
            return self.state.gathered.estimator
        indicators = self.state.indicators
        assert indicators is not None
        return float(total(indicators.comm, indicators.dat.data_ro**2)) ** 0.5

    def saved(self) -> tuple[list[fd.Function], dict[str, Any]]:
        """What a checkpoint of `domain` needs: functions, and entries of its record."""
        guesses = self._stepper.guesses.saved(self.domain.mesh) if self._stepper else None
        return replace(self.state, guesses=guesses).saved()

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
            self.state = State(time=stepping.schedule.start)
            self._stepper = self._chosen = None

    def prepare(self) -> None:
        """Makes `problem` and `solver` those of the next solve. `advance` does it if need be."""
        if not (self._adaptation and self.mesh_is_done):
            return
        refined, cycle = self._refined(), self.state.cycle + 1
        self.close()
        self._adopt(*refined)
        if self._stepping:
            self.state = State(time=self._stepping.schedule.start, cycle=cycle)
        else:
            self.state = State(self.state.count, cycle=cycle)

    def advance(self) -> Solved:
        """Takes the next step, or solves on the next mesh."""
        self.prepare()
        if not self._started:
            self._solve_initial_problem()
            self._started = True
        if not self._stepping:
            for check in self.problem.checks:
                check()
        started, start = time.perf_counter(), self.state.time
        if self._stepping:
            effort = self._take_step(self._stepping)
        else:
            effort = Effort(self.solver.solve(), self.solver.nonlinear_iterations)
        seconds = time.perf_counter() - started
        self.state, self._mesh_is_begun = replace(self.state, count=self.state.count + 1), True
        return Solved(
            self.state.time,
            self.solver.name,
            self.problem.dimension,
            effort.linear_iterations,
            effort.nonlinear_iterations,
            seconds,
            self.solver.stages.take(),
            self._estimate(start),
            effort.remarks,
        )

    def recall(self) -> None:
        """Gives the unknowns of a nonlinear problem their last solution, after a restart too."""
        if self._started:
            return
        self._solve_initial_problem()
        self._started = True
        if self._stepping:
            stepper = Stepper(self.solver, self.state)
            stepper.move_to(self._stepping, Step(self.state.time, 0.0))
            stepper.guesses.predict(self.state.time, afresh=True)
        else:
            self.solver.solve()
        self.problem.update()

    def close(self) -> None:
        """Frees the solver's matrices."""
        self.solver.close()

    def _adopt(self, problem: Problem, domain: Domain) -> None:
        self.problem, self.domain = problem, domain
        self.solver = Solver(problem, self._settings, self._reused)
        self._indicators = adaptivity.Indicators(domain)
        self._stepper = self._chosen = self._adapted_enough = None
        self._started = self._mesh_is_begun = False
        self._next: tuple[Problem, Domain] | None = None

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

    def _take_step(self, stepping: Stepping) -> Effort:
        if not (stepper := self._stepper):
            stepper = self._stepper = Stepper(self.solver, self.state)
            self.state = replace(self.state, history=stepper.history, guesses=None)
        stepper.effort, schedule = Effort(), stepping.schedule
        if stepping.tolerance:
            self._chosen = self._chosen or ChosenSteps(stepper)
            self._chosen.take(stepping)
        else:
            take_given_step(stepper, stepping)
        end = stepper.history.time
        self.state = replace(self.state, time=end)
        is_short = same_time(end, schedule.end) and not schedule.on_grid(end)
        if stepping.tolerance or self._adaptation or not is_short:
            self.state = replace(self.state, history=stepper.history)
        return stepper.effort

    def _estimate(self, start: float) -> float | None:
        """Estimates the error of the solve that began at the time `start`, and gathers it."""
        if not self.problem.indicators:
            return None
        state, stepping = self.state, self._stepping
        gathered, weight, earlier = state.gathered if stepping else Gathered(), 1.0, None
        length = state.time - start
        gathered, terms = gathered.relative(self.problem.indicators(gathered.span + length))
        estimator = adaptivity.estimator(terms)
        if stepping:
            schedule = stepping.schedule
            shown = among(state.time, stepping.shown) or same_time(state.time, schedule.end)
            gathered = gathered.after(length, estimator, shown)
            weight, earlier = length / (schedule.end - schedule.start) + shown, state.indicators
        indicators = self._indicators(terms, weight, earlier) if self._marks else None
        self.state = replace(state, gathered=gathered, indicators=indicators)
        return estimator

    @property
    def _marks(self) -> bool:
        """Whether indicators are kept. A problem's own are, to be looked at in the checkpoint."""
        return bool(self._adaptation) or self.problem.marked_share is None

    def _refined(self) -> tuple[Problem, Domain]:
        """The next mesh with its problem, which is posed only once."""
        assert self._adaptation and self.state.indicators is not None
        if not self._next:
            cells = adaptivity.marked(self.domain, self.state.indicators, self.problem.marked_share)
            domain = self._adaptation.refine(self.domain, cells)
            self._next = self._adaptation.pose(domain), domain
        return self._next

    def _judge(self) -> bool:
        """Whether to stop adapting after the last solve."""
        goal = self._adaptation
        assert goal
        if (estimator := self.estimator) <= goal.tolerance:
            return True
        dofs = self._refined()[0].dimension
        if self.problem.dimension < dofs <= goal.max_dofs and self.state.cycle + 1 < _MOST_CYCLES:
            return False
        if goal.tolerance:
            reason = f"the next mesh has {dofs:,} unknowns, more than max_dofs"
            _log.warning(
                "warning: the estimator is %.3g, above the tolerance, but %s",
                estimator,
                reason if dofs > goal.max_dofs else "the mesh cannot be refined further",
            )
        return True
