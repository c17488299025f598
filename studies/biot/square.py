"""Biot, Example 1: a smooth solution on the unit square (Tables 6.1 and 6.2)."""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import as_vector, cos, exp, pi, sin
from ufl.core.expr import Expr

from threefold.problems import box_mesh
from threefold.studies.biot import BiotStudy


def displacement(x: Expr) -> Expr:
    return 0.05 * as_vector([cos(1.5 * pi * (x[0] + x[1])), sin(1.5 * pi * (x[0] - x[1]))])


def mobility(x: Expr) -> Expr:
    """exp(x*y)"""
    return exp(x[0] * x[1])


STUDY = BiotStudy(
    # The paper's text swaps the two meshes; its counts of unknowns show that the bulk is finer.
    mesh=lambda cells: box_mesh([0, 0], [1, 1], cells),
    multiplier_mesh=lambda cells: box_mesh([0, 0], [1, 1], max(cells // 2, 1)),
    cells=lambda level: 2 ** (level + 1) + 2,
    levels=6,
    gamma=[1, 3],  # the sides through the origin
    displacement=displacement,
    pressure=lambda x: sin(pi * x[0]) * sin(pi * x[1]),
    mobility=mobility,
    paper="Example 1",
)
