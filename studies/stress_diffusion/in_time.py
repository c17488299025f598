"""Stress-assisted diffusion: a solution that changes in time, for --refine time.

The elements hold the solution exactly at each time, so all the error is that of the steps.
"""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import Identity, as_vector, cos, sin, tr
from ufl.core.expr import Expr

from threefold.problems import box_mesh
from threefold.studies.stress_diffusion import StressDiffusionStudy


def diffusivity(pseudostress: Expr) -> Expr:
    """1 + tr(pseudostress)^2"""
    return (1 + tr(pseudostress) ** 2) * Identity(2)


STUDY = StressDiffusionStudy(
    mesh=lambda cells: box_mesh([0, 0], [1, 1], cells),
    cells=2,
    degree=1,
    displacement=lambda x, t: sin(2 * t) * as_vector([x[0] + x[1], x[1]]) / 10,
    concentration=lambda x, t: cos(3 * t) * (1 + x[0] * x[1]),
    young=1,
    poisson=0.3,
    body_force=lambda concentration: as_vector([concentration, 0]),
    source=lambda displacement: displacement[0],
    diffusivity=diffusivity,
    end=1.0,
    step=0.05,
)
