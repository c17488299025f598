"""Elasticity in 3D, which the paper only claims: a smooth solution in the unit cube.

With --set conditions=mixed, the sides that are not through the origin are given the traction.
"""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import as_vector, cos, pi, sin
from ufl.core.expr import Expr

from threefold.problems import box_mesh
from threefold.studies.elasticity import ElasticityStudy


def displacement(x: Expr) -> Expr:
    x, y, z = 2 * x
    return as_vector(
        [sin(x) * cos(y) * cos(z), -2 * cos(x) * sin(y) * cos(z), cos(x) * cos(y) * sin(z)]
    )


STUDY = ElasticityStudy(
    mesh=lambda cells: box_mesh([0, 0, 0], [1, 1, 1], cells),
    cells=2,
    displacement=displacement,
    pressure=lambda x: cos(pi * x[0]) * (x[1] + x[2]),
    loaded={"dirichlet": [], "mixed": [2, 4, 6]},
)
