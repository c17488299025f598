from math import pi, sqrt

import firedrake as fd
import pytest

from support import study_of
from threefold.problems.fem.multiplier import CoarseMultiplier


def test_spectral_norm_of_an_eigenfunction():
    # Gamma has length 2. Its first mode has an L2 norm of 1 and the eigenvalue 1 + (pi / 2)^2.
    geometry = study_of("biot-square").mesh(32)
    multiplier = CoarseMultiplier(geometry.domain, geometry.gamma, geometry.multiplier_mesh, 2)
    norm = multiplier.error(fd.Function(multiplier.space), lambda x: fd.cos(pi / 2 * (x[0] + x[1])))
    assert norm == pytest.approx(sqrt(sqrt(1 + pi**2 / 4)), rel=1e-4)


def test_meshes_need_not_be_nested():
    # Away from the rim, the coarse basis sums to one at every node of Gamma, corners included.
    geometry = study_of("biot-cube").mesh(4)
    multiplier = CoarseMultiplier(geometry.domain, geometry.gamma, geometry.multiplier_mesh, 1)
    points = geometry.domain.mesh.coordinates.dat.data_ro
    inner = (points.min(axis=1) == 0) & (points.max(axis=1) < 2 / 3)
    sums = multiplier.prolongation.sum(axis=1)
    assert inner.sum() == 19
    assert sums[inner] == pytest.approx(1)
    assert not sums[points.min(axis=1) > 0].any()
