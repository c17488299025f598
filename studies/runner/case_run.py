"""Runs a case file, and writes its results as it goes."""

import argparse
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from threefold.problems.domain import Domain
from threefold.problems.errors import InputError
from threefold.solvers.errors import SolveError

from . import case_file, history, paraview, pictures, plots, profiles, report, tables
from .catalogue import case_modules
from .identity import identity_of, outline_of, up_to
from .mesh_source import read_mesh
from .progress import progress
from .run import Run
from .section import Section
from .simulation import Simulation
from .stopping import Stopped, StopRequests

_log = logging.getLogger("threefold")
# A checkpoint is due when the steps since the last one have taken this many times its cost.
_WORK_PER_CHECKPOINT = 25


def run_case(arguments: argparse.Namespace, stops: StopRequests) -> None:
    text = case_file.read_text(arguments.case)
    case = case_file.parse_case(text, arguments.case, arguments.set)
    options = case_file.read_petsc_options(case)
    with Run(arguments.case.stem, arguments, stops, options) as run, _warnings() as warnings:
        _CaseRun(case, text, arguments.case.parent, run, warnings).execute()


@contextmanager
def _warnings() -> Iterator[list[str]]:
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


class _CaseRun:
    def __init__(
        self, case: Section, text: str, folder: Path, run: Run, warnings: list[str]
    ) -> None:
        self._case, self._text, self._run, self._warnings = case, text, run, warnings
        system = case.choice("problem", case_modules())
        self._mesh = read_mesh(case, folder)
        self._files: list[tuple[float, str]] = []
        if checkpoint := run.earlier_checkpoint():
            before = checkpoint.record["identity"]
            run.refuse_changes(
                outline_of(before),
                outline_of(case.as_typed | {"problem": system, "mesh": self._mesh.identity}),
            )
            self._files = checkpoint.record["files"]
            warnings += checkpoint.record.get("warnings", [])
        self._simulation = Simulation(case, self._mesh, run.settings, checkpoint)
        if checkpoint:
            reached = self._simulation.steps[-1]["time"]
            run.refuse_changes(up_to(before, reached), up_to(self._identity(), reached))

    def execute(self) -> None:
        run, simulation = self._run, self._simulation
        if simulation.complete:
            _log.info("%s has already reached the end", run.folder)
            return
        run.begin()
        self._conditions = simulation.observer.conditions()
        for name, texts in self._conditions.items():
            _log.info("boundary %s: %s", name, "; ".join(texts))
        run.announce(simulation.solver)
        simulation.rewind()
        if simulation.timing:
            reached = simulation.steps[-1]["time"] if simulation.steps else 0.0
            self._files = [file for file in self._files if file[0] <= reached]
        self._write_results(complete=False)
        try:
            self._take_steps()
        except (SolveError, InputError) as error:
            self._write_results(complete=False, failure=str(error))
            self._illustrate(fields=False)
            raise
        for table in history.terminal_tables(simulation.steps[-1]):
            run.console.print(table, "")
        _log.info("results are in %s; open its report.html", run.folder)

    def _identity(self) -> dict[str, Any]:
        return identity_of(self._case.resolved, self._mesh.identity)

    def _take_steps(self) -> None:
        run, simulation, due = self._run, self._simulation, 0.0
        timing, done = simulation.timing, len(simulation.steps)
        total = None if simulation.adaptive else 1
        if timing:
            reached = simulation.steps[-1]["time"] if done else 0.0
            total = done + sum(1 for _ in timing.schedule.after(reached))
        with progress(total, done) as advance:
            for step in simulation.run():
                run.announce(simulation.solver)
                if not timing or timing.saves_fields(len(simulation.steps), step["time"]):
                    self._write_fields(step.get("cycle", step["time"]))
                advance(f"t = {step['time']:g}" if timing else _summary(step))
                complete = simulation.complete
                stop = run.stop_requested() and not complete
                if complete or stop or not timing or run.comm.bcast(time.monotonic() >= due):
                    started = time.monotonic()
                    self._save(complete, final=complete or stop)
                    due = time.monotonic() + _WORK_PER_CHECKPOINT * (time.monotonic() - started)
                if stop:
                    raise Stopped

    def _write_fields(self, moment: float) -> None:
        observer, number = self._simulation.observer, len(self._simulation.steps)
        file, lines = (
            paraview.write_fields(self._run.folder, number, observer.snapshots),
            observer.profiles(),
        )
        self._run.write(lambda folder: profiles.keep(folder, file, lines))
        self._files.append((moment, file))

    def _write_results(self, complete: bool, failure: str | None = None) -> None:
        run, simulation = self._run, self._simulation
        if steps := simulation.steps:
            rows = map(history.columns, steps)
            run.write(lambda folder: tables.write_csv(folder / "history.csv", list(rows)))
            run.write(lambda folder: paraview.write_series(folder, self._files))
        contents = {
            "case": self._text,
            "problem": simulation.system,
            "parameters": {key: value for key, value in self._case.resolved.items() if value != {}},
            "mesh": _described(simulation.posed.domain),
            "conditions": self._conditions,
            "warnings": list(dict.fromkeys(self._warnings)),
            "steps": steps,
        }
        run.write_results(complete, contents | ({"failure": failure} if failure else {}))

    def _illustrate(self, fields: bool) -> None:
        run, simulation = self._run, self._simulation
        posed, steps, files = simulation.posed, simulation.steps, self._files
        snapshots = simulation.observer.snapshots if fields else []
        pictures.draw_case(run.folder, posed.domain, snapshots, posed.pictures)
        if steps and (simulation.timing or simulation.adaptive):
            key, label = ("time", "time") if simulation.timing else ("dofs", "unknowns")
            along = [step[key] for step in steps]
            run.write(lambda folder: plots.history(folder, along, history.curves(steps), label))
        shown = files if simulation.timing else [(0.0, file) for _, file in files[-1:]]
        run.write(lambda folder: profiles.write(folder, shown))
        run.write(report.write)

    def _save(self, complete: bool, final: bool) -> None:
        """The checkpoint is last: a restart that finds it complete has nothing left to write."""
        self._write_results(complete)
        if final:
            self._illustrate(fields=True)
        functions, record = self._simulation.saved()
        record |= {
            "identity": self._identity(),
            "files": self._files,
            "warnings": list(dict.fromkeys(self._warnings)),
        }
        self._run.save(self._simulation.posed.domain, functions, record)


def _summary(step: dict[str, Any]) -> str:
    estimate = f", estimator {step['estimator']:.3g}" if "estimator" in step else ""
    return f"{step['dofs']:,} unknowns in {step['seconds']:.1f} s{estimate}"


def _described(domain: Domain) -> dict[str, Any]:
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
