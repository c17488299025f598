"""Elasticity, Example 7.1: a singular solution in a clamped triangle (Table 1)."""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

import firedrake as fd
from firedrake.mesh import plex_from_cell_list
from ufl.core.expr import Expr

from threefold.studies.elasticity import ElasticityStudy

POINTS = [(0, 0), (0.5, 0), (1, 0), (0.5, 0.5), (0, 1), (0, 0.5)]
CELLS = [(0, 1, 3), (1, 2, 3), (3, 4, 5), (0, 3, 5)]


def mesh(level: int) -> fd.MeshGeometry:
    """Returns four triangles round the middle of the long side, halved once for the first level."""
    plex = plex_from_cell_list(2, CELLS, POINTS, fd.COMM_WORLD)
    plex.distribute()
    plex.setRefinementUniform(True)
    for _ in range(level + 1):
        plex = plex.refine()
    return fd.Mesh(plex)


def displacement(x: Expr) -> Expr:
    x, y = x
    stream = 100 * (x * y * (1 - x - y)) ** 2 / (x**2 + y**2) ** 0.75
    return fd.as_vector([stream.dx(1), -stream.dx(0)])


STUDY = ElasticityStudy(
    mesh=mesh,
    cells=None,
    levels=6,
    displacement=displacement,
    pressure=lambda x: fd.dot(x, x) - 1 / 3,
    singular=True,
    clamped=True,
    paper="Example 7.1",
)
