"""The output folder: one run at a time, and no earlier run overwritten. For rank 0 alone."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import count
from pathlib import Path

from threefold.problems.support.errors import InputError

from . import records
from .folder_lock import FolderLock

_log = logging.getLogger("threefold")

CHECKPOINT, FIT_TRIALS = "checkpoint.h5", "fit-trials.json"
# The checkpoint is first: once it has moved, no restart can mix two runs.
_PRODUCTS = (
    CHECKPOINT,
    FIT_TRIALS,
    records.FIT_FILE,
    records.FILE,
    "table.csv",
    "table.tex",
    "convergence.png",
    "convergence.pdf",
    "fields.png",
    "mechanism.png",
    "mechanism.pvd",
    "meshes.png",
    "meshes/mesh_*.png",  # users keep their own meshes in a folder of this name
    "history.csv",
    "history.png",
    "bench.png",
    "solution.pvd",
    "solution",
    "report.html",
    "mesh.png",
    "profiles.png",
    "profile_*.csv",
    "inf-sup.png",
    "inf-sup.pdf",
    "iterations.csv",
    "iterations.tex",
    "sweep.csv",
    "sweep.png",
)
_take_enclosing: ContextVar[Callable[[], None] | None] = ContextVar("take_enclosing", default=None)


@contextmanager
def enclosed(take: Callable[[], None]) -> Iterator[None]:
    """Marks a run as one in a sweep's subfolder.

    `take` takes the sweep's folder, and is called just before the run takes its own. So a sweep too
    leaves an earlier one alone until its input is known to be good.
    """
    token = _take_enclosing.set(take)
    try:
        yield
    finally:
        _take_enclosing.reset(token)


def lock(folder: Path) -> FolderLock:
    """Makes the folder, and keeps other runs out of it."""
    if take := _take_enclosing.get():
        token = _take_enclosing.set(None)
        try:
            take()
        finally:
            _take_enclosing.reset(token)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--output {folder}: cannot be a folder ({error.strerror})") from error
    return FolderLock(folder)


def swept_folders(folder: Path) -> list[str]:
    """The names of the subfolders that a sweep has made here."""
    stored = records.read_results_if_any(folder)
    if not isinstance(stored, records.StoredSweep):
        return []
    try:
        names = {run["folder"] for run in stored.results["sweep"]}
        names.update(stored.results.get("dropped_folders", ()))
    except (KeyError, TypeError):  # the file has been edited
        return []
    return sorted(path.name for path in folder.iterdir() if path.name in names)


def set_aside(folder: Path) -> None:
    """Moves an earlier run's files, and no others, to a numbered folder."""
    # A sweep's subfolders move before the results.json that lists them.
    products = [folder / name for name in swept_folders(folder)]
    products += [path for pattern in _PRODUCTS for path in folder.glob(pattern)]
    if not products:
        return
    place = folder.resolve()
    beside = place != Path.cwd() and not place.is_mount() and os.access(place.parent, os.W_OK)
    # In a sweep, lame=1.1 would be the folder of another value.
    beside &= _take_enclosing.get() is None
    for number in count(1):
        target = place.with_name(f"{place.name}.{number}") if beside else place / f"run.{number}"
        with suppress(FileExistsError):
            target.mkdir()
            break
    for product in products:
        moved = target / product.relative_to(folder)
        moved.parent.mkdir(exist_ok=True)
        product.rename(moved)
    if (target / "meshes").exists() and not any((folder / "meshes").iterdir()):
        (folder / "meshes").rmdir()
    _log.info("the earlier run in %s is now in %s", folder, target)
