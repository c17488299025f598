"""Stress-assisted diffusion, Example 1: a smooth solution (Tables 6.2 and 6.3)."""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import Identity, as_vector, cos, inner, pi, sin, sqrt
from ufl.core.expr import Expr

from threefold.problems import box_mesh
from threefold.studies.stress_diffusion import StressDiffusionStudy

STIFF = 4  # a shear modulus just above that of young = 10, which is known to converge cleanly


def displacement(x: Expr, lame: Expr) -> Expr:
    x, y = x
    waves = as_vector([sin(pi * x) * cos(pi * y), cos(pi * x) * sin(pi * y)])
    return waves / 20 + as_vector([x**2, y**2]) / (2 * lame)


def length(vector: Expr) -> Expr:
    """Returns a vector's length, smoothed so that Newton's method has a derivative at zero."""
    return sqrt(inner(vector, vector) + 1e-30)


def diffusivity(pseudostress: Expr) -> Expr:
    """I + pseudostress^2/10"""
    return Identity(2) + pseudostress * pseudostress / 10


def remark(degree: int, shear: float, diffusivity: object) -> str | None:
    # The diffusivity is text unless --set has made it a constant.
    if degree > 0 or not isinstance(diffusivity, str) or shear < STIFF:
        return None
    return (
        "The concentration converges erratically, and its rate can be negative: with k = 0 and a "
        "stiff solid, the discrete pseudostress makes the diffusivity indefinite. With --set "
        "young=10 its rate is 1."
    )


STUDY = StressDiffusionStudy(
    mesh=lambda cells: box_mesh([0, 0], [1, 1], cells, diagonal="crossed"),
    cells=[30, 37, 46, 54, 61, 72, 82],
    levels=5,
    displacement=displacement,
    concentration=lambda x: x[0] * x[1] * (x[0] - 1) * (x[1] - 1),
    young=1e3,
    poisson=0.4,
    body_force=lambda concentration: as_vector([cos(concentration) ** 2, -sin(concentration)]) / 10,
    source=lambda displacement: (1 + 1 / (1 + length(displacement))) / 10,
    diffusivity=diffusivity,
    remark=remark,
    paper="Example 1",
)
