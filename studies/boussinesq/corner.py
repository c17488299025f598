"""Boussinesq: a temperature that is singular at a re-entrant corner, for --adaptive."""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import MeshGeometry, as_vector, atan2, cos, dot, sin
from ufl.core.expr import Expr

from threefold.problems import box_mesh
from threefold.studies.boussinesq import BoussinesqStudy


def l_shape(cells: int) -> MeshGeometry:
    """Meshes (-1, 1)^2 less its first quadrant, with `cells` per unit of length."""
    return box_mesh([-1, -1], [1, 1], 2 * cells, without=lambda x: (x[0] > 0) & (x[1] > 0))


def temperature(x: Expr) -> Expr:
    return dot(x, x) ** (1 / 3) * cos(2 / 3 * atan2(x[0] - x[1], -x[0] - x[1]))


STUDY = BoussinesqStudy(
    mesh=l_shape,
    cells=2,
    degree=1,
    velocity=lambda x: as_vector([sin(x[1]), sin(x[0])]),
    pressure=lambda x: x[0] - x[1],
    temperature=temperature,
    buoyancy=[0, 1],
)
