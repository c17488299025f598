"""Biot, Example 2: a smooth solution on a non-convex domain (Tables 6.3 and 6.4).

The paper gives its domain only as a picture. This one has a re-entrant corner on Gamma, and
Sigma along y = 0 and y = 2x, so that the pressure vanishes at Gamma's ends, as phi must.
"""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import as_vector, cos, exp, pi, sin
from ufl.core.expr import Expr

from threefold.problems import polygon_mesh
from threefold.studies.biot import BiotStudy

CORNERS = [(0, 0), (0.8, 0), (0.8, 0.3), (0.45, 0.3), (0.45, 0.9)]


def displacement(x: Expr) -> Expr:
    return 0.05 * as_vector([cos(1.5 * pi * (x[0] + x[1])), sin(1.5 * pi * (x[0] - x[1]))])


def mobility(x: Expr) -> Expr:
    """exp(x*y)"""
    return exp(x[0] * x[1])


STUDY = BiotStudy(
    # Netgen's mesh, halved once more for the bulk than for the multiplier.
    mesh=lambda level: polygon_mesh(CORNERS, size=0.21, refine=level + 1),
    multiplier_mesh=lambda level: polygon_mesh(CORNERS, size=0.21, refine=level),
    cells=None,
    levels=5,
    gamma=[2, 3, 4],
    displacement=displacement,
    pressure=lambda x: (x[1] - 2 * x[0]) ** 2 * x[1] * cos(pi * x[0] * x[1]),
    mobility=mobility,
    paper="Example 2",
)
