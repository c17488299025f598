"""Navier-Stokes/Darcy in 3D, which the paper proves but does not try: fluid over a porous bed.

Each fills half the unit cube. The multipliers have a mesh of their own, which is not nested.
"""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import MeshGeometry, as_vector, cos, curl, exp, pi, sin
from ufl.core.expr import Expr

from threefold.problems import InputError, box_mesh
from threefold.studies.navier_stokes_darcy import NavierStokesDarcyStudy


def mesh(cells: int) -> MeshGeometry:
    if cells % 2 or cells < 4:
        raise InputError(f"--cells: this study needs an even number of at least 4, not {cells}")
    return box_mesh([0, 0, 0], [1, 1, 1], cells)


def interface_mesh(cells: int) -> tuple[MeshGeometry, int]:
    """Returns a coarser mesh of the bed, and the tag of its top."""
    return box_mesh([0, 0, 0], [1, 0.5, 1], [cells // 2 + 1, 1, cells // 2 + 1]), 4


def velocity(x: Expr) -> Expr:
    """Returns a velocity that vanishes on the sides, and crosses and slips along the interface."""
    x, y, z = x
    bump = (sin(pi * x) * sin(pi * z)) ** 2
    return curl(as_vector([bump * cos(y), bump * y, bump * sin(2 * y)])) / 8


def viscosity(shear_rate: Expr) -> Expr:
    """2 + 1/(1 + shear_rate)"""
    return 2 + 1 / (1 + shear_rate)


STUDY = NavierStokesDarcyStudy(
    mesh=mesh,
    interface_mesh=interface_mesh,
    cells=lambda level: 4 * (level + 1),
    dimension=3,
    porous=lambda x: x[1] < 0.5,
    velocity=velocity,
    fluid_pressure=lambda x: sin(pi * x[0]) * x[1] * x[2],
    darcy_pressure=lambda x: cos(pi * x[0]) * exp(x[1] - 0.5) * (1 + x[2]),
    viscosity=viscosity,
    typical_viscosity=3,
    mobility=1,
)
