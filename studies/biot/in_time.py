"""Biot: a solution that changes in time, for --refine time.

The elements hold the solution exactly at each time, so all the error is that of the steps.
"""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import as_vector, cos, sin

from threefold.problems import box_mesh
from threefold.studies.biot import BiotStudy

STUDY = BiotStudy(
    mesh=lambda cells: box_mesh([0, 0], [1, 1], cells),
    cells=2,
    degree=1,
    gamma=[1, 3],
    displacement=lambda x, t: sin(2 * t) * as_vector([x[0] + x[1], 2 * x[1]]),
    pressure=lambda x, t: cos(3 * t) * (1 + x[0] - x[1]),
    biot=1.0,
    end=1.0,
    step=0.05,
)
