"""Biot: a cylinder, solved on its section, as lame grows and mobility falls.

The displacement's divergence falls as 1 / lame, so the stress stays bounded. Errors are in L2 of
the whole cylinder, with the hoop entries, and the flux's is divided by the mobility.
"""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import as_vector, cos, pi, sin
from ufl.core.expr import Expr

from threefold.problems import box_mesh
from threefold.studies.biot import BiotStudy


def pressure(x: Expr) -> Expr:
    return cos(pi * x[0]) * sin(pi * x[1])


def displacement(x: Expr, lame: Expr, shear: Expr) -> Expr:
    r, z = x
    stream = cos(r**2) * sin(pi * z)
    swirl = as_vector([-r * stream.dx(1), 2 * stream + r * stream.dx(0)])
    swelling = as_vector([r * pressure(x), pressure(x)]) * shear / (lame + shear)
    return 0.1 * (swirl + swelling)


STUDY = BiotStudy(
    mesh=lambda cells: box_mesh([0, 0], [1, 1], cells),
    axisymmetric=True,
    degree=1,
    gamma=[3],  # the base
    displacement=displacement,
    pressure=pressure,
    biot=1.0,
    errors_in_l2=True,
    comparisons=[{}, {"lame": 1e8, "storage": 0}, {"lame": 1e8, "storage": 0, "mobility": 1e-12}],
)
