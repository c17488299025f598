"""Stress-assisted diffusion, Example 2: a singular displacement (Tables 6.4 and 6.5).

div sigma is not in L^r, so the error of the pseudostress grows, and depends on the quadrature.
"""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import Identity, MeshGeometry, as_vector, dot, exp, inner, sqrt
from ufl.core.expr import Expr

from threefold.problems import box_mesh
from threefold.studies.stress_diffusion import StressDiffusionStudy


def l_shape(cells: int) -> MeshGeometry:
    """Meshes (-1, 1)^2 less its first quadrant, with `cells` per unit of length."""
    return box_mesh([-1, -1], [1, 1], 2 * cells, "left", without=lambda x: (x[0] > 0) & (x[1] > 0))


def displacement(x: Expr) -> Expr:
    """Returns r^2/3 (sin theta, -cos theta), for the angle in all four quadrants."""
    return dot(x, x) ** (-1 / 6) * as_vector([x[1], -x[0]])


def body_force(concentration: Expr) -> Expr:
    return as_vector([concentration, concentration * (1 - concentration)]) / 40


def source(displacement: Expr) -> Expr:
    """Minus the length, smoothed so that Newton's method has a derivative at zero."""
    return -sqrt(inner(displacement, displacement) + 1e-30)


def diffusivity(pseudostress: Expr) -> Expr:
    """1 + 0.1/sqrt(1 + norm(pseudostress)^2)"""
    return (1 + 0.1 / sqrt(1 + inner(pseudostress, pseudostress))) * Identity(2)


def remark(exponent: float) -> str | None:
    # div sigma grows as the distance to the power -4/3.
    if exponent < 1.5:
        return None
    return (
        "The pseudostress does not converge, in the paper either: the exact one's divergence is "
        "not in L^r at the corner, so the true error is infinite."
    )


STUDY = StressDiffusionStudy(
    mesh=l_shape,
    cells=[25, 30, 38, 44, 50, 59, 68],
    levels=5,
    displacement=displacement,
    concentration=lambda x: exp(x[1]) * (x[0] - 0.5) ** 3,
    young=100,
    poisson=0.33,
    body_force=body_force,
    source=source,
    diffusivity=diffusivity,
    singular=True,
    remark=remark,
    paper="Example 2",
)
