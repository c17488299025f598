import os
import resource
from pathlib import Path

import pytest
from mpi4py import MPI

from support import assignments, posed_study, results, run_here, solve
from threefold.problems.support import memory
from threefold.problems.support.errors import InputError
from threefold.problems.support.memory import AvailableMemory
from threefold.solvers.linear.memory_estimate import MemoryEstimate
from threefold.solvers.nonlinear.solver import Settings, Solver
from threefold.solvers.support.errors import SolveError
from tiny_runs import on_ranks

PHYSICAL = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Takes files that stand in for /proc and /sys/fs/cgroup."""
    monkeypatch.setattr(memory, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_BYTES_PER_RANK", 0)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


def container(size):
    return {"proc/self/cgroup": "0::/", "cgroup/memory.max": int(size)}


@pytest.mark.parametrize(
    ("files", "size"),
    [
        (container(1000), 1000),
        (container(1000) | {"proc/meminfo": "SwapTotal:  2 kB"}, 3048),
        (container(1000) | {"cgroup/memory.max": "max"}, PHYSICAL),
        (
            {
                "proc/self/cgroup": "0::/job/step",
                "cgroup/job/memory.max": 500,
                "cgroup/job/step/memory.max": "max",
            },
            500,
        ),
        # In a container with version 1, the host's name for the group has no folder.
        (
            {
                "proc/self/cgroup": "5:cpu:/other\n4:memory:/docker/abc",
                "cgroup/memory/memory.limit_in_bytes": 700,
            },
            700,
        ),
    ],
)
def test_the_tightest_limit_counts(machine, files, size):
    machine(files)
    assert AvailableMemory.of(MPI.COMM_WORLD).size == size


@pytest.mark.skipif(not Path("/proc").exists(), reason="needs Linux")
def test_mesh_beyond_ulimit_is_refused_before_it_is_built(column, capsys):
    before, out = resource.getrlimit(resource.RLIMIT_AS), ("--output", column.parent / "out")
    mapped = memory._bytes_in(Path("/proc/self/status"), "VmSize")
    resource.setrlimit(resource.RLIMIT_AS, (mapped + 10**9, before[1]))
    try:
        assert run_here("solve", column, "--set", "mesh.cells=[3000, 3000]", *out) == 2
        assert run_here("study", "biot-cube", "--cells", 500, *out) == 2
        assert run_here("solve", column, "--set", "mesh.refine=9", *out) == 2
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
    messages = capsys.readouterr().err
    assert "18,000,000 cells needs at least 63.0 GB of memory, and ulimit -v leaves" in messages
    assert not (column.parent / "out").exists()


def test_solver_that_cannot_fit_is_refused_and_one_that_may_not_is_warned_of(
    machine, column, capsys
):
    words = ("solve", column, *assignments(time__end=0.09), "--output", column.parent / "out")
    machine(container(1e6))
    assert run_here(*words, "--solver", "lu") == 2
    assert "of memory, and at least" in capsys.readouterr().err
    assert not (column.parent / "out").exists()
    assert run_here(*words) == 0
    assert any("may need" in text for text in results(column.parent / "out")["warnings"])


def test_auto_prefers_the_solver_that_fits(machine):
    cube = posed_study("cube", 4).problem
    assert Solver(cube, Settings()).name == "direct"
    machine(container(MemoryEstimate.of(cube, "iterative").likely + 1))
    assert Solver(cube, Settings()).name == "iterative"
    machine(container(MemoryEstimate.of(cube, "lu").least - 1))
    with pytest.raises(InputError, match="the container's or job's limit leaves"):
        Solver(cube, Settings("lu"))


def test_mumps_out_of_memory_is_named():
    with pytest.raises(SolveError, match="MUMPS ran out of memory"):
        solve(posed_study("square", 40).problem, "lu", mat_mumps_icntl_23=1)


@pytest.mark.full
def test_ranks_share_a_containers_limit_and_refuse_together(machine, tmp_path, column):
    machine(container(1e9))
    mock = (
        "from pathlib import Path; from threefold.problems.support import memory; "
        f"memory._PROC, memory._CGROUPS = (Path({str(tmp_path)!r}, n) for n in ('proc', 'cgroup'))"
    )
    codes, messages = on_ranks(2, ("solve", column, "--set=mesh.cells=[500, 500]"), before=mock)
    assert codes == [2]
    assert messages.count("limit leaves 0.80 GB") == 1
