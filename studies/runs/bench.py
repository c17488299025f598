"""Runs the benchmarks, and reports time by stage, memory and ratios."""

import argparse
import atexit
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

from threefold.problems.support.errors import InputError
from threefold.solvers.storage.files import write_json
from threefold.solvers.support.errors import SolveError
from threefold.studies.results import folder, records
from threefold.studies.results.figure import panels

from . import bench_accuracy
from .benchmarks import BENCHMARKS, Job

_log = logging.getLogger("threefold")
# PETSc must not see the arguments, or it would take them for its own.
_PROGRAM = (
    "import sys; words = sys.argv[1:]; del sys.argv[1:]; from {} import main; sys.exit(main(words))"
)
_CACHES = ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME")
_STAGES = ("residual", "assemble", "setup", "solve", "recover", "other")
_COPIED = ("dofs", "linear_iterations", "peak_mb", "imbalance", "readings")
Row = dict[str, Any]  # the time and memory of one job, or of one of its steps


def run_benchmarks(arguments: argparse.Namespace) -> None:
    """Carries out `threefold bench`, which runs each job in a process of its own."""
    if any(int(os.environ.get(name, 1)) > 1 for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")):
        raise InputError("bench starts its own ranks; run it without mpiexec or -n")
    place = arguments.output or Path("results") / "bench"
    atexit.register(folder.lock(place).release)
    folder.set_aside(place)
    names = [arguments.name] if arguments.name else list(BENCHMARKS)
    measured: dict[str, list[Row]] = {}
    for name in names:
        rows = measured[name] = _measure(name, _possible(BENCHMARKS[name]), arguments.repeat)
        _show(name, rows)
        if "readings" in rows[0]:
            bench_accuracy.add_errors(rows)
            bench_accuracy.show(rows)
            bench_accuracy.plot(place / f"{name}.png", rows)
        contents = {"format": 1, "complete": name == names[-1], "repeat": arguments.repeat}
        write_json(place / records.FILE, {**contents, "benchmarks": measured})
        _plot(place / "bench.png", measured)
    _log.info("results are in %s", place)


def _possible(jobs: Sequence[Job]) -> list[Job]:
    """Leaves out the jobs that need a package which is not installed."""
    missing = {job.needs for job in jobs if job.needs and not find_spec(job.needs)}
    for package in missing:
        _log.warning("the baseline is left out, since the package %s is not installed", package)
    return [job for job in jobs if job.needs not in missing]


def _measure(name: str, jobs: Sequence[Job], repeat: int) -> list[Row]:
    """Times one benchmark's jobs, and keeps the fastest of `repeat` tries of each."""
    for job in jobs:
        if not job.cold:
            _log.info("%s: compiling for %s", name, job.label)
            _run(job, job.shrink)
    rounds = []
    # Taking turns spreads a busy spell of the machine over all the jobs.
    for _ in range(repeat):
        _log.info("%s: timing %s", name, ", ".join(job.label for job in jobs))
        rounds.append([row for job in jobs for row in _run_copies(job)])
    rows = [min(tries, key=lambda row: row["seconds"]) for tries in zip(*rounds, strict=True)]
    for row in rows:
        row["time_ratio"] = row["seconds"] / rows[0]["seconds"]
        if "peak_mb" in row:
            row["memory_ratio"] = row["peak_mb"] / rows[0]["peak_mb"]
    return rows


def _run_copies(job: Job) -> list[Row]:
    """Runs a job's copies at once, and gives the rows of the slowest."""
    with ThreadPoolExecutor(job.copies) as pool:
        return max(pool.map(_run, [job] * job.copies), key=lambda rows: rows[-1]["seconds"])


def _run(job: Job, more: Sequence[str] = ()) -> list[Row]:
    """Runs a job with `more` arguments, and gives a row for each step that it reports."""
    with tempfile.TemporaryDirectory(prefix="threefold-bench-") as scratch:
        output, environment = Path(scratch) / "output", dict(os.environ)
        if job.cold:
            environment |= {name: str(Path(scratch) / name) for name in _CACHES}
        # Open MPI's settings for containers, which miscount their cores.
        environment.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
        environment.setdefault("PRTE_MCA_hwloc_default_binding_policy", "none")
        launcher = ["mpiexec", "-n", str(job.ranks)] if job.ranks > 1 else []
        program = _PROGRAM.format(job.program)
        words = [sys.executable, "-P", "-c", program, *job.words, *more, "--output", str(output)]
        started = time.perf_counter()
        done = subprocess.run([*launcher, *words], capture_output=True, text=True, env=environment)
        elapsed = time.perf_counter() - started
        if done.returncode:
            last_line = done.stderr.strip().rpartition("\n")[2]
            raise SolveError(f"{' '.join(job.words)} exited with {done.returncode}: {last_line}")
        stored = records.read_results(output)
    assert not isinstance(stored, records.StoredSweep)

    rows = []
    for index in job.steps:
        step: Mapping[str, Any] = stored.solves[index]
        seconds, stages = (elapsed, {}) if job.whole else (step["seconds"], step["stages"])
        stages = {stage: each / job.copies for stage, each in stages.items()}
        seconds /= job.copies
        rows.append(
            {
                "job": job.label if len(job.steps) == 1 else f"{job.label} {index + 1}",
                "solver": stored.results["solver"],
                "ranks": job.ranks,
                **{key: step[key] for key in _COPIED if key in step},
                "seconds": seconds,
                "stages": stages | {"other": seconds - sum(stages.values())},
            }
        )
    return rows


def _show(name: str, rows: Sequence[Row]) -> None:
    table = Table(title=name, title_justify="left", box=None, pad_edge=False)
    headings = ("job", "solver", "dofs", "its", "seconds", "speed-up", "MB", "memory", *_STAGES)
    for heading in headings:
        table.add_column(heading, justify="left" if heading in headings[:2] else "right")
    for row in rows:
        counts = f"{row['dofs']:,}", str(row["linear_iterations"])
        timing = f"{row['seconds']:.2f}", f"{1 / row['time_ratio']:.3g}"
        memory = (
            (f"{row['peak_mb']:.0f}", f"{row['memory_ratio']:.2f}")
            if "peak_mb" in row
            else ("", "")
        )
        stages = (
            f"{row['stages'][stage]:.2f}" if stage in row["stages"] else "" for stage in _STAGES
        )
        table.add_row(row["job"], row["solver"], *counts, *timing, *memory, *stages)
    Console(width=160).print(table, "")


def _plot(path: Path, measured: dict[str, list[Row]]) -> None:
    """Draws a panel for each benchmark, with each job's time stacked by stage."""
    with panels(path, len(measured)) as all_axes:
        for axes, (name, rows) in zip(all_axes, measured.items(), strict=True):
            labels = [
                row["job"] + (f"\n{row['peak_mb']:.0f} MB" if "peak_mb" in row else "")
                for row in rows
            ]
            tops = [0.0] * len(rows)
            for stage in _STAGES:
                seconds = [row["stages"].get(stage, 0.0) for row in rows]
                axes.bar(labels, seconds, bottom=tops, label=stage)
                tops = [top + more for top, more in zip(tops, seconds, strict=True)]
            axes.set(title=name, ylabel="seconds")
            axes.tick_params("x", labelrotation=90 if len(rows) > 4 else 0)
        all_axes[0].legend(fontsize=8)
