import numpy as np
import pytest

from threefold.problems.mesh.domain import box
from threefold.problems.mesh.refinement import barycentric, refined, region


def areas(domain):
    return {name: domain.facets.areas[mask].sum() for name, mask in domain.outer_boundaries.items()}


@pytest.mark.parametrize("dimension", [2, 3])
def test_refinement_keeps_the_shape_and_the_names(dimension):
    domain = box([-3] * dimension, [-1] * dimension, [2] * dimension)
    split = barycentric(domain)
    adapted = refined(domain, np.arange(len(domain.corners)) == 0)
    assert len(split.corners) == (dimension + 1) * len(domain.corners)
    assert len(domain.corners) + 2**dimension - 1 <= len(adapted.corners)
    for each in (split, adapted):
        assert each.bounds == pytest.approx(domain.bounds)
        assert areas(each) == pytest.approx(areas(domain))
        # A hanging node would add to the boundary.
        assert each.facets.areas.sum() == pytest.approx(domain.facets.areas.sum())


def test_region_names_its_new_boundary():
    domain = box([0, 0], [2, 1], [4, 2])
    left = region(domain, domain.corners.mean(axis=1)[:, 0] < 0.5, "cut", name="left")
    assert areas(left) == pytest.approx({"xmin": 1, "ymin": 0.5, "ymax": 0.5, "cut": 1})
