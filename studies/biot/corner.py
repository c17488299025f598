"""Biot: a pressure that is singular at a re-entrant corner, for --adaptive."""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import MeshGeometry, as_vector, atan2, cos, dot, sin
from ufl.core.expr import Expr

from threefold.problems import box_mesh
from threefold.studies.biot import BiotStudy


def l_shape(cells: int) -> MeshGeometry:
    """Meshes (-1, 1)^2 less its first quadrant, with `cells` per unit of length."""
    return box_mesh([-1, -1], [1, 1], 2 * cells, without=lambda x: (x[0] > 0) & (x[1] > 0))


def pressure(x: Expr) -> Expr:
    """It is zero on the corner's sides, and at the ends of Gamma, as the multiplier is."""
    angle = atan2(x[0] - x[1], -x[0] - x[1])
    return dot(x, x) ** (1 / 3) * cos(2 * angle / 3) * (1 + x[0] * x[1])


STUDY = BiotStudy(
    mesh=l_shape,
    cells=2,
    degree=1,
    gamma=[1, 3],
    displacement=lambda x: 0.05 * as_vector([sin(x[1]), cos(x[0] + x[1])]),
    pressure=pressure,
)
