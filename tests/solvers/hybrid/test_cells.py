import firedrake as fd
import numpy as np
import pytest

from threefold.solvers.algebra.cell_matrices import CellTensors
from threefold.solvers.algebra.dofs import cell_dofs
from threefold.solvers.hybrid.cell_factors import CellFactors


def test_cell_tensors_add_up_to_firedrakes_matrix():
    mesh = fd.UnitSquareMesh(3, 2)
    space = fd.VectorFunctionSpace(mesh, "RT", 1)
    weight = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    weight.dat.data[:] = np.arange(12)
    product = fd.inner(fd.TrialFunction(space), fd.TestFunction(space))
    form = weight * product * fd.dx + fd.Constant(3) * product * fd.ds
    summed = np.zeros((space.dim(), space.dim()))
    for cells, matrices in CellTensors(form, batch=5):
        dofs = cell_dofs(space)[cells]
        np.add.at(summed, (dofs[:, :, None], dofs[:, None]), matrices)
    assert summed == pytest.approx(fd.assemble(form, mat_type="aij").M.values)


@pytest.mark.parametrize("columns", [1, 7])
def test_factors_pivot_whatever_the_units(columns):
    random = np.random.default_rng(0)
    matrices = random.normal(size=(20, 9, 9))
    matrices[:, 5:, 5:] = 0
    units = np.repeat([1e-12, 1e9], [5, 4])
    solutions = random.normal(size=(20, 8, columns))
    loads = units[:8, None] * (matrices[:, :8, :8] @ solutions)
    factors = CellFactors(
        units[:, None] * matrices * units, np.arange(8), np.repeat([0, 5], [5, 3])
    )
    assert units[:8, None] * factors.solve_in_place(loads) == pytest.approx(solutions, abs=1e-9)
