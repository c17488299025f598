"""Stress-assisted diffusion: a concentration that is singular at a corner, for --adaptive."""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import Identity, MeshGeometry, as_vector, atan2, cos, dot, sin, tr
from ufl.core.expr import Expr

from threefold.problems import box_mesh
from threefold.studies.stress_diffusion import StressDiffusionStudy


def l_shape(cells: int) -> MeshGeometry:
    """Meshes (-1, 1)^2 less its first quadrant, with `cells` per unit of length."""
    return box_mesh([-1, -1], [1, 1], 2 * cells, without=lambda x: (x[0] > 0) & (x[1] > 0))


def concentration(x: Expr) -> Expr:
    return dot(x, x) ** (1 / 3) * cos(2 / 3 * atan2(x[0] - x[1], -x[0] - x[1]))


def diffusivity(pseudostress: Expr) -> Expr:
    """1 + tr(pseudostress)^2"""
    return (1 + tr(pseudostress) ** 2) * Identity(2)


STUDY = StressDiffusionStudy(
    mesh=l_shape,
    cells=2,
    degree=1,
    displacement=lambda x: 0.1 * as_vector([cos(x[0]) * x[1], sin(x[0] * x[1])]),
    concentration=concentration,
    young=1,
    poisson=0.3,
    body_force=lambda concentration: as_vector([concentration, 0]) / 10,
    source=lambda displacement: displacement[0],
    diffusivity=diffusivity,
)
