"""Elasticity, Example 7.3: a square whose left side slides upwards (Figure 5).

The stress is not square integrable at the two corners, so the estimator does not converge.
"""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from threefold.problems import box_mesh
from threefold.studies.elasticity import ElasticityStudy

STUDY = ElasticityStudy(
    mesh=lambda cells: box_mesh([0, 0], [1, 1], cells, diagonal="crossed"),
    levels=5,
    boundary_values={1: [0, 1]},
    paper="Example 7.3",
    remark=lambda: (
        "The estimator does not converge, because the stress is not square integrable at the two "
        "corners where the given displacement jumps."
    ),
)
