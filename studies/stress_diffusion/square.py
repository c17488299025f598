"""Stress-assisted diffusion, Example 1: a smooth solution (Tables 6.2 and 6.3)."""

if __name__ == "__main__":
    from threefold.studies.cli.main import run_script

    run_script(__file__)

from firedrake import as_vector, cos, pi, sin
from ufl.core.expr import Expr

from threefold.problems.mesh.domain import box
from threefold.studies.inputs.study import Study, Variant
from threefold.studies.stress_diffusion.examples import (
    PICTURES,
    Laws,
    Manufactured,
    extended,
    length,
    quadratic_diffusivity,
)
from threefold.studies.stress_diffusion.published import SQUARE_DIFFERENCES, TABLE_6_2, TABLE_6_3

_STIFF = 4  # a shear modulus just above that of young = 10, which is known to converge cleanly


def displacement(point: Expr, lame: Expr) -> Expr:
    x, y = point
    waves = as_vector([sin(pi * x) * cos(pi * y), cos(pi * x) * sin(pi * y)])
    return waves / 20 + as_vector([x**2, y**2]) / (2 * lame)


EXAMPLE = Manufactured(
    dimension=2,
    young=1e3,
    poisson=0.4,
    laws=Laws(
        body_force=lambda phi: as_vector([cos(phi) ** 2, -sin(phi)]) / 10,
        source=lambda u: (1 + 1 / (1 + length(u))) / 10,
        diffusivity=quadratic_diffusivity,
    ),
    diffusivity="I + pseudostress^2/10",
    displacement=displacement,
    concentration=lambda x: x[0] * x[1] * (x[0] - 1) * (x[1] - 1),
)


def remark(variant: Variant) -> str | None:
    own_law = variant.parameters["diffusivity"] == EXAMPLE.diffusivity
    if variant.degree > 0 or not own_law or variant.parameters["shear"] < _STIFF:
        return None
    return (
        "The concentration converges erratically, and its rate can be negative: with k = 0 and a "
        "stiff solid, the discrete pseudostress makes the diffusivity indefinite. With --set "
        "young=10 its rate is 1."
    )


STUDY = Study(
    mesh=lambda cells: box([0, 0], [1, 1], [cells, cells], diagonal="crossed"),
    pose=EXAMPLE.pose,
    size=extended([30, 37, 46, 54, 61, 72, 82]),
    levels=5,
    read_parameters=EXAMPLE.read_parameters,
    published=[*TABLE_6_2, *TABLE_6_3],
    differences=SQUARE_DIFFERENCES,
    pictures=PICTURES,
    remark=remark,
)
