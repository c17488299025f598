"""Navier-Stokes/Darcy in 3D, which the paper proves but does not try: fluid over a porous bed.

Each fills half the unit cube. The multipliers have a mesh of their own, which is not nested.
"""

if __name__ == "__main__":
    from threefold.studies.cli.main import run_script

    run_script(__file__)

from dataclasses import replace

from firedrake import as_vector, cos, curl, exp, pi, sin
from ufl.core.expr import Expr

from threefold.problems.fem.multiplier import surface_of
from threefold.problems.mesh.domain import box
from threefold.problems.navier_stokes_darcy.interface import Subdomains, subdomains
from threefold.problems.support.errors import InputError
from threefold.studies.inputs.study import Study
from threefold.studies.navier_stokes_darcy.examples import PICTURES, Manufactured


def mesh(cells: int) -> Subdomains:
    if cells % 2 or cells < 4:
        raise InputError(f"--cells: this study needs an even number of at least 4, not {cells}")
    domain, coarse = box([0] * 3, [1] * 3, [cells] * 3), cells // 2 + 1
    interface = surface_of(box([0] * 3, [1, 0.5, 1], [coarse, 1, coarse]), ["ymax"])
    return subdomains(
        domain, domain.corners.mean(axis=1)[:, 1] < 0.5, replace(interface, size=2**0.5 / coarse)
    )


def velocity(point: Expr) -> Expr:
    """Returns a velocity that vanishes on the sides, and crosses and slips along the interface."""
    x, y, z = point
    bump = (sin(pi * x) * sin(pi * z)) ** 2
    return curl(as_vector([bump * cos(y), bump * y, bump * sin(2 * y)])) / 8


EXAMPLE = Manufactured(
    dimension=3,
    mobility=1,
    velocity=velocity,
    fluid_pressure=lambda x: sin(pi * x[0]) * x[1] * x[2],
    darcy_pressure=lambda x: cos(pi * x[0]) * exp(x[1] - 0.5) * (1 + x[2]),
)

STUDY = Study(
    mesh=mesh,
    pose=EXAMPLE.pose,
    size=lambda level: 4 * (level + 1),
    levels=4,
    read_parameters=EXAMPLE.read_parameters,
    pictures=PICTURES,
)
