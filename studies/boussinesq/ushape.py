"""Boussinesq, Example 2: a non-convex domain, and a viscosity that varies (Table 2).

The domain as the paper prints it is not a U. This one is (-1, 1) x (-1, 0), less a notch.
"""

if __name__ == "__main__":
    from threefold.studies.cli.main import run_script

    run_script(__file__)

from firedrake import Identity, cos, exp, sin

from threefold.problems.mesh.netgen_meshes import polygon
from threefold.problems.mesh.refinement import barycentric
from threefold.studies.boussinesq.examples import PICTURES, Fluid, Manufactured, swirl
from threefold.studies.boussinesq.published import TABLE_2, USHAPE_DIFFERENCES
from threefold.studies.inputs.study import Study

CORNERS = [(-1, -1), (1, -1), (1, 0), (0.5, 0), (0.5, -0.5), (-0.5, -0.5), (-0.5, 0), (-1, 0)]

FLUID = Fluid(
    viscosity=("exp(-temperature)", lambda phi: exp(-phi)),
    conductivity=("exp(x + y)", lambda x: exp(x[0] + x[1]) * Identity(2)),
    buoyancy=[1, 0],
)
EXAMPLE = Manufactured(
    FLUID,
    velocity=swirl,
    pressure=lambda x: sin(x[0] * x[1]),
    temperature=lambda x: cos(x[0] * x[1]) + 1,
)

STUDY = Study(
    mesh=lambda level: barycentric(polygon(CORNERS, ["wall"] * 8, size=0.3, refine=level)),
    pose=EXAMPLE.pose,
    size=lambda level: level,
    levels=3,
    read_parameters=FLUID.read_parameters,
    structured=False,
    degree=1,
    published=[TABLE_2],
    differences=USHAPE_DIFFERENCES,
    pictures=PICTURES,
)
