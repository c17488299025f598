"""Elasticity, Example 7.1: a singular solution in a clamped triangle (Table 1)."""

if __name__ == "__main__":
    from threefold.studies.cli.main import run_script

    run_script(__file__)

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from threefold.problems.mesh.domain import Domain, Triangulation, distribute
from threefold.studies.elasticity.examples import PICTURES, Manufactured
from threefold.studies.elasticity.published import (
    TABLE_1_ADAPTIVE,
    TABLE_1_UNIFORM,
    TRIANGLE_DIFFERENCES,
)
from threefold.studies.inputs.study import Study

POINTS = np.array([(0, 0), (0.5, 0), (1, 0), (0.5, 0.5), (0, 1), (0, 0.5)], dtype=float)
CELLS = np.array([(0, 1, 3), (1, 2, 3), (3, 4, 5), (0, 3, 5)])
EDGES = np.array([(side, (side + 1) % 6) for side in range(6)])


def mesh(level: int) -> Domain:
    """Returns four triangles round the middle of the long side, halved once for the first level."""
    arrays = Triangulation(POINTS, CELLS, {1: EDGES}, {}, {"wall": 1}, {})
    return distribute(arrays if fd.COMM_WORLD.rank == 0 else None, fd.COMM_WORLD, level + 1)


def displacement(point: Expr) -> Expr:
    x, y = point
    stream = 100 * (x * y * (1 - x - y)) ** 2 / (x**2 + y**2) ** 0.75
    return fd.as_vector([stream.dx(1), -stream.dx(0)])


EXAMPLE = Manufactured(
    displacement, lambda x, mu: fd.dot(x, x) - 1 / 3, singular=True, clamped=True
)

STUDY = Study(
    mesh=mesh,
    pose=EXAMPLE.pose,
    size=lambda level: level,
    levels=6,
    read_parameters=EXAMPLE.read_parameters,
    structured=False,
    published=[TABLE_1_UNIFORM, TABLE_1_ADAPTIVE],
    differences=TRIANGLE_DIFFERENCES,
    adaptable=True,
    inf_sup_example=True,
    pictures=PICTURES,
)
