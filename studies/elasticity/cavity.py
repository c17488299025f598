"""Elasticity, Example 7.3: a square whose left side slides upwards (Figure 5).

The stress is not square integrable at the two corners, so the estimator does not converge.
"""

if __name__ == "__main__":
    from threefold.studies.cli.main import run_script

    run_script(__file__)

import firedrake as fd

from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.mesh.domain import Domain, box
from threefold.studies.elasticity.examples import PICTURES, posed, read_parameters
from threefold.studies.inputs.study import Posed, Study, Variant


def pose(domain: Domain, variant: Variant) -> Posed:
    lid = domain.facets_of(["xmin"])
    conditions = [Condition(lid, Given.TRACE, fd.Constant([0, 1])), Condition(~lid, Given.TRACE)]
    return posed(domain, variant, fd.Constant([0, 0]), conditions)


def remark(variant: Variant) -> str:
    return (
        "The estimator does not converge, because the stress is not square integrable at the two "
        "corners where the given displacement jumps."
    )


STUDY = Study(
    mesh=lambda cells: box([0, 0], [1, 1], [cells, cells], diagonal="crossed"),
    pose=pose,
    size=lambda level: 2 ** (level + 2),
    levels=5,
    read_parameters=read_parameters,
    from_paper=True,
    adaptable=True,
    pictures=PICTURES,
    remark=remark,
)
