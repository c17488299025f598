"""Which block of unknowns an option reaches under each PETSc prefix."""

import re

from firedrake.petsc import PETSc

from release.runs import DATA, case_file, command

_ONE_STEP = ("--set", "time={end = 0.1, step = 0.1}")
_PROBLEMS = {
    "biot": ["solve", case_file("ground"), *_ONE_STEP],
    "biot-study": ["study", "biot-square", "--levels", 1],
    "elasticity": ["solve", case_file("press")],
    "boussinesq": ["solve", case_file("room")],
    "boussinesq-picard": ["solve", case_file("room"), "--nonlinear", "picard"],
    "navier-stokes-darcy": ["solve", case_file("river")],
    "stress-diffusion": ["solve", case_file("electrode")],
    "stress-diffusion-newton": ["solve", case_file("electrode"), "--nonlinear", "newton"],
    "projector": ["study", "stress-diffusion-projector", "--cells", 4, "--set", "tensor=1"],
}
TREES = {
    f"{name} {solver}": [*words, "--solver", solver]
    for name, words in _PROBLEMS.items()
    for solver in ("schur", "iterative")
} | {"own-study schur": ["study", DATA / "cases/own_study.py", "--levels", 1, "--solver", "schur"]}


def block_sizes(tree, prefixes, folder):
    """Has the solver under each prefix write the length of its right-hand side into a file.

    The length tells the blocks apart, whatever PETSc itself calls them. It is None for a prefix
    under which the option had no effect.
    """
    files = {prefix: folder / f"view-{index}.txt" for index, prefix in enumerate(prefixes)}
    views = {f"{p}ksp_view_rhs": f"ascii:{file}:ascii_info" for p, file in files.items()}
    # PETSc reads its command line only once in a process, into this database.
    database = PETSc.Options()
    try:
        for option, viewer in views.items():
            database[option] = viewer
        assert command(*TREES[tree], "--output", folder / "out") == 0
    finally:
        for option in views:
            del database[option]
    return {prefix: _length_in(file) for prefix, file in files.items()}


def _length_in(file):
    found = re.search(r"length=(\d+)", file.read_text() if file.exists() else "")
    return found and int(found[1])
