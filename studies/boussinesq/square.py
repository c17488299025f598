"""Boussinesq, Example 1: a smooth solution with a tensor conductivity (Table 1)."""

if __name__ == "__main__":
    from threefold.studies.cli.main import run_script

    run_script(__file__)

from firedrake import Constant, as_tensor, dot, exp

from threefold.problems.mesh.domain import box
from threefold.problems.mesh.refinement import barycentric
from threefold.studies.boussinesq.examples import PICTURES, Fluid, Manufactured, swirl
from threefold.studies.boussinesq.published import SQUARE_DIFFERENCES, TABLE_1
from threefold.studies.inputs.study import Study

FLUID = Fluid(
    viscosity=(1.0, lambda phi: Constant(1.0)),
    conductivity=(
        "[[exp(-x), x/10], [y/10, exp(-y)]]",
        lambda x: as_tensor([[exp(-x[0]), x[0] / 10], [x[1] / 10, exp(-x[1])]]),
    ),
    buoyancy=[0, -1],
)
EXAMPLE = Manufactured(
    FLUID,
    velocity=swirl,
    pressure=lambda x: (x[0] - 0.5) * (x[1] - 0.5) - 0.25,
    temperature=lambda x: exp(-dot(x, x)) - 0.5,
)

STUDY = Study(
    mesh=lambda cells: barycentric(box([-1, -1], [1, 1], [cells, cells], diagonal="crossed")),
    pose=EXAMPLE.pose,
    size=lambda level: 2 ** (level + 2),
    levels=4,
    read_parameters=FLUID.read_parameters,
    degree=1,
    published=[TABLE_1],
    differences=SQUARE_DIFFERENCES,
    pictures=PICTURES,
)
