import os
import re
import subprocess

import pytest

from support import ROOT

SCRIPT = """
import gc
from firedrake.petsc import PETSc
from support import posed_study
from threefold.solvers.nonlinear.solver import Settings, Solver

problem = posed_study("square", 10).problem
for name in ("schur", "iterative"):
    solver = Solver(problem, Settings(name), reused=True)
    for step in range(6):
        problem.unknowns.solution.zero()
        solver.jacobian_changed()
        solver.solve()
        gc.collect()
        if step in (2, 5):
            PETSc.garbage_view(problem.mesh.comm)
    solver.close()
"""


@pytest.mark.full
def test_dropped_petsc_objects_do_not_pile_up_on_two_ranks():
    command = ["timeout", "600", ROOT / "run", "-n", "2", "python", "-c", SCRIPT]
    done = subprocess.run(
        command, cwd=ROOT / "tests", env={**os.environ}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    counts = list(map(int, re.findall(r"Rank 0:: Total entries: (\d+)", done.stdout)))
    assert len(counts) == 4
    assert counts[1] <= counts[0]
    assert counts[3] <= counts[2]


@pytest.mark.full
def test_job_ends_though_only_one_rank_still_holds_an_object():
    script = """
import threefold.problems.mesh.domain
from firedrake.petsc import PETSc
vector = PETSc.Vec().create(PETSc.COMM_WORLD)
PETSc.garbage_cleanup(PETSc.COMM_WORLD)
if PETSc.COMM_WORLD.rank:
    vector.incRef()
vector.destroy()
"""
    command = ["timeout", "120", ROOT / "run", "-n", "2", "python", "-c", script]
    assert subprocess.run(command, env={**os.environ}).returncode == 0
