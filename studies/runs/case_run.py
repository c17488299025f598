"""Runs a case file, and writes its results as it goes."""

import argparse
import json
import logging
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from threefold.problems.mesh.domain import Domain
from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import from_root, on_root
from threefold.solvers.driver.safety import LARGEST_FACTOR
from threefold.solvers.storage.checkpoint import Checkpoint
from threefold.solvers.support.errors import SolveError
from threefold.studies.inputs import case_file, toml_text
from threefold.studies.inputs.case_file import CaseFile
from threefold.studies.inputs.mesh_source import read_mesh
from threefold.studies.inputs.section import shown
from threefold.studies.inputs.systems import systems
from threefold.studies.results import charts, frames, history, paraview, plots, profiles, summary
from threefold.studies.results.moved_probes import ProbeHistory
from threefold.studies.results.pictures import pictures
from threefold.studies.results.pictures.scene import Marks
from threefold.studies.results.presentation import Presentation
from threefold.studies.results.progress import progress
from threefold.studies.results.records import (
    CaseResults,
    CaseStep,
    MeshSummary,
    StoredCase,
    read_results_if_any,
)
from threefold.studies.results.report import report
from threefold.studies.results.report.interactive import Views
from threefold.studies.results.series import Series
from threefold.studies.results.step_log import StepLog

from .defaults import Defaults, not_given
from .identity import identity_of, outline_of, up_to
from .run import Run
from .simulation import Simulation
from .stopping import Stopped, StopRequests

_log = logging.getLogger("threefold")
# A checkpoint is due when the steps since the last one have taken this many times its cost.
_WORK_PER_CHECKPOINT = 25


def run_case(arguments: argparse.Namespace, stops: StopRequests) -> Presentation:
    """Carries out `threefold solve` for one case, and says how to show its results. Collective."""
    text = toml_text.read_text(arguments.case)
    case = case_file.parse_case(text, arguments.case, arguments.set)
    options = case_file.read_petsc_options(case)
    with Run(arguments.case.stem, arguments, stops, options) as run, logged_warnings() as warnings:
        case_run = CaseRun(case, text, run, warnings)
        case_run.execute(arguments.safety)
    return case_run.as_chosen


@contextmanager
def logged_warnings() -> Iterator[list[str]]:
    """Collects what is logged as a warning, for the results."""
    messages: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            messages.append(record.getMessage().removeprefix("warning: ").removeprefix("note: "))
        return True

    _log.addFilter(note)
    try:
        yield messages
    finally:
        _log.removeFilter(note)


class CaseRun:
    """One run of a case. Making it checks the input, and that a restart has changed nothing.

    `text` is the case file's, and `warnings` grows as they are logged.
    """

    def __init__(self, case: CaseFile, text: str, run: Run, warnings: list[str]) -> None:
        self._case, self._text, self._run, self._warnings = case, text, run, warnings
        system = case.choice("problem", systems())
        self._earlier = checkpoint = run.earlier_checkpoint()
        self._defaults = self._defaults_of(checkpoint) if checkpoint else Defaults(case)
        self._mesh = read_mesh(case, case.units.folder)
        self._files: list[tuple[float, str]] = []  # each saved time, and its ParaView file
        if checkpoint:
            # This much must agree before the checkpoint's mesh and functions can be loaded.
            mesh = {"mesh": self._mesh.identity}
            run.refuse_changes(
                outline_of(self._defaults.migrated(mesh)),
                outline_of(case.as_typed | {"problem": system} | mesh),
            )
            self._files = checkpoint.record["files"]
            warnings += checkpoint.record.get("warnings", [])
        self._simulation = Simulation(case, self._mesh, run.settings, checkpoint)
        if checkpoint:
            now, reached = self._identity(), self._simulation.last["time"]
            before = self._defaults.migrated(now)
            run.refuse_changes(up_to(before, reached), up_to(now, reached))
            if pair := self._simulation.precedence.reversed_since(before):
                run.refuse_restart(
                    "the order of the tables has changed, so that "
                    f"[{pair[0]}] now overrides [{pair[1]}] where they overlap"
                )

    def execute(self, safety: bool) -> None:
        """Takes the steps that are left, and writes the results, those of a failure too.

        With `safety`, it then finds the factor of safety.
        """
        run, simulation = self._run, self._simulation
        self._safety = CaseResults()
        if safety:
            simulation.refuse_safety()
        if (was_complete := simulation.complete) and not safety:
            _log.info("%s has already reached the end", run.folder)
            return
        run.begin()
        lower, upper = map(shown, simulation.posed.domain.bounds.round(14).tolist())
        _log.info("the mesh lies between %s and %s", lower, upper)
        self._conditions = simulation.observer.conditions()
        for name, texts in self._conditions.items():
            _log.info("boundary %s: %s", name, "; ".join(texts))
        run.announce(simulation.solver)
        if not was_complete:
            simulation.rewind()
            run.write(_remove_mechanism)
        if simulation.timing and not was_complete:
            reached = simulation.last.get("time", 0.0)
            self._files = [file for file in self._files if file[0] <= reached]
            self._note_moved_lines()
        self._probes = ProbeHistory(self._output("probes"), self._earlier)
        peaks = self._earlier.record.get("peaks") if self._earlier else None
        self._peaks = summary.Peaks(peaks, simulation.last.get("time", 0.0))
        with closing(StepLog(run.folder, simulation.units.for_files)) as self._steps:
            run.write(lambda _: self._steps.open(self._earlier_steps()))
            try:
                if not was_complete:
                    self._write_results(complete=False)
                    self._take_steps()
            except (SolveError, InputError) as error:
                self._conclude(complete=False, failure=str(error))
                raise
            if safety:
                self._add_safety()
        for table in history.terminal_tables(simulation.last, self._presentation):
            run.console.print(table, "")
        if factor := self._safety.get("safety_factor"):
            run.console.print(f"factor of safety: {factor:.3f}", "")
        _log.info("results are in %s; open its report.html", run.folder)

    def _defaults_of(self, checkpoint: Checkpoint) -> Defaults:
        """The defaults with which the checkpoint's run began."""
        stored, kept = checkpoint.record["identity"], checkpoint.record.get("defaults")
        if kept is None:
            # An older checkpoint does not say which values were defaults, but the case's text does.
            typed = from_root(self._run.comm, lambda: _earlier_case(self._run.folder))
            kept = not_given(stored, typed) if typed else []
        return Defaults(self._case, stored, kept)

    @property
    def as_chosen(self) -> Presentation:
        """How its results are shown, in just the units that the user has chosen.

        A sweep needs this, since its runs may differ in length.
        """
        simulation = self._simulation
        return replace(
            Presentation.of(simulation.posed.problem, simulation.posed.pictures),
            units=simulation.units,
            deformation=systems()[simulation.system].deformation,
            typed=self._case.units.typed,
            start=self._case.units.conventions.start,
        )

    @property
    def _presentation(self) -> Presentation:
        """The same, with a unit of time that suits the run."""
        timing, shown = self._simulation.timing, self.as_chosen
        return replace(shown, units=shown.units.suiting(timing.end if timing else 0))

    def _earlier_steps(self) -> Iterator[CaseStep]:
        """The steps from before a restart. For rank 0 alone."""
        lines = self._earlier.log() if self._earlier else ()
        steps = map(json.loads, islice(lines, self._simulation.count))
        return map(self._probes.still_valid, steps)

    def _output(self, key: str) -> dict[str, Any]:
        """The probes or the lines, by name, with their coordinates as numbers."""
        return self._case.resolved["output"][key]

    def _note_moved_lines(self) -> None:
        folder, lines = self._run.folder, self._output("lines")
        for name in from_root(self._run.comm, lambda: profiles.moved(folder, self._files, lines)):
            _log.warning(
                "note: the line '%s' has moved, so its earlier profiles are left out", name
            )

    def _identity(self) -> dict[str, Any]:
        return identity_of(self._case.resolved, self._mesh.identity)

    def _take_steps(self) -> None:
        """Steps to the end or until asked to stop, saving fields and checkpoints when due."""
        run, simulation = self._run, self._simulation
        due = 0.0  # the clock's reading at which the next checkpoint is due
        timing, reached = simulation.timing, simulation.last.get("time", 0.0)
        done, total, span = simulation.count, None if simulation.adaptive else 1, None
        if timing and (timing.tolerance or simulation.adaptive):
            total, span = None, timing.end
        elif timing:
            total = done + sum(1 for _ in timing.schedule.after(reached))
        with progress(total, done) as advance:
            for step in simulation.run():
                run.announce(simulation.solver)
                if timing and simulation.count == 1 and step.get("cycle"):
                    reached = 0.0
                    self._start_again()
                run.write(lambda _: self._steps.append(simulation.last))
                is_first = not timing or simulation.count == 1
                self._peaks.note(step, simulation.observer.extreme_places, is_first)
                if not timing:
                    self._write_fields(step.get("cycle", 0.0))
                elif timing.saves_fields(simulation.count, reached, step["time"]):
                    self._write_fields(step["time"])
                reached = step["time"]
                advance(_progress_text(step, simulation), span and reached / span)
                # A warning about how the run ends is no longer true once a restart goes further.
                self._lasting_warnings = len(self._warnings)
                complete = simulation.complete
                stop = run.stop_requested() and not complete
                if stop or simulation.mesh_is_done or run.comm.bcast(time.monotonic() >= due):
                    started = time.monotonic()
                    self._save(complete, final=complete or stop)
                    due = time.monotonic() + _WORK_PER_CHECKPOINT * (time.monotonic() - started)
                if stop:
                    raise Stopped

    def _add_safety(self) -> None:
        """Adds the factor of safety, and the mechanism, to the results of a run that has ended."""
        run, safety = self._run, self._simulation.safety()
        self._safety = CaseResults(safety_factor=safety.factor)
        if safety.factor is None:
            _log.warning(
                "note: the body stands even with its strength divided by %g", LARGEST_FACTOR
            )
        else:
            file = paraview.write_fields(run.folder, "mechanism", [safety.mechanism])
            run.write(lambda folder: paraview.write_series(folder, [(0.0, file)], "mechanism"))
            domain, marks = self._simulation.posed.domain, Marks({}, self._presentation.units)
            pictures.draw_mechanism(run.folder, domain, safety.mechanism, marks)
        self._conclude(complete=True, draw=False)

    def _start_again(self) -> None:
        """Drops the steps and the fields of the run on the last mesh."""
        self._files = []
        self._run.write(paraview.remove_fields)
        self._run.write(lambda _: self._steps.open([]))

    def _write_fields(self, moment: float) -> None:
        """Saves the fields and profiles. `moment` is the time, or the adaptive cycle."""
        observer, number = self._simulation.observer, self._simulation.count
        file = paraview.write_fields(
            self._run.folder, number, observer.snapshots, self._presentation
        )
        frames.keep(self._run.folder, file, observer.snapshots, self._presentation)
        lines = observer.profiles()
        self._run.write(lambda folder: profiles.keep(folder, file, lines))
        self._files.append((moment, file))

    def _write_results(self, complete: bool, more: CaseResults | None = None) -> None:
        run, simulation = self._run, self._simulation
        if simulation.count:
            run.write(lambda _: self._steps.write_table())
            run.write(lambda folder: paraview.write_series(folder, self._files))
        resolved = self._case.resolved
        contents = CaseResults(
            case=self._text,
            problem=simulation.system,
            parameters={key: value for key, value in resolved.items() if value != {}},
            mesh=_mesh_summary(simulation.posed.domain),
            conditions=self._conditions,
            warnings=list(dict.fromkeys(self._warnings)),
        )
        contents |= self._safety
        if simulation.cycles:
            contents["cycles"] = simulation.cycles
        contents |= more or {}
        run.write_results(complete, contents, steps=self._steps.lines())

    def _conclude(self, complete: bool, failure: str | None = None, draw: bool = True) -> None:
        """Writes the results with their summary, the plots, the profiles and the report.

        It also draws the mesh and, unless there has been a `failure`, the fields.
        """
        run, simulation = self._run, self._simulation
        # Only rank 0 has the steps, and only it writes.
        series = on_root(run.comm, lambda: Series.of(map(json.loads, self._steps.lines())))
        series = series or Series.of([])
        more = CaseResults(failure=failure) if failure else CaseResults()
        if len(series.times):
            # Of a steady case's adaptive cycles, only the last is an answer.
            answers = series if simulation.timing else series.at_end()
            more["summary"] = summary.summary_of(answers, self._peaks)
            if simulation.measurements:
                more["measured"] = summary.misfits(answers, simulation.measurements)
        self._write_results(complete, more)
        if draw:
            posed, snapshots = simulation.posed, [] if failure else simulation.observer.snapshots
            marks = Marks(self._output("probes"), self._presentation.units)
            pictures.draw_case(run.folder, posed.domain, snapshots, posed.pictures, marks)
        run.write(lambda folder: self._write_report(folder, series))

    def _write_report(self, folder: Path, series: Series) -> None:
        """Also writes the plots and the profiles that it shows. For rank 0 alone."""
        simulation, shown = self._simulation, self._presentation
        files = self._files if simulation.timing else [(0.0, file) for _, file in self._files[-1:]]
        lines = profiles.write(folder, files, self._output("lines"), simulation.units.for_files)
        has_history = len(series.times) and (simulation.timing or simulation.adaptive)
        views = Views(
            charts.history_charts(series, shown, simulation.measurements) if has_history else (),
            charts.profile_charts(lines, shown),
            files,
            list(simulation.posed.pictures),
        )
        plots.draw(folder / "history.png", views.history)
        plots.draw(folder / "profiles.png", views.profiles)
        report.write(folder, shown, views)

    def _save(self, complete: bool, final: bool) -> None:
        """Writes the results and a checkpoint, and also the pictures if the run stops here.

        The checkpoint is last, so a restart that finds it complete has nothing left to write.
        """
        if final:
            self._conclude(complete)
        else:
            self._write_results(complete)
        functions, record = self._simulation.saved()
        # A restart may go on as far as an unused table, and warns again if it does not.
        timing = self._simulation.timing
        passing = self._case.units.unused_tables(timing.end) if timing else []
        warnings = dict.fromkeys(self._warnings[: self._lasting_warnings])
        record |= {
            "identity": self._identity(),
            "defaults": self._defaults.record(),
            "files": self._files,
            "peaks": self._peaks.record,
            "probes": self._probes.places,
            "warnings": [each for each in warnings if each not in passing],
        }
        self._run.save(self._simulation.domain, functions, record, self._steps.file)


def _remove_mechanism(folder: Path) -> None:
    """That of an earlier end would pass for the new one's."""
    for path in [*folder.glob("mechanism.p[nv][gd]"), *folder.glob("solution/solution_mechanism*")]:
        path.unlink()


def _earlier_case(folder: Path) -> dict[str, Any]:
    """The tables of the case file in a folder's results.json. Empty if they cannot be read."""
    stored = read_results_if_any(folder)
    text = stored.results.get("case") if isinstance(stored, StoredCase) else None
    try:
        return case_file.parse_case(text, folder, []).as_typed if text else {}
    except InputError:
        return {}


def _progress_text(step: CaseStep, simulation: Simulation) -> str:
    """Describes a step, a steady solve or an adaptive cycle, for the progress bar."""
    if simulation.timing:
        text = f"t = {simulation.units.for_files.of('time').shown(step['time'])}"
        if simulation.adaptive:
            text += f" with {step['dofs']:,} unknowns"
        if simulation.adaptive and simulation.mesh_is_done:
            text += f", estimator {simulation.cycles[-1]['estimator']:.3g}"
        return text
    estimate = f", estimator {step['estimator']:.3g}" if "estimator" in step else ""
    return f"{step['dofs']:,} unknowns in {step['seconds']:.1f} s{estimate}"


def _mesh_summary(domain: Domain) -> MeshSummary:
    """Counts the cells and vertices over all ranks. Collective."""
    comm = domain.mesh.comm
    return {
        "dimension": domain.dimension,
        "cells": comm.allreduce(len(domain.cell_points)),
        "vertices": comm.allreduce(len(domain.mesh.coordinates.dat.data_ro)),
        "bounds": domain.bounds.tolist(),
        "regions": {
            name: comm.allreduce(int(domain.cells_of(name).sum())) for name in domain.regions
        },
    }
