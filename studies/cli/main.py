"""The `threefold` command. Firedrake is imported only once the arguments are known to be good."""

import argparse
import gc
import logging
import os
import sys
import traceback
from collections.abc import Sequence
from typing import TYPE_CHECKING

from threefold.problems.support.errors import FileError, InputError, PosingError
from threefold.solvers.support.errors import SolveError
from threefold.studies.runs.catalogue import study_scripts, summary
from threefold.studies.runs.stopping import Stopped, StopRequests

from . import arguments as grammar

if TYPE_CHECKING:
    from threefold.studies.results.presentation import Presentation

_log = logging.getLogger("threefold")
_EXIT_CODES = {InputError: 2, PosingError: 2, SolveError: 1, FileError: 1, Stopped: 3}
_PETSC_OUT_OF_MEMORY = 55


def main(words: Sequence[str] | None = None) -> int:
    """Runs a command, by default that of `sys.argv`, and gives its exit code."""
    words = sys.argv[1:] if words is None else words
    stops = StopRequests()
    try:
        arguments = grammar.parse(words)
        if arguments.command == "list":
            _list_studies()
        elif arguments.command == "init":
            from .starters import write_example

            write_example(arguments.example, arguments.folder)
        elif arguments.command == "mesh":
            from .mesh_summary import describe_mesh

            _log_to_stderr(speaking=True)
            describe_mesh(arguments.file, arguments.size, arguments.boundaries)
        elif arguments.command == "bench":
            from threefold.studies.runs.bench import run_benchmarks

            _log_to_stderr(speaking=True)
            run_benchmarks(arguments)
        else:
            with stops.listening(arguments.max_time):
                _run(arguments, stops)
    except KeyboardInterrupt:
        return _EXIT_CODES[Stopped]
    except Exception as error:
        if "--debug" in words:
            traceback.print_exc()
        # The signal also reaches any compiler that is running, and makes it fail.
        stopped = stops.signalled and type(error) not in _EXIT_CODES
        return _report(Stopped() if stopped else error)
    return 0


def run_script(script: str) -> None:
    """Makes `python SCRIPT.py ARGS` do what `threefold study SCRIPT.py ARGS` does, and exits.

    Call it under `if __name__ == "__main__"`, before Firedrake is imported. PETSc would otherwise
    take every flag for its own.

    Args:
        script: The script's own `__file__`.
    """
    sys.exit(main(["study", script, *sys.argv[1:]]))


def _list_studies() -> None:
    scripts = study_scripts()
    width = max(map(len, scripts))
    for name, script in scripts.items():
        print(f"{name:{width}}  {summary(script)}", flush=True)


def _run(arguments: argparse.Namespace, stops: StopRequests) -> None:
    """Starts Firedrake, and then runs a study, a case, a sweep of either, or a fit."""
    # PETSc takes its options from sys.argv as Firedrake is imported.
    sys.argv[1:] = (
        [*arguments.petsc, "-options_left", "0"] if _quiet(arguments) else arguments.petsc
    )
    with stops.starting_petsc():
        import firedrake

    from threefold.problems.support.compiler import remember_compiler

    remember_compiler()
    # Collections would otherwise scan all these modules again and again as kernels are loaded.
    gc.freeze()

    _log_to_stderr(speaking=firedrake.COMM_WORLD.rank == 0)
    if arguments.sweep:
        from threefold.studies.runs.sweep_run import run_sweep

        name = arguments.name if arguments.command == "study" else arguments.case.stem
        run_sweep(arguments, name, stops, lambda each: _run_one(each, stops))
    else:
        _run_one(arguments, stops)


def _run_one(arguments: argparse.Namespace, stops: StopRequests) -> "Presentation":
    """Makes one run, and says how a sweep is to show its results."""
    from threefold.studies.results.presentation import PLAIN

    if arguments.command == "study":
        from threefold.studies.runs.study_inf_sup import InfSupRun
        from threefold.studies.runs.study_run import StudyRun
        from threefold.studies.runs.study_script import built_in, load_study

        study = load_study(arguments.script) if arguments.script else built_in(arguments.name)
        (InfSupRun if arguments.inf_sup else StudyRun).run(study, arguments, stops)
    elif arguments.command == "fit":
        from threefold.studies.runs.fit_run import run_fit

        run_fit(arguments, stops)
    else:
        from threefold.studies.runs.case_run import run_case

        return run_case(arguments, stops)
    return PLAIN


def _log_to_stderr(speaking: bool) -> None:
    """Sends messages to standard error, or drops them on a rank that is not `speaking`."""
    _log.handlers = [logging.StreamHandler() if speaking else logging.NullHandler()]
    _log.setLevel(logging.INFO)
    _log.propagate = False


def _quiet(arguments: argparse.Namespace) -> bool:
    """Whether to silence PETSc's list of unread options, since threefold reports them itself."""
    return "-options_left" not in arguments.petsc


def _report(error: Exception) -> int:
    """Prints an error and gives the exit code. It aborts the job if other ranks may be waiting."""
    from mpi4py import MPI

    from threefold.problems.support.rank_errors import failed_everywhere

    comm = MPI.COMM_WORLD
    code = _EXIT_CODES.get(type(error))
    if code is not None and failed_everywhere(comm):
        if comm.rank == 0:
            print(f"threefold: {error}", file=sys.stderr, flush=True)
        comm.barrier()
        return code
    # Other ranks may know nothing of this one, and would wait for ever.
    if isinstance(error, BrokenPipeError):
        # The reader, such as `head`, has seen enough. Python would flush again as it ends.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    else:
        # In one piece, or the lines of several ranks would run together.
        print(f"threefold: {_cause(error)}\n", end="", file=sys.stderr, flush=True)
    if comm.size > 1:
        comm.Abort(code or 1)
    return 1


def _cause(error: Exception) -> str:
    """Describes in one line an error that the other ranks may not have."""
    from threefold.problems.support.rank_errors import RankError

    first_line, petsc_code = str(error).partition("\n")[0], getattr(error, "ierr", None)
    if isinstance(error, MemoryError) or petsc_code == _PETSC_OUT_OF_MEMORY:
        return "out of memory; use a coarser mesh or a lower degree"
    if petsc_code is not None:
        from threefold.solvers.linear.petsc_errors import cause_of

        return f"PETSc failed: {cause_of(error)}; --debug shows where"
    if isinstance(error, RankError) or type(error) in _EXIT_CODES:
        return first_line
    return f"unexpected {type(error).__name__}: {first_line}; --debug shows where"
