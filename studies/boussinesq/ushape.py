"""Boussinesq, Example 2: a non-convex domain, and a viscosity that varies (Table 2).

The domain as the paper prints it is not a U. This one is (-1, 1) x (-1, 0), less a notch.
"""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import Identity, as_vector, cos, exp, sin
from ufl.core.expr import Expr

from threefold.problems import polygon_mesh
from threefold.studies.boussinesq import BoussinesqStudy

CORNERS = [(-1, -1), (1, -1), (1, 0), (0.5, 0), (0.5, -0.5), (-0.5, -0.5), (-0.5, 0), (-1, 0)]


def velocity(x: Expr) -> Expr:
    x, y = x
    return 4 * (x**2 - 1) * (y**2 - 1) * as_vector([y * (x**2 - 1), -x * (y**2 - 1)])


def viscosity(temperature: Expr) -> Expr:
    """exp(-temperature)"""
    return exp(-temperature)


def conductivity(x: Expr) -> Expr:
    """exp(x + y)"""
    return exp(x[0] + x[1]) * Identity(2)


STUDY = BoussinesqStudy(
    mesh=lambda level: polygon_mesh(CORNERS, size=0.3, refine=level),
    cells=None,
    levels=3,
    degree=1,
    velocity=velocity,
    pressure=lambda x: sin(x[0] * x[1]),
    temperature=lambda x: cos(x[0] * x[1]) + 1,
    viscosity=viscosity,
    conductivity=conductivity,
    buoyancy=[1, 0],
    paper="Example 2",
)
