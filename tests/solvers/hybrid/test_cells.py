import firedrake as fd
import numpy as np
import pytest

from threefold.solvers.algebra.cell_matrices import CellTensors
from threefold.solvers.algebra.dofs import cell_dofs
from threefold.solvers.hybrid.cell_factors import CellFactors, CellNumbering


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


def condensed_and_recovered(matrices, numbering, border, corner, rhs, on_interface):
    complements = np.zeros((len(matrices), *[on_interface.shape[1]] * 2))
    factors = CellFactors(numbering, matrices, border, corner, complements)
    indices, recovered = np.arange(rhs.size).reshape(rhs.shape), np.zeros(rhs.size)
    condensed = factors.forward(rhs.ravel(), indices)
    factors.backward(on_interface, indices, recovered)
    return complements, condensed, recovered.reshape(rhs.shape)


@pytest.mark.parametrize("shared_pivots", [True, False])
def test_cells_are_condensed_whatever_the_units_and_the_pivots(shared_pivots):
    random, cells, on_facets = np.random.default_rng(0), 21, np.array([3, 1])
    matrices, border = random.normal(size=(cells, 9, 9)), random.normal(size=(cells, 9, 2))
    matrices[:, 5:, 5:] = 0
    if not shared_pivots:
        matrices[:, :8, :8] = [np.eye(8)[random.permutation(8)] for _ in range(cells)]
    corner, rhs, y = (random.normal(size=(cells, *shape)) for shape in ([], [8], [5]))
    # The unknowns are 8 local ones, 2 traces, 1 that is kept, and 2 of the border.
    whole, of_form = np.zeros((cells, 13, 13)), np.r_[:8, 10]
    whole[:, of_form[:, None], of_form], whole[:, of_form, 11:] = matrices, border
    whole[:, 11:, of_form], whole[:, [11, 12], [11, 12]] = border.swapaxes(1, 2), corner[:, None]
    whole[:, on_facets, [8, 9]] = whole[:, [8, 9], on_facets] = 1
    (a, b), (c, d) = (np.split(rows, [8], axis=2) for rows in np.split(whole, [8], axis=1))
    solved = np.linalg.solve(a, np.concatenate([b, rhs[:, :, None]], axis=2))

    units = np.repeat([1e-12, 1e9], [5, 4])
    outer = np.r_[1 / units[on_facets], units[8], 1, 1]
    complements, condensed, recovered = condensed_and_recovered(
        units[:, None] * matrices * units,
        CellNumbering(np.arange(8), np.repeat([0, 5], [5, 3]), on_facets, np.array([8]), 2),
        units[:, None] * border,
        corner,
        units[:8] * rhs,
        y / outer,
    )
    assert complements / outer / outer[:, None] == pytest.approx(d - c @ solved[:, :, :5], abs=1e-8)
    assert condensed / outer == pytest.approx((c @ solved)[:, :, 5], abs=1e-8)
    expected = np.einsum("cij,cj->ci", solved, np.column_stack([-y, np.ones(cells)]))
    assert recovered * units[:8] == pytest.approx(expected, abs=1e-8)
