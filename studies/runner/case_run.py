"""Runs a case file: one steady solve, or steps in time."""

import argparse
import logging
import time
from collections.abc import Callable, Iterable
from importlib import import_module
from typing import Any

import firedrake as fd
import numpy as np
from rich.table import Table
from rich.text import Text

from threefold.problems.domain import Domain
from threefold.problems.parallel import anywhere
from threefold.problems.probes import Probes
from threefold.solvers.checkpoint import Checkpoint
from threefold.solvers.errors import SolveError
from threefold.solvers.solver import Solver
from threefold.solvers.stepping import Stepper, StepperState

from . import case_file, observations, paraview, plots, tables
from .case import PosedCase
from .catalogue import case_modules
from .progress import progress
from .run import Run
from .section import Section
from .stopping import Stopped, StopRequests

_log = logging.getLogger("threefold")
# A checkpoint is due when the steps since the last one have taken this many times its cost.
_WORK_PER_CHECKPOINT = 25


def run_case(arguments: argparse.Namespace, stops: StopRequests) -> None:
    case = case_file.read_case(arguments.case, arguments.set)
    with Run(arguments.case.stem, arguments, stops, case_file.read_petsc_options(case)) as run:
        _CaseRun(case, case_file.read_mesh(case, arguments.case.parent), run).execute()


class _CaseRun:
    def __init__(self, case: Section, mesh: case_file.MeshSource, run: Run) -> None:
        self._case, self._mesh, self._run = case, mesh, run
        self._system = case.choice("problem", case_modules())
        self._timing = case_file.read_timing(case)
        self._steps: list[dict[str, Any]] = []
        self._files: list[tuple[float, str]] = []
        self._state: StepperState | None = None

        checkpoint = run.earlier_checkpoint()
        self._domain = self._load(checkpoint) if checkpoint else mesh.build()
        pose = import_module(case_modules()[self._system]).pose
        self._posed: PosedCase = pose(case, self._domain, steady=self._timing is None)
        probes = Probes(self._domain, case_file.read_probes(case, self._domain.dimension))
        if checkpoint:
            run.refuse_changes(checkpoint.record["identity"], self._identity())
        self._observer = observations.Observer(self._domain, self._posed, probes)
        self._solver = Solver(self._posed.problem, run.settings, reused=self._timing is not None)

    def execute(self) -> None:
        run, timing = self._run, self._timing
        if self._steps and not (timing and any(timing.schedule.after(self._steps[-1]["time"]))):
            _log.info("%s has already reached the end", run.folder)
            return
        run.begin()
        _list_conditions(self._domain, self._posed)
        run.announce(self._solver)
        if timing:
            self._step_through(timing)
        else:
            self._write_results(complete=False)
            self._solve(self._solver.solve, 0.0, save_fields=True)
            self._save(complete=True, final=True)
        self._solver.close()
        _show_last_step(run, self._steps[-1])
        _log.info("results are in %s", run.folder)

    def _identity(self) -> dict[str, Any]:
        """What a restart must leave as it is."""
        values = {**self._case.resolved, "mesh": self._mesh.identity}
        values["time"] = {k: v for k, v in values.get("time", {}).items() if k != "end"}
        return {key: value for key, value in values.items() if key not in ("output", "petsc")}

    def _load(self, checkpoint: Checkpoint) -> Domain:
        record, keys = checkpoint.record, ("study", "problem", "mesh")
        before, now = record["identity"], self._identity()
        self._run.refuse_changes(*({k: v[k] for k in keys if k in v} for v in (before, now)))
        self._steps, self._files, stepper = record["steps"], record["files"], record["stepper"]
        domain, functions = checkpoint.load(StepperState.FUNCTIONS if stepper else ())
        if stepper:
            self._state = StepperState(**stepper, **functions)
        return domain

    def _step_through(self, timing: case_file.Timing) -> None:
        run, schedule = self._run, timing.schedule
        stepper = Stepper(self._solver, timing.scheme, self._state)
        self._state = stepper.state
        # A last step that was cut short to land on an earlier end is taken again in full.
        self._steps = [step for step in self._steps if step["time"] <= stepper.state.time]
        self._files = [file for file in self._files if file[0] <= stepper.state.time]
        self._write_results(complete=False)
        due, saved = 0.0, len(self._steps)
        remaining = sum(1 for _ in schedule.after(stepper.state.time))
        with progress(saved + remaining, saved) as advance:
            for moment in schedule.after(stepper.state.time):
                try:
                    save_fields = timing.saves_fields(len(self._steps) + 1, moment)
                    self._solve(lambda t=moment: stepper.advance(t), moment, save_fields)
                except SolveError as error:
                    self._write_results(complete=False)
                    raise SolveError(f"at time {moment:g}, {error}") from error
                if schedule.on_grid(moment):
                    self._state = stepper.state
                advance(f"t = {moment:g}")
                complete = schedule.same(moment, schedule.end)
                stop = run.stop_requested() and not complete
                if complete or stop or run.comm.bcast(time.monotonic() >= due):
                    started = time.monotonic()
                    self._save(complete, final=complete or stop)
                    due = time.monotonic() + _WORK_PER_CHECKPOINT * (time.monotonic() - started)
                if stop:
                    raise Stopped

    def _solve(self, solve: Callable[..., int], moment: float, save_fields: bool) -> None:
        started = time.perf_counter()
        iterations = solve()
        step = {
            "time": moment,
            "dofs": self._posed.problem.dimension,
            "linear_iterations": iterations,
            "seconds": time.perf_counter() - started,
            "stages": self._solver.stages.take(),
        }
        self._run.announce(self._solver)
        self._steps.append(step | self._observer.observe(self._solver))
        if save_fields:
            snapshots, index = [self._observer.snapshot], len(self._steps)
            file = paraview.write_fields(self._run.folder, index, snapshots)
            self._files.append((moment, file))

    def _write_results(self, complete: bool) -> None:
        run, steps = self._run, self._steps
        if steps:
            rows = map(observations.columns, steps)
            run.write(lambda folder: tables.write_csv(folder / "history.csv", list(rows)))
            run.write(lambda folder: paraview.write_series(folder, self._files))
        contents = {"problem": self._system, "parameters": self._case.resolved, "steps": steps}
        run.write_results(complete, contents)

    def _save(self, complete: bool, final: bool) -> None:
        steps, state, snapshot = self._steps, self._state, self._observer.snapshot
        if final and self._timing:
            times = [step["time"] for step in steps]
            self._run.write(lambda folder: plots.history(folder, times, observations.curves(steps)))
        self._write_results(complete)
        record = {
            "identity": self._identity(),
            "steps": steps,
            "files": self._files,
            "stepper": state and {"time": state.time, "last_step": state.last_step},
        }
        stored: Iterable[fd.Function] = (state.stored, state.stored_before) if state else ()
        self._run.save(self._domain, [*map(snapshot.function, snapshot.shapes), *stored], record)


def _list_conditions(domain: Domain, posed: PosedCase) -> None:
    comm, boundaries = domain.mesh.comm, dict(domain.outer_boundaries)
    unnamed = ~np.any([np.zeros(domain.facets.count, dtype=bool), *boundaries.values()], axis=0)
    if anywhere(comm, unnamed):
        boundaries["(facets without a name)"] = unnamed
    for name, facets in boundaries.items():
        texts = [s.text for s in posed.conditions if anywhere(comm, s.condition.facets & facets)]
        _log.info("boundary %s: %s", name, "; ".join(texts))


def _show_last_step(run: Run, step: dict[str, Any]) -> None:
    for group in ("probes", "boundaries"):
        if not (places := step[group]):
            continue
        keys = [key for key, value in next(iter(places.values())).items() if np.ndim(value) < 2]
        table = Table(box=None, pad_edge=False)
        for heading in (group, *keys):
            table.add_column(heading, overflow="fold")
        for place, values in places.items():
            cells = (", ".join(f"{x:.5g}" for x in np.ravel(values[key])) for key in keys)
            table.add_row(Text(place), *cells)
        run.console.print(table, "")
