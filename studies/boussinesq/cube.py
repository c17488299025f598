"""Boussinesq in 3D, which the paper proves but does not try: a smooth solution, with k = 2."""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import as_tensor, as_vector, cos, dot, exp, pi, sin
from ufl.core.expr import Expr

from threefold.problems import box_mesh
from threefold.studies.boussinesq import BoussinesqStudy


def velocity(x: Expr) -> Expr:
    x, y, z = 2 * x
    return as_vector([sin(y + z), sin(z - x), cos(x + y)])


def viscosity(temperature: Expr) -> Expr:
    """exp(-temperature)"""
    return exp(-temperature)


def conductivity(x: Expr) -> Expr:
    """[[1 + x, y/10, 0], [0, 1 + y, z/10], [x/10, 0, 1 + z]]"""
    x, y, z = x
    return as_tensor([[1 + x, y / 10, 0], [0, 1 + y, z / 10], [x / 10, 0, 1 + z]])


STUDY = BoussinesqStudy(
    mesh=lambda cells: box_mesh([0, 0, 0], [1, 1, 1], cells),
    cells=1,
    levels=2,
    degree=2,
    velocity=velocity,
    pressure=lambda x: cos(pi * x[0]) * (x[1] + x[2]) / 4,
    temperature=lambda x: exp(-dot(x, x) / 2),
    viscosity=viscosity,
    conductivity=conductivity,
    buoyancy=[0, 0, 1],
)
