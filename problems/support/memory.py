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
    """The memory that all ranks have between them, less what they take to start."""

    size: float  # in bytes
    source: str  # which limit this is, for messages

    @classmethod
    def of(cls, comm: MPI.Comm) -> "AvailableMemory":
        """Finds the tightest limit. One that several ranks share counts once. Collective."""
        host = MPI.Get_processor_name()
        own = {source: ((host, owner), size) for source, owner, size in _limits()}
        ranks = comm.allgather(own)
        totals = {}
        for source in set.intersection(*map(set, ranks)):
            size_by_owner = dict(rank[source] for rank in ranks)
            totals[source] = sum(size_by_owner.values())
        size, source = min((size, source) for source, size in totals.items())
        return cls(max(size - _BYTES_PER_RANK * comm.size, 0), source)

    def __str__(self) -> str:
        return f"{self.source} leaves {gigabytes(self.size)}"


def gigabytes(size: float) -> str:
    """Writes a size in bytes for a message, as in 1.5 GB."""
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
    """Yields each limit on this process: its description, its owner, and its size in bytes.

    Ranks on one machine share a limit if it has the same owner.
    """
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
    """Yields the limit, depth and folder of this process's cgroup and those above (v1 or v2)."""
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
    """Reads a line such as "SwapTotal: 1024 kB" from a file of /proc. A missing one gives 0."""
    try:
        return 1024 * int(path.read_text().partition(f"{key}:")[2].split()[0])
    except (OSError, IndexError):
        return 0
