"""Navier-Stokes/Darcy: seepage that is singular at a re-entrant corner, for --adaptive."""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import MeshGeometry, as_vector, atan2, dot, sin
from ufl.core.expr import Expr

from threefold.problems import box_mesh
from threefold.studies.navier_stokes_darcy import NavierStokesDarcyStudy


def l_shape(cells: int) -> MeshGeometry:
    """Meshes (-1, 1)^2 less its first quadrant, with `cells` per unit of length."""
    return box_mesh([-1, -1], [1, 1], 2 * cells, without=lambda x: (x[0] > 0) & (x[1] > 0))


def velocity(x: Expr) -> Expr:
    x, y = x
    return (1 - x**2) * as_vector([1 - x**2, 4 * x * y]) / 100


def darcy_pressure(x: Expr) -> Expr:
    """No fluid crosses the corner's sides."""
    return dot(x, x) ** (1 / 3) * sin(2 / 3 * atan2(x[0] - x[1], -x[0] - x[1]))


STUDY = NavierStokesDarcyStudy(
    mesh=l_shape,
    cells=2,
    degree=1,
    porous=lambda x: x[1] > -0.5,
    velocity=velocity,
    fluid_pressure=lambda x: x[0] * x[1],
    darcy_pressure=darcy_pressure,
)
