"""What PETSc's integers cannot number is refused, where a cast would wrap round."""

import numpy as np
import pytest
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import csr_array

from support import posed_study, solve
from threefold.problems.support import parallel
from threefold.problems.support.errors import InputError
from tiny_runs import on_ranks, tiny


@pytest.mark.skipif(np.dtype(PETSc.IntType).itemsize > 4, reason="PETSc has 64-bit indices")
def test_a_column_past_32_bits_is_refused():
    row = csr_array(([1.0], ([0], [2**32 + 1])), shape=(1, 2**32 + 2))
    with pytest.raises(InputError, match=r"4,294,967,298 rows or columns .*64-bit-indices"):
        parallel.distributed(MPI.COMM_SELF, row, 2)


@pytest.mark.parametrize(
    ("solver", "largest", "cause"),
    [
        ("lu", 500, "550 unknowns are more .* use fewer cells"),
        ("direct", 1000, "nonzeros of a matrix on one rank .* use more ranks"),
    ],
)
def test_a_solver_refuses_what_it_cannot_number(monkeypatch, solver, largest, cause):
    monkeypatch.setattr(parallel, "_LARGEST_INDEX", largest)
    with pytest.raises(InputError, match=cause):
        solve(posed_study("square", 4).problem, solver)


@pytest.mark.full
def test_two_ranks_refuse_together(tmp_path):
    narrow = "from threefold.problems.support import parallel; parallel._LARGEST_INDEX = 4000"
    words = (*tiny("terzaghi", "mesh.cells=[4, 8]"), "--output", tmp_path)
    codes, messages = on_ranks(2, words, before=narrow)
    assert codes == [2]
    assert messages.count("on one rank are more than this PETSc can number") == 1
