"""Runs a study: one solve for each variant and mesh."""

import argparse
import logging
import time
from collections.abc import Sequence
from dataclasses import asdict
from itertools import product
from typing import Any

from threefold.problems.errors import InputError, hint
from threefold.problems.integrals import Imbalance
from threefold.problems.snapshot import Snapshot
from threefold.solvers.solver import Solver

from . import paraview, plots, tables
from .progress import progress
from .run import Run, peak_megabytes
from .section import Section, with_assignments
from .stopping import Stopped, StopRequests
from .study import Posed, PublishedTable, Study, Variant

_log = logging.getLogger("threefold")


def run_study(study: Study, arguments: argparse.Namespace, stops: StopRequests) -> None:
    with Run(arguments.name, arguments, stops) as run:
        _StudyRun(study, arguments, run).execute()


def _variants(study: Study, arguments: argparse.Namespace) -> list[Variant]:
    element, name = arguments.element, arguments.name
    if element and element not in study.elements:
        raise InputError(f"--element: {name} has no '{element}'; {hint(element, study.elements)}")
    if arguments.as_published and not study.published:
        raise InputError(f"--as-published: {name} is not in a paper")
    by_default = study.elements if study.comparisons else study.elements[:1]
    elements: Sequence[str | None] = [element] if element or not by_default else by_default
    settings = [with_assignments({}, arguments.set)]
    if study.comparisons and not arguments.set:
        settings = [dict(comparison) for comparison in study.comparisons]
    degree = study.degree if arguments.degree is None else arguments.degree
    return [
        Variant(
            degree, chosen, study.read_parameters(Section(values, "--set")), arguments.as_published
        )
        for chosen, values in product(elements, settings)
    ]


def _sizes(study: Study, arguments: argparse.Namespace) -> list[int]:
    if arguments.cells and not study.structured:
        raise InputError(f"--cells: {arguments.name} has unstructured meshes; use --levels")
    return arguments.cells or [study.size(n) for n in range(arguments.levels or study.levels)]


class _StudyRun:
    def __init__(self, study: Study, arguments: argparse.Namespace, run: Run) -> None:
        self._study, self._name, self._run = study, arguments.name, run
        self._variants, self._sizes = _variants(study, arguments), _sizes(study, arguments)
        self._plan = list(product(range(len(self._variants)), self._sizes))
        self._rows: dict[tuple[int, int], dict[str, Any]] = {}
        self._files: list[tuple[float, str]] = []

    def execute(self) -> None:
        self._resume()
        remaining = [key for key in self._plan if key not in self._rows]
        if not remaining:
            _log.info("%s already has these levels", self._run.folder)
            return
        with progress(len(self._plan), len(self._rows)) as advance:
            for key in remaining:
                row = self._solve_and_save(key)
                advance(f"{row['dofs']:,} unknowns in {row['seconds']:.1f} s")
                if key != remaining[-1] and self._run.stop_requested():
                    self._run.write(lambda folder: plots.convergence(folder, self._tables()))
                    raise Stopped
        tables.show(self._run.console, self._tables())
        _log.info("results are in %s", self._run.folder)

    def _identity(self) -> dict[str, Any]:
        """What a restart must leave as it is."""
        first, *others = map(asdict, self._variants)
        compared = [[variant["element"], variant["parameters"]] for variant in others]
        return {"study": self._name, **first, "further_variants": compared}

    def _resume(self) -> None:
        if not (checkpoint := self._run.earlier_checkpoint()):
            return
        record = checkpoint.record
        self._run.refuse_changes(record["identity"], self._identity())
        self._rows = {(variant, size): row for variant, size, row in record["rows"]}
        self._files = record["files"]
        done, planned = set(self._rows), set(self._plan)
        if not (done <= planned or planned <= done):
            before = list(dict.fromkeys(size for _, size in self._rows))
            self._run.refuse_changes(
                {"--cells or --levels": before}, {"--cells or --levels": self._sizes}
            )

    def _solve_and_save(self, key: tuple[int, int]) -> dict[str, Any]:
        run = self._run
        posed, self._rows[key] = self._solve(self._variants[key[0]], key[1])
        snapshot, index = Snapshot(posed.problem).update(), len(self._files)
        self._files.append(
            (index, paraview.write_fields(run.folder, index, posed.domain, snapshot))
        )
        run.write(lambda folder: paraview.write_series(folder, self._files))
        self._write_results()
        record = {
            "identity": self._identity(),
            "rows": [[*key, row] for key, row in self._rows.items()],
            "files": self._files,
        }
        run.save(posed.domain, map(snapshot.function, snapshot.shapes), record)
        return self._rows[key]

    def _solve(self, variant: Variant, size: int) -> tuple[Posed, dict[str, Any]]:
        run = self._run
        geometry = self._study.mesh(size)
        run.comm.barrier()
        started = time.perf_counter()
        posed = self._study.pose(geometry, variant)
        solver = Solver(posed.problem, run.settings)
        seconds = time.perf_counter() - started
        run.begin()
        run.announce(solver)
        self._write_results()

        started = time.perf_counter()
        iterations = solver.solve()
        seconds += time.perf_counter() - started
        run.announce(solver)
        row = {
            **({"cells": size} if self._study.structured else {}),
            "dofs": posed.problem.dimension + posed.unsolved,
            "h": posed.domain.longest_edge,
            **({"h_by_field": posed.own_sizes} if posed.own_sizes else {}),
            "solver": solver.name,
            "linear_iterations": iterations,
            "seconds": seconds,
            "stages": solver.stages.take(),
            "peak_mb": peak_megabytes(run.comm),
        }
        solver.close()
        return posed, row | {"errors": posed.errors(), "imbalance": Imbalance(posed.problem)()}

    def _published(self, variant: Variant) -> PublishedTable | None:
        """The paper's table, if it is of this problem."""
        study = self._study
        standard = study.read_parameters(Section({}, "")), next(iter(study.elements), None)
        same = (variant.parameters, variant.element) == standard
        return study.published.get(variant.degree) if same else None

    def _tables(self) -> list[tables.Table]:
        return [
            tables.convergence_table(self._name, variant, rows, self._published(variant))
            for index, variant in enumerate(self._variants)
            if (
                rows := {
                    size: self._rows[index, size]
                    for size in self._sizes
                    if (index, size) in self._rows
                }
            )
        ]

    def _write_results(self) -> None:
        run, first, finished = self._run, self._variants[0], self._tables()
        complete = len(self._rows) == len(self._plan)
        if finished:
            run.write(lambda folder: tables.write(folder, finished))
        if complete:
            run.write(lambda folder: plots.convergence(folder, finished))
        shared = {
            key: value
            for key, value in first.parameters.items()
            if all(variant.parameters[key] == value for variant in self._variants)
        }
        contents = {
            "study": self._name,
            "degree": first.degree,
            "as_published": first.as_published,
            "parameters": shared,
            "rows": [row for table in finished for row in table.rows],
        }
        run.write_results(complete, contents)
