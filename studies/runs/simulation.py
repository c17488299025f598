"""Takes a case through its steps: one steady solve, steps in time, or adaptive cycles.

It writes no file.
"""

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from math import isclose
from typing import Any

import firedrake as fd

from threefold.problems.mesh.domain import Domain
from threefold.solvers.driver import adaptivity
from threefold.solvers.storage.checkpoint import Checkpoint
from threefold.solvers.support.errors import SolveError
from threefold.solvers.driver.schedule import among
from threefold.solvers.driver.solver import Settings, Solver
from threefold.solvers.driver.stepping import Step, Stepper, StepperState

from .catalogue import case_modules
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.posed_case import PosedCase
from threefold.studies.inputs.mesh_source import MeshSource
from threefold.studies.results.observations import Observer
from threefold.studies.inputs.places import with_selections
from threefold.studies.inputs.sliding_walls import built, curved_like
from threefold.studies.inputs.timing import read_timing
from threefold.studies.inputs.values import Values

_log = logging.getLogger("threefold")
_OPTIONAL = ("time", "well", "initial", "adapt")
_MOST_CYCLES = 200


@dataclass(frozen=True)
class _Adaptation:
    tolerance: float
    max_dofs: int


class Simulation:
    """Making one checks the whole input, and solves nothing."""

    def __init__(
        self, case: Section, mesh: MeshSource, settings: Settings, earlier: Checkpoint | None = None
    ) -> None:
        self._case, self._mesh, self._settings = case, mesh, settings
        self.system = case.choice("problem", case_modules())
        self._module = import_module(case_modules()[self.system])
        for table in _OPTIONAL:
            if table in case and table not in self._module.TABLES:
                users = [
                    s for s, name in case_modules().items() if table in import_module(name).TABLES
                ]
                raise case.error(table, f"{self.system} has no [{table}]; only {users[0]} does")
        self.timing, self._adaptation = read_timing(case), _read_adaptation(case)
        self.count: int = earlier.record["count"] if earlier else 0  # of the steps taken
        self.last: dict[str, Any] = earlier.record["last"] if earlier else {}  # and its results
        self._state: StepperState | None = None
        self._indicators: fd.Function | None = None

        domain = earlier and self._load(earlier)
        posed, values = self._posed(domain or with_selections(case, built(case, mesh)))
        self.timing = self.timing and values.scheduled(self.timing)
        values.earlier_warnings = earlier.record.get("warnings", ()) if earlier else ()
        self._adopt(posed, values)
        first = self.timing.schedule.following(0) if self.timing else None
        self._move_to(Step(first or 0.0, first or 0.0))

    @property
    def adaptive(self) -> bool:
        return self._adaptation is not None

    @property
    def complete(self) -> bool:
        if not self.count:
            return False
        if self.timing:
            return self.timing.schedule.following(self.last["time"]) is None
        return self._adaptation is None or self._refined() is None

    def rewind(self) -> None:
        """Drop a last step that was cut short to land on an earlier end, to take it in full."""
        if self._state and self.last["time"] > self._state.time:
            self.count, self.last = self.count - 1, {"time": self._state.time}

    def run(self) -> Iterator[dict[str, Any]]:
        """Solves each step that is left."""
        self._values.move_to(Step(0.0, 0.0))
        for note in self.posed.notes:
            _log.warning("note: %s", note)
        for warning in self._values.warnings:
            _log.warning("warning: %s", warning)
        self.posed.prepare(self._settings)
        yield from self._step_through() if self.timing else self._cycle()
        self.solver.close()

    def saved(self) -> tuple[list[fd.Function], dict[str, Any]]:
        """What a checkpoint needs: functions, and entries of its record."""
        state, snapshots = self._state, self.observer.snapshots
        functions = [each.function(name) for each in snapshots for name in each.shapes]
        functions += [state.stored, state.stored_before] if state else []
        functions += [self._indicators] if self._indicators is not None else []
        stepper = state and {"time": state.time, "last_step": state.last_step}
        return functions, {"count": self.count, "last": self.last, "stepper": stepper}

    def _load(self, checkpoint: Checkpoint) -> Domain | None:
        if stepper := checkpoint.record["stepper"]:
            domain, functions = checkpoint.load(StepperState.FUNCTIONS)
            self._state = StepperState(**stepper, **functions)
            return domain
        if self._adaptation:
            domain, functions = checkpoint.load([adaptivity.INDICATOR])
            self._indicators = functions[adaptivity.INDICATOR]
            return domain
        return None

    def _posed(self, domain: Domain) -> tuple[PosedCase, Values]:
        values = Values(
            self._case, self._mesh, domain.dimension, self.timing.end if self.timing else None
        )
        return self._module.pose(self._case, domain, values), values

    def _adopt(self, posed: PosedCase, values: Values) -> None:
        self.posed, self._values, self.precedence = posed, values, values.precedence
        self.observer = Observer(self._case.section("output"), posed)
        self.solver = Solver(posed.problem, self._settings, reused=self.timing is not None)
        self._refined = cache(self._refine)

    def _move_to(self, step: Step) -> None:
        self._values.check(step)
        self._values.move_to(step)
        for check in self.posed.checks:
            check()

    def _step_through(self) -> Iterator[dict[str, Any]]:
        assert self.timing
        stepper, schedule = (
            Stepper(self.solver, self.timing.scheme, self._state),
            self.timing.schedule,
        )
        self._state = stepper.state
        for moment in schedule.after(stepper.state.time):
            step = stepper.plan(
                moment, afresh=among(stepper.state.time, self._values.switches.jumps)
            )
            self._move_to(step)
            if self._values.coefficients_change:
                self.solver.jacobian_changed()
            repeated = isclose((schedule.following(moment) or moment) - moment, step.length)
            try:
                solved = self._solved(partial(stepper.take, step, repeated), moment)
            except SolveError as error:
                raise SolveError(f"at time {moment:g}, {error}") from error
            if schedule.on_grid(moment):
                self._state = stepper.state
            yield solved

    def _cycle(self) -> Iterator[dict[str, Any]]:
        while not self.complete:
            if self.count and (refined := self._refined()):
                self.solver.close()
                self._adopt(*refined)
            step = self._solved(self.solver.solve, 0.0)
            if indicators := self.posed.problem.indicators:
                self._indicators = adaptivity.indicators_of(indicators())
                step["estimator"] = adaptivity.estimator(self._indicators)
            if self._adaptation:
                step["cycle"] = self.count - 1
            yield step

    def _refine(self) -> tuple[PosedCase, Values] | None:
        """The next adaptive cycle's problem, if there is to be one."""
        assert self._adaptation and self._indicators is not None
        last, goal = self.last, self._adaptation
        if last["estimator"] <= goal.tolerance:
            return None
        coarse = self.posed.domain
        adapted = adaptivity.adapted(coarse, self._indicators)
        refined = self._posed(curved_like(self._case, coarse, adapted))
        dofs = refined[0].problem.dimension
        if last["dofs"] < dofs <= goal.max_dofs and self.count < _MOST_CYCLES:
            return refined
        if goal.tolerance:
            reason = f"the next mesh has {dofs:,} unknowns, more than max_dofs"
            _log.warning(
                "warning: the estimator is %.3g, above the tolerance, but %s",
                last["estimator"],
                reason if dofs > goal.max_dofs else "the mesh cannot be refined further",
            )
        return None

    def _solved(self, solve: Callable[[], int], moment: float) -> dict[str, Any]:
        started = time.perf_counter()
        iterations, solver = solve(), self.solver
        step: dict[str, Any] = {
            "time": moment,
            "dofs": solver.problem.dimension,
            "linear_iterations": iterations,
        }
        if solver.nonlinear_iterations is not None:
            step["nonlinear_iterations"] = solver.nonlinear_iterations
        step |= {"seconds": time.perf_counter() - started, "stages": solver.stages.take()}
        for review in self.posed.reviews:
            review(solver)
        self.count, self.last = self.count + 1, step | self.observer.observe(solver)
        return self.last


def _read_adaptation(case: Section) -> _Adaptation | None:
    if "adapt" not in case:
        return None
    adapt = case.section("adapt").allow("tolerance", "max_dofs")
    if not list(adapt):
        raise adapt.error(None, "needs a tolerance, max_dofs, or both")
    tolerance = adapt.positive("tolerance") if "tolerance" in adapt else 0.0
    return _Adaptation(tolerance, adapt.integer("max_dofs", 1, default=1_000_000))
