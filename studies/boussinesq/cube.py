"""Boussinesq in 3D, which the paper proves but does not try: a smooth solution, with k = 2."""

if __name__ == "__main__":
    from threefold.studies.cli.main import run_script

    run_script(__file__)

from firedrake import as_tensor, as_vector, cos, dot, exp, pi, sin
from ufl.core.expr import Expr

from threefold.problems.mesh.domain import box
from threefold.problems.mesh.refinement import barycentric
from threefold.studies.boussinesq.examples import PICTURES, Fluid, Manufactured
from threefold.studies.inputs.study import Study


def velocity(point: Expr) -> Expr:
    x, y, z = 2 * point
    return as_vector([sin(y + z), sin(z - x), cos(x + y)])


FLUID = Fluid(
    viscosity=("exp(-temperature)", lambda phi: exp(-phi)),
    conductivity=(
        "[[1 + x, y/10, 0], [0, 1 + y, z/10], [x/10, 0, 1 + z]]",
        lambda x: as_tensor(
            [[1 + x[0], x[1] / 10, 0], [0, 1 + x[1], x[2] / 10], [x[0] / 10, 0, 1 + x[2]]]
        ),
    ),
    buoyancy=[0, 0, 1],
)
EXAMPLE = Manufactured(
    FLUID,
    velocity,
    pressure=lambda x: cos(pi * x[0]) * (x[1] + x[2]) / 4,
    temperature=lambda x: exp(-dot(x, x) / 2),
)

STUDY = Study(
    mesh=lambda cells: barycentric(box([0] * 3, [1] * 3, [cells] * 3)),
    pose=EXAMPLE.pose,
    size=lambda level: 2**level,
    levels=2,
    read_parameters=FLUID.read_parameters,
    degree=2,
    pictures=PICTURES,
)
