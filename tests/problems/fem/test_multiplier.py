from math import pi, sqrt

import firedrake as fd
import pytest

from threefold.problems.fem.multiplier import CoarseMultiplier
from threefold.studies.biot.examples import unit_box


def test_spectral_norm_of_an_eigenfunction():
    # Gamma has length 2. Its first mode has an L2 norm of 1 and the eigenvalue 1 + (pi / 2)^2.
    geometry = unit_box(2, 32, 16)
    multiplier = CoarseMultiplier(geometry.domain, geometry.gamma, geometry.multiplier_mesh, 2)
    norm = multiplier.error(fd.Function(multiplier.space), lambda x: fd.cos(pi / 2 * (x[0] + x[1])))
    assert norm == pytest.approx(sqrt(sqrt(1 + pi**2 / 4)), rel=1e-4)


def test_meshes_need_not_be_nested():
    # Away from the rim, the coarse basis sums to one at every node of Gamma, corners included.
    geometry = unit_box(3, 4, 3)
    multiplier = CoarseMultiplier(geometry.domain, geometry.gamma, geometry.multiplier_mesh, 1)
    points = geometry.domain.mesh.coordinates.dat.data_ro
    inner = (points.min(axis=1) == 0) & (points.max(axis=1) < 2 / 3)
    sums = multiplier.prolongation.sum(axis=1)
    assert inner.sum() == 19
    assert sums[inner] == pytest.approx(1)
    assert not sums[points.min(axis=1) > 0].any()
