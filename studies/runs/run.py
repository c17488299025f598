"""What studies and cases share: the folder, the solver's settings, results and restarts."""

import argparse
import logging
import platform
import resource
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import IO, Any, NoReturn

import firedrake as fd
from firedrake.petsc import PETSc
from mpi4py import MPI
from rich.console import Console

from threefold.problems.mesh.domain import Domain
from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import from_root, on_root
from threefold.solvers.nonlinear.solver import Settings, Solver
from threefold.solvers.options.option_tree import OptionTree
from threefold.solvers.options.user_options import UserOptions
from threefold.solvers.storage import checkpoint
from threefold.solvers.storage.files import remove_drafts, write_json
from threefold.studies.inputs.section import flattened
from threefold.studies.results import folder, records

from .stopping import StopRequests
from .version import __version__

_log = logging.getLogger("threefold")


class Run:
    """The folder and the solver's settings of one case or study. Its methods are collective.

    `name` names the default folder, and `petsc_options` are a case's own. Leaving its context frees
    the folder, and warns of PETSc options that nothing has read.
    """

    def __init__(
        self,
        name: str,
        arguments: argparse.Namespace,
        stops: StopRequests,
        petsc_options: Mapping[str, str] | None = None,
    ) -> None:
        self.comm = MPI.COMM_WORLD
        self.folder: Path = arguments.output or Path("results") / name
        options = UserOptions(petsc_options, arguments.swept_options)
        self.settings = Settings(arguments.solver, options, self._note_options, arguments.nonlinear)
        # With --show-options, standard output holds the options alone, ready to be saved.
        self.console = Console(
            stderr=arguments.show_options,
            quiet=self.comm.rank > 0,
            # mpiexec poses as a terminal even when its output goes to a file.
            force_terminal=False if self.comm.size > 1 else None,
        )
        if not self.console.is_terminal:
            self.console.width = 200
        self._arguments, self._stops = arguments, stops
        self._lock: folder.FolderLock | None = None
        self._claimed = self._begun = False
        self._solver: str | None = None
        self._options_in_effect: dict[str, str] = {}
        self._tree = ""

    def __enter__(self) -> "Run":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._lock is not None:
            self._lock.release()
        if self._tree:
            for message in self._unused:
                _log.warning(message)

    def earlier_checkpoint(self) -> checkpoint.Checkpoint | None:
        """Opens the checkpoint to go on from, if --restart is given and there is one."""
        if not self._arguments.restart:
            return None
        path = self.folder / folder.CHECKPOINT
        if not from_root(self.comm, path.exists):
            _log.info("no checkpoint in %s; starting from the beginning", self.folder)
            return None
        self.go_on()
        return checkpoint.Checkpoint.open(path)

    def go_on(self) -> None:
        """Takes the folder, to continue the run that is in it."""
        self._claim()
        self._begun = True

    def begin(self) -> None:
        """Takes the folder, and sets an earlier run aside. Call it once the input is good."""
        self._claim()
        if not self._begun:
            on_root(self.comm, lambda: folder.set_aside(self.folder))
            self._begun = True

    def refuse_changes(self, before: Mapping[str, Any], now: Mapping[str, Any]) -> None:
        """Refuses the restart if two nested tables of settings differ, and names the keys."""
        before, now = flattened(before), flattened(now)
        changes = [
            f"{key} was {before.get(key, 'not given')} and is now {now.get(key, 'not given')}"
            for key in {**before, **now}
            if before.get(key) != now.get(key)
        ]
        if changes:
            self.refuse_restart("; ".join(changes[:4]))

    def refuse_restart(self, change: str) -> NoReturn:
        raise InputError(
            f"cannot restart from {self.folder}: {change}. Undo that, or run without --restart"
        )

    def announce(self, solver: Solver) -> None:
        """Notes the solver for the results, and logs it whenever `auto` picks another."""
        if solver.name != self._solver and self.settings.solver == "auto":
            _log.info("auto picks %s for %d unknowns", solver.name, solver.problem.dimension)
        self._solver = solver.name

    def stop_requested(self) -> bool:
        """Whether any rank has had a signal, or has run out of --max-time."""
        return self.comm.allreduce(self._stops.pending, op=MPI.LOR)

    def write(self, action: Callable[[Path], None]) -> None:
        """Has rank 0 call `action` with the folder. Its errors are raised on all ranks."""
        on_root(self.comm, lambda: action(self.folder))

    def write_results(
        self, complete: bool, contents: records.RunResults, **lists: Iterable[bytes]
    ) -> None:
        """Writes results.json, with the keys that every run has before its own `contents`.

        Each of `lists` is a further key, whose entries are lines of JSON that are not held in
        memory.
        """
        header = records.RunResults(
            format=records.FORMAT,
            complete=complete,
            ranks=self.comm.size,
            solver=self._solver or self.settings.solver,
            petsc_options=self._options_in_effect,
            versions=versions(),
        )
        results = {**header, **contents}
        self.write(lambda place: write_json(place / records.FILE, results, **lists))

    def save(
        self,
        domain: Domain,
        functions: Sequence[fd.Function],
        record: dict[str, Any],
        log: IO[bytes] | None = None,
    ) -> None:
        """Writes the checkpoint. `log` is rank 0's file of a case's steps."""
        checkpoint.save(self.folder / folder.CHECKPOINT, domain, functions, record, log)

    def _claim(self) -> None:
        """Locks the folder, and clears away any half-written files of a run that was killed."""
        if not self._claimed:
            self._lock = on_root(self.comm, lambda: folder.lock(self.folder))
            self.write(remove_drafts)
            self._claimed = True

    def _note_options(self, preset: OptionTree) -> None:
        """Records the PETSc options of a solver that has been set up, and prints them if asked."""
        options = self.settings.options
        self._options_in_effect = options.in_effect(preset)
        self._unused = options.unused(self.comm)
        tree = options.tree(preset)
        if self._arguments.show_options and tree != self._tree and self.comm.rank == 0:
            print(tree, flush=True)
        self._tree = tree


def versions() -> dict[str, str]:
    """The versions of threefold and of what it runs on."""
    return {
        "threefold": __version__,
        "firedrake": version("firedrake"),
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "python": platform.python_version(),
    }


def peak_megabytes(comm: MPI.Comm) -> float:
    """The peak resident memory so far, summed over ranks. Collective."""
    if sys.platform == "linux":
        # Unlike getrusage, this does not count the process that started this one.
        status = Path("/proc/self/status").read_text()
        kilobytes = float(status.partition("VmHWM:")[2].split()[0])
    else:
        kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return comm.allreduce(kilobytes / 1024)
