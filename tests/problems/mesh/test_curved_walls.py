"""Refined walls stay on the circle, cylinder or sphere that their vertices lie on."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.spatial import Delaunay

from support import unstructured_box
from threefold.problems.mesh.curved_walls import bulges_of
from threefold.problems.mesh.domain import distribute
from threefold.problems.mesh.refinement import halved
from threefold.problems.mesh.triangulation import Triangulation


def hull_of(points):
    cells = Delaunay(points).simplices
    volumes = abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    return distribute(Triangulation(points, cells[volumes > 1e-9], {}, {}, {}, {}), MPI.COMM_WORLD)


def refined(domain, walls=lambda facets: np.ones(facets.count, dtype=bool), times=1):
    for _ in range(times):
        domain = bulges_of(domain, walls(domain.facets)).applied_to(halved(domain))
    return domain


def circle(angles):
    return np.column_stack([np.cos(angles), np.sin(angles)])


def test_uneven_polygon_goes_onto_its_circle():
    angles = np.linspace(0, 2 * np.pi, 19)[:-1] + 0.1 * np.sin(np.arange(18) * 2.3)
    fine = refined(hull_of(np.vstack([circle(angles), [0, 0]])), times=2)
    assert np.linalg.norm(fine.facets.vertices, axis=2) == pytest.approx(1, abs=1e-7)


def test_sector_keeps_its_straight_sides_and_its_corners():
    fine = refined(hull_of(np.vstack([circle(np.linspace(0, np.pi / 2, 5)), [0, 0]])), times=2)
    points = fine.facets.vertices.reshape(-1, 2)
    on_arc = abs(np.linalg.norm(points, axis=1) - 1) < 1e-7
    assert np.all(on_arc | (abs(points).min(axis=1) < 1e-14))
    assert len(np.unique(points[on_arc], axis=0)) == 17


@pytest.mark.parametrize("sides", [[2, 1], [2, 1, 1]])
def test_gentle_kink_between_flat_walls_stays_a_kink(sides):
    arrays = unstructured_box([1, *sides[1:]], 0.3)
    mirrored = np.vstack([arrays.points, arrays.points * [-1, *[1] * (len(sides) - 1)]])
    points, numbers = np.unique(mirrored.round(12) + 0, axis=0, return_inverse=True)
    cells = numbers.ravel()[np.vstack([arrays.cells, arrays.cells + len(arrays.points)])]
    points[:, 1] += 0.15 * abs(points[:, 0])
    domain = distribute(Triangulation(points, cells, {}, {}, {}, {}), MPI.COMM_WORLD)
    assert domain.facets.curved(domain.whole_boundary).any()
    assert not len(bulges_of(domain, domain.whole_boundary).offsets)


def test_sphere_stays_round():
    heights = np.linspace(-1, 1, 150)
    rings = circle(np.arange(150) * np.pi * (3 - np.sqrt(5))) * np.sqrt(1 - heights**2)[:, None]
    fine = refined(hull_of(np.vstack([np.column_stack([rings, heights]), [0, 0, 0]])))
    # The midpoints of the edges lay 0.01 inside it.
    assert np.linalg.norm(fine.facets.vertices, axis=2) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("layers", [1, 3])
def test_cylinder_keeps_its_lids_flat(layers):
    ring = np.vstack([circle(np.arange(20) * np.pi / 10), [0, 0]])
    levels = np.linspace(0, 0.4 * layers, layers + 1)
    points = np.array([[x, y, z] for z in levels for x, y in ring])
    # Each prism is cut from its lowest vertex, so that neighbours agree.
    prisms = [
        np.sort([k, (k + 1) % 20, 20]) + 21 * layer for k in range(20) for layer in range(layers)
    ]
    cells = [
        cell
        for a, b, c in prisms
        for cell in ([a, b, c, c + 21], [a, b, b + 21, c + 21], [a, a + 21, b + 21, c + 21])
    ]
    domain = distribute(Triangulation(points, np.array(cells), {}, {}, {}, {}), MPI.COMM_WORLD)
    facets = refined(domain, lambda facets: abs(facets.normals[:, 2]) < 0.5).facets
    wall = abs(facets.normals[:, 2]) < 0.5
    assert np.linalg.norm(facets.vertices[wall, :, :2], axis=2) == pytest.approx(1, abs=1e-6)
    assert abs(facets.normals[~wall, 2]) == pytest.approx(1, abs=1e-12)


def test_cells_that_are_too_flat_to_follow_a_hole_are_left_whole(caplog):
    inner = circle(np.arange(16) * np.pi / 8)
    k, ahead = np.arange(16), (np.arange(16) + 1) % 16
    cells = np.vstack(
        [np.column_stack(c) for c in ([k, ahead, k + 16], [ahead, ahead + 16, k + 16])]
    )
    arrays = Triangulation(np.vstack([inner, 1.01 * inner]), cells, {}, {}, {}, {})
    domain = distribute(arrays, MPI.COMM_WORLD)
    fine = refined(domain, lambda facets: np.sum(facets.normals * facets.centroids, axis=1) < 0)
    assert fine.cell_volumes.sum() == pytest.approx(domain.cell_volumes.sum())
    assert "too flat to follow a curved wall" in caplog.text
