"""What `threefold bench` runs. Ratios are to each benchmark's first job."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

_CANTILEVER = str(Path(__file__).parents[1] / "biot" / "cantilever.toml")
_RETYPED = str(Path(__file__).parent / "benchmark_scripts" / "retyped_biot.py")
_COMPARED = ("lu", "direct", "iterative")


@dataclass(frozen=True)
class Job:
    """One run of threefold, in a process of its own."""

    label: str
    words: Sequence[str]  # the command's arguments
    # Further arguments that make it tiny, to compile its kernels beforehand.
    shrink: Sequence[str] = ()
    program: str = "threefold.studies.cli.main"  # the module whose `main` takes them
    ranks: int = 1
    copies: int = 1  # separate runs at once, which share the time that they take
    steps: Sequence[int] = (-1,)  # which rows or time steps to report
    whole: bool = False  # time the process rather than the solve
    cold: bool = False  # with no kernels compiled
    needs: str = ""  # a package without which the job is left out


def _study(name: str, cells: int, solver: str, *more: str, ranks: int = 1, label: str = "") -> Job:
    words = ["study", name, "--solver", solver, "--cells", str(cells), *more]
    return Job(label or solver, words, shrink=["--cells", "4"], ranks=ranks)


def _solvers(name: str, cells: int, *more: str) -> list[Job]:
    """A job for each of the solvers that are compared, on one mesh of a study."""
    return [_study(name, cells, solver, *more) for solver in _COMPARED]


def _unstructured(name: str, levels: int) -> list[Job]:
    """A job for each solver on a study without --cells. The last of its levels is timed."""
    words = ["study", name, "--levels", str(levels), "--solver"]
    return [Job(solver, [*words, solver], shrink=["--levels", "1"]) for solver in _COMPARED]


def _networks(solver: str, cells: int, steps: int) -> Job:
    """Times the last of some steps of a user's own problem. The first has the whole set-up."""
    words = ["--solver", solver, "--cells", str(cells), "--steps", str(steps)]
    return Job(solver, words, ["--cells", "2"], "threefold.studies.runs.benchmark_scripts.networks")


def _footing(element: str, degree: int, across: int, down: int) -> Job:
    """The footing with one of our elements, or with the baseline's, on a box of so many cells."""
    ours, cells = element != "taylor-hood", [str(across), str(across), str(down)]
    name = f"{element} k = {degree}" if ours else f"NGSolve P{degree}-P{degree - 1}"
    return Job(
        f"{name}, {'x'.join(cells)}",
        ["--element", element, "--degree", str(degree), "--cells", *cells],
        ["--cells", "5", "5", "2"],
        f"threefold.studies.runs.benchmark_scripts.footing_{'mixed' if ours else 'taylor_hood'}",
        needs="" if ours else "ngsolve",
    )


def _adaptive_footing(tolerance: float) -> Job:
    """The footing from 5 cells a side. Its time is that of the runs on all the meshes."""
    job = _footing("cgg", 1, 5, 5)
    words, shrink = [*job.words, "--adapt", str(tolerance)], [*job.shrink, "--adapt", "10"]
    return replace(job, label=f"cgg k = 1 adapted, to {tolerance}", words=words, shrink=shrink)


def _start_up(*words: str, shrink: Sequence[str] = ()) -> list[Job]:
    """Times the whole of a small run, with its kernels to compile and without."""
    return [
        Job("no kernels", words, whole=True, cold=True),
        Job("compiled", words, shrink, whole=True),
    ]


BENCHMARKS: dict[str, list[Job]] = {
    # The first job is the baseline for times, and the last the reference for errors.
    "footing": [
        _footing("taylor-hood", 4, 5, 5),
        _footing("taylor-hood", 4, 5, 10),
        *(_footing("taylor-hood", 3, *cells) for cells in ((5, 5), (5, 10), (10, 10))),
        *(_footing("afw", 0, *cells) for cells in ((5, 10), (10, 10))),
        _footing("afw", 1, 5, 10),
        *(_footing("cgg", 1, *cells) for cells in ((5, 5), (5, 10), (10, 10))),
        _adaptive_footing(0.2),
        *(_footing("cgg", 2, *cells) for cells in ((5, 5), (5, 10), (10, 10))),
    ],
    "biot-square": _solvers("biot-square", 130),
    "biot-square-degree-1": _solvers("biot-square", 130, "--degree", "1"),
    "biot-cube": _solvers("biot-cube", 16),
    "elasticity-sector": _unstructured("elasticity-sector", 5),
    "elasticity-cube": _solvers("elasticity-cube", 16),
    "boussinesq-square": _solvers("boussinesq-square", 32),
    "navier-stokes-darcy-tombstone": _unstructured("navier-stokes-darcy-tombstone", 6),
    "stress-diffusion-square": _solvers("stress-diffusion-square", 61, "--degree", "2"),
    "growth": [_study("biot-cube", n, "auto", label=f"{n} cells") for n in (15, 32)],
    "ranks": [
        *(_study("biot-cube", 16, "auto", ranks=n, label=f"{n} of 2 ranks") for n in (1, 2)),
        # This is the most that a second core can gain on the machine.
        replace(_study("biot-cube", 16, "auto", label="2 separate runs"), copies=2),
    ],
    "steps": [
        Job("step", ["solve", _CANTILEVER], ["--set", "mesh.cells=[2, 2, 2]"], steps=(0, 1, 2, 5))
    ],
    "own-biot": [
        _study("biot-cube", 16, "iterative", "--set", "multiplier=none", label="built in"),
        _study(_RETYPED, 16, "iterative", label="retyped"),
    ],
    "own-networks": [_networks(solver, 14, 1) for solver in ("firedrake", "direct", "iterative")],
    "own-steps": [_networks(solver, 14, 4) for solver in ("firedrake", "auto")],
    "start-up": _start_up("study", "biot-square", shrink=["--levels", "1"]),
    "start-up-3d": _start_up("solve", _CANTILEVER, "--set", "mesh.cells=[2, 2, 2]"),
}
