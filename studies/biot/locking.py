"""Biot: both elements as lame grows and mobility falls. The paper's locks; afw does not.

The displacement's divergence falls as 1 / lame, so the stress stays bounded. Errors are in L2,
and the flux's is divided by the mobility.
"""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import as_vector, cos, pi, sin
from ufl.core.expr import Expr

from threefold.problems import box_mesh
from threefold.studies.biot import BiotStudy


def pressure(x: Expr) -> Expr:
    return sin(pi * x[0]) * sin(pi * x[1])


def displacement(x: Expr, lame: Expr, shear: Expr) -> Expr:
    swirl = as_vector([sin(pi * x[0]) * cos(pi * x[1]), -cos(pi * x[0]) * sin(pi * x[1])])
    swelling = as_vector([pressure(x), pressure(x)]) * shear / (lame + shear)
    return 0.1 * (swirl + swelling)


def remark(element: str) -> str | None:
    if element != "peers":
        return None
    return (
        "The paper's element locks where lame is large, or where storage and mobility are both "
        "small: some errors then stall or grow. --element afw does not lock."
    )


STUDY = BiotStudy(
    mesh=lambda cells: box_mesh([0, 0], [1, 1], cells),
    gamma=[1, 3],  # the sides through the origin
    displacement=displacement,
    pressure=pressure,
    biot=1.0,
    errors_in_l2=True,
    comparisons=[
        {},
        {"lame": 1e3},
        {"lame": 1e8, "storage": 0},
        {"storage": 0, "mobility": 1e-12},
        {"lame": 1e8, "storage": 0, "mobility": 1e-12},
    ],
    remark=remark,
)
