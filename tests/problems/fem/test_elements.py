"""What the conditions and the hybridisation assume of FIAT's bases."""

from itertools import product

import FIAT
import firedrake as fd
import numpy as np
import pytest

from threefold.problems.mesh.facets import facet_dofs

MESHES = {2: fd.UnitTriangleMesh, 3: fd.UnitTetrahedronMesh}
pytestmark = pytest.mark.parametrize("dimension", MESHES)


def mean_products(values, rule):
    return values * rule.get_weights() @ values.T / rule.get_weights().sum()


@pytest.mark.parametrize(
    ("family", "degree"), [*product(["RT", "BDM"], [1, 2, 3, 4]), ("BDFM", 2), ("BDFM", 3)]
)
def test_normal_components_are_orthogonal_and_the_first_is_constant(dimension, family, degree):
    space = fd.FunctionSpace(MESHES[dimension](), family, degree)
    element = space.finat_element.fiat_equivalent
    rule = FIAT.create_quadrature(FIAT.ufc_simplex(dimension - 1), 2 * degree)
    on_facet = np.column_stack([1 - rule.get_points().sum(axis=1), rule.get_points()])
    normals = np.vstack([np.ones(dimension), -np.eye(dimension)])
    for opposite, nodes in enumerate(facet_dofs(space)):
        (basis,) = element.tabulate(0, np.insert(on_facet, opposite, 0, axis=1)[:, 1:]).values()
        normal = np.einsum("nxq,x->nq", basis, normals[opposite])
        assert np.delete(normal, nodes, axis=0) == pytest.approx(0, abs=1e-10)
        assert normal[nodes[0]] == pytest.approx(normal[nodes[0], 0])
        mass = mean_products(normal[nodes], rule)
        assert mass / np.diag(mass) == pytest.approx(np.eye(len(nodes)), abs=1e-10)


@pytest.mark.parametrize("degree", [0, 1, 2, 3])
def test_stiff_modes_basis_is_orthonormal_and_starts_with_one(dimension, degree):
    space = fd.FunctionSpace(MESHES[dimension](), "DG", degree, variant="integral")
    rule = FIAT.create_quadrature(FIAT.ufc_simplex(dimension), 2 * degree)
    (basis,) = space.finat_element.fiat_equivalent.tabulate(0, rule.get_points()).values()
    assert basis[0] == pytest.approx(1)
    assert mean_products(basis, rule) == pytest.approx(np.eye(len(basis)), abs=1e-10)
