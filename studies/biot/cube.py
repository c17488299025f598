"""Biot, Example 3: a smooth solution in the unit cube, with non-nested meshes (Table 6.5)."""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import as_vector, cos, exp, pi, sin
from ufl.core.expr import Expr

from threefold.problems import box_mesh
from threefold.studies.biot import BiotStudy


def displacement(x: Expr) -> Expr:
    x, y, z = x
    return 0.1 * as_vector(
        [
            sin(x) * cos(y) * cos(z) + x**2 / 2,
            -2 * cos(x) * sin(y) * cos(z) + y**2 / 2,
            cos(x) * cos(y) * sin(z) + z**2 / 2,
        ]
    )


def mobility(x: Expr) -> Expr:
    """exp(-x*y*z)"""
    return exp(-x[0] * x[1] * x[2])


STUDY = BiotStudy(
    mesh=lambda cells: box_mesh([0, 0, 0], [1, 1, 1], cells),
    multiplier_mesh=lambda cells: box_mesh([0, 0, 0], [1, 1, 1], cells // 2 + 1),
    cells=2,
    levels=4,
    gamma=[1, 3, 5],  # the sides through the origin
    displacement=displacement,
    pressure=lambda x: sin(pi * x[0]) * sin(pi * x[1]) * sin(pi * x[2]),
    mobility=mobility,
    paper="Example 3",
)
