"""Runs a study: one solve for each variant and mesh."""

import argparse
import logging
import time
from collections.abc import Mapping
from dataclasses import asdict, replace
from math import hypot
from typing import Any

import firedrake as fd

from threefold.problems.declaration.balances import Imbalance
from threefold.problems.declaration.problem import Problem
from threefold.problems.declaration.snapshot import Snapshot
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.errors import InputError
from threefold.solvers.driver.adaptivity import Adaptation
from threefold.solvers.driver.driver import Driver, Solved
from threefold.solvers.driver.state import State
from threefold.solvers.driver.stepping import Step, Stepping
from threefold.solvers.storage.checkpoint import Checkpoint
from threefold.solvers.support.errors import SolveError
from threefold.studies.inputs.study import Posed, Study
from threefold.studies.results import convergence_plots, journal_tables, paraview, tables
from threefold.studies.results.pictures import pictures
from threefold.studies.results.presentation import Presentation
from threefold.studies.results.progress import progress
from threefold.studies.results.records import StudyResults, StudyRow
from threefold.studies.results.report import report

from .run import Run, peak_megabytes
from .stopping import Stopped, StopRequests
from .study_level import added
from .study_plan import Key, Plan

_log = logging.getLogger("threefold")
_SAVING_INTERVAL = 120  # the seconds between checkpoints within one level's steps


class StudyRun:
    """One run of a study, which saves its results after every solve. All of it is collective."""

    @classmethod
    def run(cls, study: Study, arguments: argparse.Namespace, stops: StopRequests) -> None:
        """Carries out `threefold study` for one study, without a sweep."""
        plan = Plan(study, arguments)  # refuses bad flags before the folder is touched
        with Run(arguments.name, arguments, stops) as run:
            if checkpoint := run.earlier_checkpoint():
                plan = Plan(study, arguments, checkpoint.record)
            cls(study, plan, run).execute(checkpoint)

    def __init__(self, study: Study, plan: Plan, run: Run) -> None:
        self._study, self._plan, self._run = study, plan, run
        self._rows: dict[Key, StudyRow] = {}
        self._files: list[tuple[float, str]] = []
        self._driver: Driver | None = None
        self._so_far: Solved | None = None  # the steps of a level that was stopped midway
        self._stepping: Stepping | None = None
        self._symbols: Mapping[str, str] = {}

    def execute(self, earlier: Checkpoint | None) -> None:
        """Makes the solves that the `earlier` checkpoint lacks, and shows the tables."""
        plan, run = self._plan, self._run
        if earlier:
            self._resume(earlier)
        if self._complete:
            _log.info("%s already has these levels", run.folder)
            return
        with progress(len(plan.keys) if plan.keys else None, len(self._rows)) as advance:
            while key := plan.next(self._rows):
                row = self._solve_and_save(key)
                advance(f"{row['dofs']:,} unknowns in {row['seconds']:.1f} s")
                if not self._complete and run.stop_requested():
                    self._plot()
                    run.write(report.write)
                    raise Stopped
        tables.show(run.console, self._tables())
        _log.info("results are in %s", run.folder)

    @property
    def _complete(self) -> bool:
        return self._plan.next(self._rows) is None

    def _resume(self, checkpoint: Checkpoint) -> None:
        """Takes over a checkpoint's rows, or refuses it if the study has changed."""
        record, plan = checkpoint.record, self._plan
        self._run.refuse_changes(plan.migrated(record["identity"]), plan.identity())
        modules = record.get("modules", {})  # format 1 has none
        present = self._study.modules(modules)
        if edited := [file for file, digest in modules.items() if present[file] != digest]:
            self._run.refuse_restart(f"{edited[0]}, which the script imports, has changed")
        self._rows = {(variant, size): row for variant, size, row in record["rows"]}
        self._files = record["files"]
        done, planned = set(self._rows), set(plan.keys or ())
        if not (done <= planned or planned <= done):
            before, now = (
                {"--cells or --levels": list(dict.fromkeys(size for _, size in keys))}
                for keys in (self._rows, plan.keys or ())
            )
            self._run.refuse_changes(before, now)
        key, count, reached = plan.next(self._rows), len(self._rows), record.get("time", 0.0)
        if "so_far" in record and tuple(record["key"]) == key:
            self._so_far = Solved(**record["so_far"])
            count, reached = record["count"], self._so_far.time
        if key and (plan.adaptive or self._so_far):
            domain, state = State.load(checkpoint, count, reached, plan.adaptive)
            self._driver = self._new_driver(domain, key, state)

    def _solve_and_save(self, key: Key) -> StudyRow:
        """Makes one solve, measures it, and writes its fields, the results and a checkpoint."""
        run, index = self._run, len(self._files)
        posed, driver, row = self._solve(key)
        domain, problem = posed.domain, posed.problem
        row["errors"] = posed.errors()
        if quantities := posed.quantities():
            row["quantities"] = quantities
        if any(part.balances for part in problem.parts):
            row["imbalance"] = Imbalance(problem)()
        recovered = self._plan.variants[key[0]].recovered
        snapshots = [Snapshot(part, recovered).update() for part in problem.parts]
        functions = [each.function(name) for each in snapshots for name in each.shapes]
        functions += replace(driver.state, history=None).saved()[0]
        if "estimator" in row:
            row.update(_estimate(row["errors"], row.pop("estimator")))
        if recovered:
            row["errors"] |= self._recovered_errors(posed, snapshots)
        self._rows[key] = row

        presentation = Presentation.of(problem, self._study.pictures)
        file = paraview.write_fields(run.folder, index, snapshots, presentation)
        self._files.append((index, file))
        run.write(lambda folder: paraview.write_series(folder, self._files))
        if self._plan.studies[0].adaptable:
            pictures.draw_mesh(run.folder, index, domain)
        if self._complete:
            self._plot()
            if self._study.pictures:
                pictures.draw_fields(run.folder, domain, snapshots, self._study.pictures)
        self._save(driver.domain, functions, time=driver.state.time)
        return row

    def _recovered_errors(self, posed: Posed, snapshots: list[Snapshot]) -> dict[str, float]:
        """Measures the recovered fields. Each takes the symbol of the scheme's own, with a star."""
        fields = {
            name: each.expression for own in snapshots for name, each in own.recovered.items()
        }
        errors, symbols = posed.recovered_errors(fields), posed.symbols
        starred = {f"recovered_{n}": f"{{{symbols[n]}}}^*" for n in errors if n in symbols}
        self._symbols = {**starred, **symbols}
        return {f"recovered_{name}": error for name, error in errors.items()}

    def _save(self, domain: Domain, functions: list[fd.Function], **more: Any) -> None:
        self._write_results()
        record = {
            "identity": self._plan.identity(),
            "defaults": self._plan.defaults(),
            "rows": [[*key, row] for key, row in self._rows.items()],
            "files": self._files,
            "modules": self._study.modules(()),
        }
        self._run.save(domain, functions, record | more)

    def _solve(self, key: Key) -> tuple[Posed, Driver, StudyRow]:
        """Poses and solves one variant on one mesh. The row that it gives has no errors yet."""
        run, plan = self._run, self._plan
        study, size = plan.studies[key[0]], plan.size(key)
        if self._driver:
            self._driver.prepare()
        else:
            self._driver = self._new_driver(study.mesh(size), key)
        driver, posed, seconds = self._driver, self._posed, time.perf_counter() - self._started
        run.begin()
        run.announce(driver.solver)
        self._write_results()

        try:
            solved = self._advance(driver, key)
        except (InputError, SolveError) as error:
            self._write_results(failure=str(error))
            raise
        run.announce(driver.solver)
        row = StudyRow(cells=size) if study.structured and not plan.adaptive else StudyRow()
        row["dofs"], row["h"] = solved.dofs + posed.unsolved, posed.domain.longest_edge
        if self._stepping:
            row["time_step"] = plan.variants[key[0]].parameters["step"] / plan.shortening(key)
            row["time_steps"], row["refined"] = driver.state.count, plan.variants[key[0]].refine
            schedule = self._stepping.schedule
            if (extra := driver.state.count - sum(1 for _ in schedule.after(schedule.start))) > 0:
                row["extra_steps"] = extra
        if posed.own_sizes:
            row["h_by_field"] = posed.own_sizes
        row["solver"], row["linear_iterations"] = solved.solver, solved.linear_iterations
        if solved.nonlinear_iterations is not None:
            row["nonlinear_iterations"] = solved.nonlinear_iterations
        row["seconds"], row["stages"] = seconds + solved.seconds, solved.stages
        row["peak_mb"] = peak_megabytes(run.comm)
        if study.adaptable or study.irregular:
            row["dimension"] = posed.domain.dimension
        if solved.estimator is not None:
            row["estimator"] = solved.estimator
        driver.close()
        if not plan.adaptive:
            self._driver = None
            del self._posed
        return posed, driver, row

    def _advance(self, driver: Driver, key: Key) -> Solved:
        """Makes one solve, or takes all the steps in time. Between steps, it can save and stop."""
        solved, self._so_far = added(self._so_far, driver.advance()), None
        next_save = time.monotonic() + _SAVING_INTERVAL
        while not driver.mesh_is_done:
            stopping = self._run.stop_requested()
            if stopping or self._run.comm.bcast(time.monotonic() > next_save):
                functions, record = driver.saved()
                self._save(driver.domain, functions, key=key, so_far=asdict(solved), **record)
                next_save = time.monotonic() + _SAVING_INTERVAL
            if stopping:
                raise Stopped
            solved = added(solved, driver.advance())
        return solved

    def _new_driver(self, meshes: Any, key: Key, state: State | None = None) -> Driver:
        """Poses one variant on a study's `meshes`. An adaptive run keeps its driver throughout."""
        study, variant = self._plan.studies[key[0]], self._plan.variants[key[0]]

        def pose(meshes: Any) -> Problem:
            # A row's time starts here, once its mesh has been made.
            self._run.comm.barrier()
            self._started = time.perf_counter()
            self._posed = study.pose(meshes, variant)
            self._symbols, steps = self._posed.symbols, self._posed.stepping
            self._stepping = steps(self._plan.shortening(key)) if steps else None
            return self._posed.problem

        def move_to(step: Step) -> None:
            """On each mesh, a user's problem has a time of its own."""
            assert self._stepping
            self._stepping.move_to(step)

        problem = pose(meshes)
        if variant.recovered and not any(part.outputs.potentials() for part in problem.parts):
            raise InputError(
                "--recovered: the problem has no field to recover; that takes a discontinuous "
                "field whose gradient is given by the equation of an H(div) field"
            )
        stepping = self._stepping and replace(self._stepping, move_to=move_to)
        adaptation = Adaptation(pose) if self._plan.adaptive else None
        domain = meshes if adaptation or stepping else self._posed.domain
        return Driver(problem, self._run.settings, stepping, adaptation, state, domain=domain)

    def _tables(self) -> list[tables.Table]:
        """The table of each variant that has a finished row."""
        plan, found = self._plan, []
        keys = [key for key in plan.keys or self._rows if key in self._rows]
        for index, variant in enumerate(plan.variants):
            if rows := {key[1]: self._rows[key] for key in keys if key[0] == index}:
                table = tables.convergence_table(plan.name, variant, rows, plan.published(index))
                table = replace(table, symbols=self._symbols)
                found.append(tables.explained(table, plan.studies[index], variant))
        return found

    def _plot(self) -> None:
        if all(table.columns for table in self._tables()):
            self._run.write(lambda folder: convergence_plots.write(folder, self._tables()))
        if self._plan.studies[0].adaptable:
            titles = [f"{row['dofs']:,} unknowns" for row in self._rows.values()]
            self._run.write(lambda folder: pictures.collect_meshes(folder, titles))

    def _write_results(self, failure: str | None = None) -> None:
        run, variants, finished = self._run, self._plan.variants, self._tables()
        if finished:
            run.write(lambda folder: tables.write(folder, finished))
            run.write(lambda folder: journal_tables.write(folder, finished))
        shared = {
            key: value
            for key, value in variants[0].parameters.items()
            if all(variant.parameters[key] == value for variant in variants)
        }
        contents = StudyResults(
            study=self._plan.name,
            degree=variants[0].degree,
            as_published=variants[0].as_published,
            adaptive=self._plan.adaptive,
            parameters=shared,
            rows=[row for table in finished for row in table.rows],
            notes=[list(table.notes) for table in finished],
        )
        if self._symbols:
            contents["symbols"] = dict(self._symbols)
        if failure is not None:
            contents["failure"] = failure
        run.write_results(self._complete, contents)
        run.write(report.write)


def _estimate(errors: dict[str, float], estimator: float) -> StudyRow:
    """The entries of a row that compare the error estimator with the true error."""
    if not (errors and estimator):
        return {"estimator": estimator}
    total = hypot(*errors.values())
    return {"total_error": total, "estimator": estimator, "effectivity": total / estimator}
