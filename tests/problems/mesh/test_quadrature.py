from itertools import permutations
from math import factorial, log, sqrt

import firedrake as fd
import pytest

from threefold.problems.mesh.geometry import Geometry
from threefold.problems.mesh.quadrature import norm_rule, singular_rule


@pytest.mark.parametrize(("degree", "rule"), [(3, 3), (6, 6), (7, norm_rule(3, 2))])
def test_rule_is_exact_and_treats_vertices_alike(degree, rule):
    mesh = fd.UnitTetrahedronMesh()
    x, y, z = fd.SpatialCoordinate(mesh)
    dx = Geometry(mesh).dx(rule)
    assert fd.assemble(x**degree * dx) == pytest.approx(factorial(degree) / factorial(degree + 3))
    weights = fd.Constant([0, 0, 0, 0])
    form = fd.exp(fd.dot(weights, fd.as_vector([1 - x - y - z, x, y, z]))) * dx
    values = []
    for order in permutations([0, 3, 6, 9]):
        weights.assign(order)
        values.append(fd.assemble(form))
    assert max(values) == pytest.approx(min(values), rel=1e-12)


def test_singular_rule_integrates_one_over_r():
    mesh = fd.UnitTriangleMesh()
    x = fd.SpatialCoordinate(mesh)
    integral = fd.assemble(fd.dot(x, x) ** -0.5 * Geometry(mesh).dx(singular_rule(0)))
    assert integral == pytest.approx(sqrt(2) * log(1 + sqrt(2)), rel=1e-6)
