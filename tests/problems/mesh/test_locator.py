import numpy as np
import pytest
from scipy.spatial import Delaunay

from threefold.problems.mesh.locator import PointLocator


def graded_mesh(dimension):
    vertices = np.random.default_rng(0).random((150, dimension)) ** 3
    cells = Delaunay(vertices).simplices
    vertices[:, 0] *= 1000
    return vertices, cells


def points_in(vertices, cells):
    weights = 0.01 + np.random.default_rng(1).dirichlet(np.ones(cells.shape[1]), len(cells))
    weights /= weights.sum(axis=1, keepdims=True)
    return np.einsum("cv,cvx->cx", weights, vertices[cells]), weights


@pytest.mark.parametrize("dimension", [2, 3])
def test_points_are_found_in_a_stretched_and_graded_mesh_with_holes(dimension):
    vertices, cells = graded_mesh(dimension)
    cells = cells[np.arange(len(cells)) % 3 > 0]
    points, weights = points_in(vertices, cells)
    locator = PointLocator(vertices, cells)
    found = locator.cells_at(points)
    assert found.tolist() == list(range(len(cells)))
    assert locator.barycentric(points, found) == pytest.approx(weights, abs=1e-7)


@pytest.mark.parametrize("dimension", [2, 3])
def test_candidates_include_every_cell_within_the_margin(dimension):
    vertices, cells = graded_mesh(dimension)
    locator, points = PointLocator(vertices, cells), np.vstack([vertices[:20], -vertices[:20]])
    point, cell = np.indices((len(points), len(cells))).reshape(2, -1)
    within = locator.barycentric(points[point], cell).min(axis=1) >= -0.25
    found = set(zip(*locator.candidates(points, margin=0.25), strict=True))
    assert found >= set(zip(point[within], cell[within], strict=True))


def test_a_point_outside_gets_the_cell_beside_it():
    square = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    locator = PointLocator(square, np.array([[0, 1, 2], [0, 2, 3]]))
    assert locator.cells_at(np.array([[1.01, 0.9], [0.9, 1.01], [9, 0]])).tolist() == [0, 1, 0]


def test_a_long_side_keeps_its_points_at_a_corner_with_many_short_ones():
    vertices = np.array([[10.0, 0], *([0, y] for y in np.linspace(0, 1, 31))])
    locator = PointLocator(vertices, np.column_stack([np.arange(31), np.arange(1, 32)]))
    points = np.array([[0.1, 0], [0.1, 0.01], [0, 0.05], [10.5, 0]])
    cells = locator.cells_at(points)
    assert cells.tolist() == [0, 0, 2, 0]
    along = locator.clamped_barycentric(points, cells)[:, 1]
    assert along == pytest.approx([0.99, 0.99, 0.5, 0])


def test_points_are_found_on_a_closed_surface():
    vertices = np.random.default_rng(0).normal(size=(200, 3))
    cells = Delaunay(vertices).convex_hull
    found = PointLocator(vertices, cells).cells_at(points_in(vertices, cells)[0])
    assert found.tolist() == list(range(len(cells)))


@pytest.mark.parametrize("corners", [3, 4])
def test_there_may_be_no_cells_or_no_points(corners):
    vertices, cells = np.eye(4, 3), np.arange(corners)[None]
    for own, points in ((cells[:0], vertices), (cells, vertices[:0]), (cells[:0], vertices[:0])):
        locator = PointLocator(vertices, own)
        point, cell = locator.candidates(points)
        assert locator.barycentric(points[point], cell).shape == (0, corners)
        assert locator.cells_at(points).tolist() == [-1] * len(points)
