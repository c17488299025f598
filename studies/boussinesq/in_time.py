"""Boussinesq: a solution that changes in time, for --refine time.

The elements hold the solution exactly at each time, so all the error is that of the steps.
"""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import as_vector, cos, sin

from threefold.problems import box_mesh
from threefold.studies.boussinesq import BoussinesqStudy

STUDY = BoussinesqStudy(
    mesh=lambda cells: box_mesh([-1, -1], [1, 1], cells),
    cells=2,
    degree=2,
    velocity=lambda x, t: cos(2 * t) * as_vector([x[0] + x[1], -x[1]]),
    pressure=lambda x, t: sin(t) * x[0],
    temperature=lambda x, t: cos(3 * t) * (1 + x[0] - x[1]),
    buoyancy=[0, 1],
    end=1.0,
    step=0.05,
)
