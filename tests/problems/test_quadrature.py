from itertools import permutations
from math import factorial

import firedrake as fd
import pytest

from threefold.problems.quadrature import cell_measure


@pytest.mark.parametrize("degree", [3, 6])
def test_rule_is_exact_and_treats_vertices_alike(degree):
    mesh = fd.UnitTetrahedronMesh()
    x, y, z = fd.SpatialCoordinate(mesh)
    dx = cell_measure(mesh, degree)
    assert fd.assemble(x**degree * dx) == pytest.approx(factorial(degree) / factorial(degree + 3))
    weights = fd.Constant([0, 0, 0, 0])
    form = fd.exp(fd.dot(weights, fd.as_vector([1 - x - y - z, x, y, z]))) * dx
    values = []
    for order in permutations([0, 3, 6, 9]):
        weights.assign(order)
        values.append(fd.assemble(form))
    assert max(values) == pytest.approx(min(values), rel=1e-12)
