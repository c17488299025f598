"""The matrices, vectors and logs that PETSc's options write."""

import numpy as np
import pytest
from firedrake.petsc import PETSc
from mpi4py import MPI

from support import SOLVERS, Block, posed, posed_study, solve, solved, threefold
from threefold.problems.support.errors import InputError

FILES = {"ksp_view_mat": "A.bin", "ksp_view_rhs": "b.bin", "ksp_view_solution": "x.bin"}


def loaded(kind, path):
    # PETSc would add this file's options to its database, for all later tests.
    path.with_suffix(".bin.info").unlink(missing_ok=True)
    viewer = PETSc.Viewer().createBinary(str(path), "r", comm=MPI.COMM_SELF)
    return kind().create(MPI.COMM_SELF).load(viewer)


def views(folder):
    return {option: f"binary:{folder / name}" for option, name in FILES.items()}


def assert_one_system(folder):
    """The written solution solves the written matrix for the written right-hand side."""
    matrix = loaded(PETSc.Mat, folder / "A.bin")
    load, solution = (loaded(PETSc.Vec, folder / name) for name in ("b.bin", "x.bin"))
    assert (matrix @ solution - load).norm() < 1e-7 * load.norm()
    return matrix


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_written_system_is_the_one_that_was_solved(tmp_path, solver):
    solve(posed_study("square", 6).problem, solver, **views(tmp_path))
    matrix = assert_one_system(tmp_path)
    assert matrix.isSymmetric(1e-12)
    assert np.abs(matrix.getDiagonal().array).max() == pytest.approx(1)


@pytest.mark.full
def test_a_deflated_system_is_written_whole(tmp_path):
    confined = Block(clamped=True, lame=1e6, storage=0).problem()
    solve(confined, "iterative", **views(tmp_path))
    assert_one_system(tmp_path)


@pytest.mark.full
def test_each_of_picards_problems_has_its_own_file_and_they_share_a_log(tmp_path):
    options = {f"solid_{name}": value for name, value in views(tmp_path).items()}
    problem, log = posed("stress-diffusion-square", 4).problem, tmp_path / "log.txt"
    _, steps = solved(problem, "iterative", ksp_converged_reason=f":{log}", **options)
    assert_one_system(tmp_path)
    assert len(log.read_text().splitlines()) == 2 * steps


@pytest.mark.full
def test_two_ranks_write_the_last_mesh_and_a_log_of_all(tmp_path):
    words = [word for name, value in views(tmp_path).items() for word in (f"-{name}", value)]
    words += ["-ksp_converged_reason", ":log.txt", "--solver", "iterative"]
    threefold("study", "biot-square", "--cells", "4,6", *words, ranks=2, cwd=tmp_path)
    two = assert_one_system(tmp_path)
    assert len((tmp_path / "log.txt").read_text().splitlines()) == 2
    solve(posed_study("square", 6).problem, "iterative", **views(tmp_path))
    assert two.norm() == pytest.approx(assert_one_system(tmp_path).norm(), rel=1e-10)


def test_what_cannot_be_written_is_refused_by_its_cause(tmp_path):
    square = posed_study("square", 6).problem
    with pytest.raises(InputError, match=r"-snes_monitor .*: there is no folder"):
        solve(square, snes_monitor=f":{tmp_path}/absent/log.txt")
    with pytest.raises(InputError, match="Schur complement is never assembled"):
        solve(square, "iterative", fieldsplit_flow_ksp_view_mat=f"binary:{tmp_path}/S.bin")
    solve(square, "iterative", fieldsplit_flow_ksp_view_pmat=f"binary:{tmp_path}/S.bin")
    assert loaded(PETSc.Mat, tmp_path / "S.bin").norm() > 0
