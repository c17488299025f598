"""The output folder: one run at a time, and no earlier run overwritten. For rank 0 alone."""

import errno
import fcntl
import logging
import os
from contextlib import suppress
from itertools import count
from pathlib import Path

from threefold.problems.errors import InputError

_log = logging.getLogger("threefold")

CHECKPOINT = "checkpoint.h5"
# The checkpoint is first: once it has moved, no restart can mix two runs.
_PRODUCTS = (
    CHECKPOINT,
    "results.json",
    "table.csv",
    "table.tex",
    "convergence.png",
    "fields.png",
    "meshes.png",
    "meshes",
    "history.csv",
    "history.png",
    "bench.png",
    "solution.pvd",
    "solution",
    "report.html",
    "mesh.png",
    "profiles.png",
    "profile_*.csv",
    "solver.png",
    "inf-sup.png",
)


def lock(folder: Path) -> int:
    """A descriptor that keeps other runs out until it is closed, or the process dies."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"--output {folder}: cannot be a folder ({error.strerror})") from error
    if not os.access(folder, os.W_OK):
        os.close(descriptor)
        raise InputError(f"--output {folder}: cannot be written to")
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Any other error means a file system without locks, as on some clusters.
        if error.errno == errno.EWOULDBLOCK:
            os.close(descriptor)
            raise InputError(
                f"{folder} is in use by another run; choose another --output"
            ) from None
    return descriptor


def set_aside(folder: Path) -> None:
    """Move an earlier run's files, and no others, to a numbered folder."""
    products = [path for pattern in _PRODUCTS for path in folder.glob(pattern)]
    if not products:
        return
    place = folder.resolve()
    beside = place != Path.cwd() and not place.is_mount() and os.access(place.parent, os.W_OK)
    for number in count(1):
        target = place.with_name(f"{place.name}.{number}") if beside else place / f"run.{number}"
        with suppress(FileExistsError):
            target.mkdir()
            break
    for product in products:
        product.rename(target / product.name)
    _log.info("the earlier run in %s is now in %s", folder, target)
