"""Stress-assisted diffusion, Example 2: a singular displacement (Tables 6.4 and 6.5).

div sigma is not in L^r, so the error of the pseudostress grows, and depends on the quadrature.
"""

if __name__ == "__main__":
    from threefold.studies.cli.main import run_script

    run_script(__file__)

import firedrake as fd
from firedrake import as_vector, dot, exp, inner, sqrt
from ufl.core.expr import Expr

from threefold.studies.inputs.study import Study, Variant
from threefold.studies.stress_diffusion.examples import (
    PICTURES,
    Laws,
    Manufactured,
    extended,
    l_shape,
    length,
)
from threefold.studies.stress_diffusion.published import LSHAPE_DIFFERENCES, TABLE_6_4, TABLE_6_5


def displacement(x: Expr, lame: Expr) -> Expr:
    """Returns r^2/3 (sin theta, -cos theta), for the angle in all four quadrants."""
    return dot(x, x) ** (-1 / 6) * as_vector([x[1], -x[0]])


EXAMPLE = Manufactured(
    dimension=2,
    young=100,
    poisson=0.33,
    laws=Laws(
        body_force=lambda phi: as_vector([phi, phi * (1 - phi)]) / 40,
        source=lambda u: -length(u),
        diffusivity=lambda sigma: (1 + 0.1 / sqrt(1 + inner(sigma, sigma))) * fd.Identity(2),
    ),
    diffusivity="1 + 0.1/sqrt(1 + norm(pseudostress)^2)",
    displacement=displacement,
    concentration=lambda x: exp(x[1]) * (x[0] - 0.5) ** 3,
    singular=True,
)


def remark(variant: Variant) -> str | None:
    # div sigma grows as the distance to the power -4/3.
    if variant.parameters["exponent"] < 1.5:
        return None
    return (
        "The pseudostress does not converge, in the paper either: the exact one's divergence is "
        "not in L^r at the corner, so the true error is infinite."
    )


STUDY = Study(
    mesh=l_shape,
    pose=EXAMPLE.pose,
    size=extended([25, 30, 38, 44, 50, 59, 68]),
    levels=5,
    read_parameters=EXAMPLE.read_parameters,
    published=[*TABLE_6_4, *TABLE_6_5],
    differences=LSHAPE_DIFFERENCES,
    pictures=PICTURES,
    remark=remark,
)
