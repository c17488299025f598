"""Boussinesq, Example 1: a smooth solution with a tensor conductivity (Table 1)."""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import as_tensor, as_vector, dot, exp
from ufl.core.expr import Expr

from threefold.problems import box_mesh
from threefold.studies.boussinesq import BoussinesqStudy


def velocity(x: Expr) -> Expr:
    x, y = x
    return 4 * (x**2 - 1) * (y**2 - 1) * as_vector([y * (x**2 - 1), -x * (y**2 - 1)])


def conductivity(x: Expr) -> Expr:
    """[[exp(-x), x/10], [y/10, exp(-y)]]"""
    return as_tensor([[exp(-x[0]), x[0] / 10], [x[1] / 10, exp(-x[1])]])


STUDY = BoussinesqStudy(
    mesh=lambda cells: box_mesh([-1, -1], [1, 1], cells, diagonal="crossed"),
    degree=1,
    velocity=velocity,
    pressure=lambda x: (x[0] - 0.5) * (x[1] - 0.5) - 0.25,
    temperature=lambda x: exp(-dot(x, x)) - 0.5,
    conductivity=conductivity,
    buoyancy=[0, -1],
    paper="Example 1",
)
