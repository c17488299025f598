"""An error that only one rank has ends the job with its message, where it could hang."""

import pytest

from support import results
from tiny_runs import on_ranks, tiny

full = pytest.mark.full
ON_RANK_ONE = """
from firedrake.petsc import PETSc
from threefold.problems import InputError
from threefold.problems.support import rank_errors
from threefold.solvers.linear import convergence, krylov
from threefold.studies.runs import run
from threefold.studies.results import paraview
tiny_runs.skip_pictures()
rank_errors._PATIENCE = 0.5
def fail(*_):
    {}
if rank == 1:
    {} = fail
"""
IN_SET_UP, IN_OUTPUT = "krylov.Krylov._set_up", "paraview.write_fields"
IN_ITERATION = "convergence.EveryFieldConverged.__call__"
NO_SUCH_TYPE = "PETSc.PC().create(PETSc.COMM_SELF).setType('absent')"


@pytest.mark.parametrize(
    ("error", "place", "message"),
    [
        ("raise PETSc.Error(55)", IN_SET_UP, "rank 1: out of memory"),
        pytest.param(NO_SUCH_TYPE, IN_ITERATION, "rank 1: PETSc refused", marks=full),
        pytest.param("bytearray(2**60)", IN_ITERATION, "out of memory", marks=full),
        pytest.param(NO_SUCH_TYPE, IN_OUTPUT, "requested PC type absent", marks=full),
        pytest.param("raise InputError('here alone')", "run.Run.begin", "here alone", marks=full),
    ],
)
def test_an_error_on_one_rank_ends_the_job(tmp_path, error, place, message):
    words = (*tiny("terzaghi"), "--output", tmp_path)
    code, messages = on_ranks(2, words, before=ON_RANK_ONE.format(error, place))
    assert code in (1, 2)  # and not the 124 of a job that hangs
    assert messages.count(message) == 1
    assert not (tmp_path / "results.json").exists() or not results(tmp_path)["complete"]


@pytest.mark.full
def test_an_error_on_both_ranks_is_reported_once_and_the_job_goes_on(tmp_path):
    def words(*settings):
        return *tiny("terzaghi", *settings), "--output", tmp_path

    absent = f"petsc.ksp_view=':{tmp_path}/absent/view.txt'"
    codes, messages = on_ranks(2, words("petsc.pc.type='absent'"), words(absent), words())
    assert codes == [2, 2, 0]
    assert messages.count("requested PC type absent") == messages.count("there is no folder") == 1
