"""How much memory a job may use, so that what cannot fit is refused and not killed."""

import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

from .errors import InputError

_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
# Less than any of the five systems takes for a cell, with any solver, by dimension.
_LEAST_BYTES_PER_CELL = {2: 3500, 3: 8000}
_BYTES_PER_RANK = 100e6  # less than Python with Firedrake imported


@dataclass(frozen=True)
class AvailableMemory:
    """What the ranks have between them, once they have started."""

    size: float
    source: str

    @classmethod
    def of(cls, comm: MPI.Comm) -> "AvailableMemory":
        """The tightest of the limits. Ranks that share one count it once."""
        host = MPI.Get_processor_name()
        own = {source: ((host, owner), size) for source, owner, size in _limits()}
        ranks = comm.allgather(own)
        size, source = min(
            (sum(dict(rank[source] for rank in ranks).values()), source)
            for source in set.intersection(*map(set, ranks))
        )
        return cls(max(size - _BYTES_PER_RANK * comm.size, 0), source)

    def __str__(self) -> str:
        return f"{self.source} leaves {gigabytes(self.size)}"


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.{2 if size < 1e9 else 1}f} GB"


def check_memory_for_cells(comm: MPI.Comm, cells: float, dimension: int) -> None:
    """Refuses a mesh on which no solve could fit in memory. Collective.

    Call it before the mesh is built, since that alone may fill the memory.
    """
    least, available = cells * _LEAST_BYTES_PER_CELL[dimension], AvailableMemory.of(comm)
    if least > available.size:
        raise InputError(
            f"a mesh of {cells:,.0f} cells needs at least {gigabytes(least)} of memory, "
            f"and {available}; use a coarser mesh"
        )


def _limits() -> Iterator[tuple[str, object, float]]:
    """Each kind of limit, what it belongs to on this machine, and its size."""
    swap = _bytes_in(_PROC / "meminfo", "SwapTotal")
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    # macOS makes swap space as it goes.
    yield "the machine's memory", None, physical + swap if _PROC.exists() else float("inf")
    if groups := list(_control_groups()):
        size, _, folder = min(groups)
        yield "the container's or job's limit", folder, size + swap
    if (size := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        mapped, used = (_bytes_in(_PROC / "self/status", key) for key in ("VmSize", "RssAnon"))
        yield "ulimit -v", os.getpid(), size - (mapped - used)


def _control_groups() -> Iterator[tuple[int, int, Path]]:
    """The limit, depth and folder of this process's cgroup and those above it, in v1 or v2."""
    with suppress(OSError):
        for line in (_PROC / "self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for part in (own := Path(group.lstrip("/")), *own.parents):
                folder = _CGROUPS / controllers / part
                with suppress(OSError, ValueError):  # no limit is written as "max"
                    yield int((folder / name).read_text()), len(part.parts), folder


def _bytes_in(path: Path, key: str) -> int:
    try:
        return 1024 * int(path.read_text().partition(f"{key}:")[2].split()[0])
    except (OSError, IndexError):
        return 0
