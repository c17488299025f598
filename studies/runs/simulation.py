"""Poses a case, hands it to the driver, and makes each solve into a step of its results.

It writes no file.
"""

import logging
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from typing import Any, cast

import firedrake as fd
import numpy as np

from threefold.problems.declaration.estimator import with_estimator
from threefold.problems.declaration.problem import Problem
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import largest
from threefold.solvers.analysis.disturbances import least_stable_mode
from threefold.solvers.driver.adaptivity import Adaptation
from threefold.solvers.driver.driver import Driver, Solved
from threefold.solvers.driver.safety import Safety, safety_of
from threefold.solvers.driver.state import State
from threefold.solvers.driver.stepping import Step, Stepping
from threefold.solvers.nonlinear.solver import Settings, Solver
from threefold.solvers.storage.checkpoint import Checkpoint
from threefold.solvers.support.errors import SolveError
from threefold.studies.inputs.case_file import CaseFile, read_system
from threefold.studies.inputs.measurements import read_measurements
from threefold.studies.inputs.mesh_source import MeshSource, revolved
from threefold.studies.inputs.output_units import read_output_units
from threefold.studies.inputs.physics.sliding_walls import build_domain, refine_domain
from threefold.studies.inputs.places import with_selections
from threefold.studies.inputs.posed_case import PosedCase
from threefold.studies.inputs.systems import case_module, systems
from threefold.studies.inputs.timing import read_timing
from threefold.studies.inputs.values import Values
from threefold.studies.results.observations import Observer
from threefold.studies.results.records import CaseStep, Cycle

_log = logging.getLogger("threefold")
_MOST_LANDINGS = 200  # on the times of measurements
_LARGE_MOTION = 0.25  # of the body's least extent
_E_FOLDINGS = 30  # in so many, a disturbance has grown and settled


class Simulation:
    """A case that is being solved, from its start or from the `earlier` checkpoint.

    Making one checks the whole input, and solves nothing. Every method is collective. `count` is
    the number of steps that have been taken, and `last` has the results of the latest. An
    adaptive case in time starts again on each mesh, and `cycles` sums up the runs that have ended.
    If it is `reused`, the solver keeps its factors even in a steady case.
    """

    def __init__(
        self,
        case: CaseFile,
        mesh: MeshSource,
        settings: Settings,
        earlier: Checkpoint | None = None,
        reused: bool = False,
    ) -> None:
        self._case, self._mesh, self._settings = case, mesh, settings
        self.system = read_system(case)
        self._module = case_module(self.system)
        self.timing, adaptation = read_timing(case), self._read_adaptation()
        self.adaptive, self.measurements = adaptation is not None, read_measurements(case)
        readings = {time for each in self.measurements for time in each.times.tolist() if time > 0}
        if self.timing and self.timing.tolerance and len(readings) <= _MOST_LANDINGS:
            # Chosen steps are long, so a straight line between two of them would be a poor guess.
            self.timing = self.timing.landing_on(readings)
        self.count: int = earlier.record["count"] if earlier else 0
        self.last: CaseStep = earlier.record["last"] if earlier else {}
        self.cycles: list[Cycle] = earlier.record.get("cycles", []) if earlier else []
        self._has_judged = False
        domain, state = None, State()
        if earlier:
            domain, state = State.load(earlier, self.count, self.last["time"], self.adaptive)

        domain = domain or with_selections(case, build_domain(case, mesh))
        domain = revolved(case, domain) if mesh.axisymmetric else domain
        plane, is_si = domain.dimension == 2 and not mesh.axisymmetric, case.units.conventions.is_si
        case.units.check_totals(plane)
        self.units = read_output_units(case.section("output"), systems()[self.system], is_si, plane)
        posed, values = self._posed(domain)
        values.earlier_warnings = earlier.record.get("warnings", ()) if earlier else ()
        self._checks_stability = self._read_stability(posed.problem)
        stepping, first = None, 0.0
        if self.timing:
            self.timing = timing = values.scheduled(self.timing)
            stepping = Stepping(
                timing.schedule,
                timing.scheme,
                self._move_to,
                values.switches.jumps,
                timing.tolerance,
                timing.longest,
                timing.output_times,
            )
            first = timing.schedule.following(0) or 0.0
            for warning in case.units.unused_tables(timing.end):
                _log.warning("warning: %s", warning)
        self._adopt(posed, values)
        for measurement in self.measurements:
            measurement.check_field(self.observer.components())
        self._driver = Driver(posed.problem, settings, stepping, adaptation, state, reused, domain)
        with case.posing():
            self._move_to(Step(first, first))
            for check in posed.problem.checks:
                check()

    @property
    def solver(self) -> Solver:
        return self._driver.solver

    @property
    def domain(self) -> Domain:
        """The mesh that is refined and saved, from which the posed case's is made."""
        return self._driver.domain

    @property
    def complete(self) -> bool:
        """Whether the case has reached its end. If so, it warns once of a state that is unsound."""
        # The driver is a step ahead if a review has refused its solution.
        complete = self.count == self._driver.state.count and self._driver.complete
        if complete and not self._has_judged:
            self._has_judged = True
            self._warn_if_unstable()
            self._warn_of_large_motion()
        return complete

    @property
    def mesh_is_done(self) -> bool:
        """Whether the last step on the present mesh has been taken."""
        return self._driver.mesh_is_done

    def rewind(self) -> None:
        """Drops a last step that was cut short to land on an earlier end, to take it in full."""
        self._driver.rewind()
        if (state := self._driver.state).count < self.count:
            self.count, self.last = state.count, {"time": state.time}

    def run(self) -> Iterator[CaseStep]:
        """Solves each step that is left, and gives its results."""
        self._values.move_to(Step(0.0, 0.0))
        for note in self.posed.problem.notes:
            _log.warning("note: %s", note)
        for warning in self._values.warnings:
            _log.warning("warning: %s", warning)
        self.posed.warn()
        with self._case.posing():
            while not self._driver.complete:
                self._driver.prepare()
                if self._driver.problem is not self.posed.problem:
                    self._adopt(*self._next_case)
                solved = self._driver.advance()
                for review in self.posed.reviews:
                    review()
                self.count, self.last = self._driver.state.count, self._results(solved)
                if self.adaptive and self.timing and self.mesh_is_done:
                    self._sum_up_cycle(solved)
                yield self.last
        self._driver.close()

    def refuse_safety(self) -> None:
        """Refuses to look for a factor of safety if nothing can fail."""
        if not self.posed.problem.solid_alone:
            raise InputError("--safety: the case has no strength to reduce; give it a cohesion")

    def safety(self) -> Safety:
        """Finds the factor of safety of the last solution, which it leaves as it is."""
        with self._case.posing():
            self._driver.recall()
            self._driver.close()
            try:
                return safety_of(self.posed.problem, self._settings)
            except SolveError as error:
                raise SolveError(f"in the search for the factor of safety, {error}") from error

    def saved(self) -> tuple[list[fd.Function], dict[str, Any]]:
        """Gives what a checkpoint needs: the functions to save, and entries of its record."""
        fields = [each.function(name) for each in self.observer.snapshots for name in each.shapes]
        functions, record = self._driver.saved()
        return fields + functions, record | {"last": self.last, "cycles": self.cycles}

    def _read_adaptation(self) -> Adaptation | None:
        """Reads [adapt], or gives None if the case has no such table."""
        if "adapt" not in self._case:
            return None
        adapt = self._case.section("adapt").allow("tolerance", "max_dofs")
        if not list(adapt):
            raise adapt.error(None, "needs a tolerance, max_dofs, or both")
        tolerance = adapt.positive("tolerance") if "tolerance" in adapt else 0.0
        max_dofs = adapt.integer("max_dofs", 1, default=1_000_000)
        refine = partial(refine_domain, self._case, self._mesh)
        return Adaptation(self._pose_refined, tolerance, max_dofs, refine)

    def _read_stability(self, problem: Problem) -> bool:
        """Whether to check that each solution is stable."""
        output = self._case.section("output")
        if problem.pace and not self.timing:
            return output.flag("stability", True)
        if "stability" in output:
            raise output.error("stability", "is only checked of a steady flow with buoyancy")
        return False

    def _posed(self, domain: Domain) -> tuple[PosedCase, Values]:
        """Has the system's case.py pose the case on a domain."""
        end = self.timing.end if self.timing else None
        values = Values(self._case, self._mesh, domain.dimension, end)
        values.clock = self.units.for_files.of("time")
        with self._case.posing():
            posed = self._module.pose(self._case, domain, values)
        if self.adaptive:
            posed = replace(posed, problem=with_estimator(posed.problem))
        return posed, values

    def _pose_refined(self, domain: Domain) -> Problem:
        """Poses the case on a refined mesh, for the driver.

        The driver may yet find it too large, so it is adopted only once it has been solved.
        """
        self._next_case = posed, values = self._posed(domain)
        values.switches = self._values.switches
        return posed.problem

    def _adopt(self, posed: PosedCase, values: Values) -> None:
        """Makes a posed case the one that is stepped and observed."""
        self.posed, self._values, self.precedence = posed, values, values.precedence
        self.observer = Observer(self._case.section("output"), posed)

    def _move_to(self, step: Step) -> None:
        """Gives the case's values those of a step, and refuses them if they are out of range."""
        self._values.check(step)
        self._values.move_to(step)
        for check in self.posed.checks:
            check()

    def _results(self, solved: Solved) -> CaseStep:
        step = CaseStep(
            time=solved.time, dofs=solved.dofs, linear_iterations=solved.linear_iterations
        )
        if solved.nonlinear_iterations is not None:
            step["nonlinear_iterations"] = solved.nonlinear_iterations
        step["seconds"], step["stages"] = solved.seconds, solved.stages
        step.update(self.observer.observe(self.solver))
        if solved.estimator is not None:
            step["estimator"] = solved.estimator
        step.update(cast(CaseStep, solved.remarks))
        if self.adaptive:
            step["cycle"] = self._driver.state.cycle
        if self._checks_stability:
            self._add_stability(step)
        return step

    def _sum_up_cycle(self, solved: Solved) -> None:
        """A run that a restart has extended replaces its earlier entry."""
        cycle, estimator = self._driver.state.cycle, self._driver.estimator
        own = Cycle(cycle=cycle, dofs=solved.dofs, steps=self.count, estimator=estimator)
        self.cycles = [*self.cycles[:cycle], own]

    def _add_stability(self, step: CaseStep) -> None:
        """The steady solution stands even if its disturbances cannot be solved for."""
        self._driver.close()
        try:
            mode = least_stable_mode(
                self.posed.problem, self._settings.solver, self._settings.options
            )
        except SolveError as error:
            _log.warning("warning: the state's stability is not known, since %s", error)
            return
        if mode:
            step["stability"] = asdict(mode)

    def _warn_of_large_motion(self) -> None:
        """If a body moves by much of its own size, most often a value is not really in SI."""
        name = systems()[self.system].deformation
        if not (name and self._case.units.conventions.is_si):
            return
        motions = np.concatenate([each.at_vertices(name) for each in self.observer.snapshots])
        most = largest(self.domain.mesh.comm, np.nan_to_num(np.linalg.norm(motions, axis=-1)))
        if most > _LARGE_MOTION * (size := np.ptp(self.domain.bounds, axis=0).min()):
            _log.warning(
                "warning: the %s reaches %.3g m in a body that is %.3g m across, but the model is "
                "for small strains; check the units of the stiffness and of the loads",
                name,
                most,
                size,
            )

    def _warn_if_unstable(self) -> None:
        if (rate := self.last.get("stability", {}).get("growth_rate", 0.0)) > 0:
            _log.warning(
                "warning: this steady state is unstable, so it would not be seen: a small "
                "disturbance grows e-fold in a time of %.2g. To find the stable state, add [time] "
                "with end = %.1g and tolerance = 1e-3, and %s",
                1 / rate,
                _E_FOLDINGS / rate,
                self.posed.if_unstable,
            )
