"""Stress-assisted diffusion, Example 3: a smooth solution in the unit cube (Table 6.6).

The paper prints g(u) = x1 + x2 + x3, for u1 + u2 + u3.
"""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from math import prod

from firedrake import Identity, MeshGeometry, as_vector, exp, pi, sin
from ufl.core.expr import Expr

from threefold.problems import cube_mesh
from threefold.studies.stress_diffusion import StressDiffusionStudy

# Netgen's sizes that come closest to the paper's numbers of unknowns.
SIZES = (0.18, 0.15, 0.134, 0.132, 0.128, 0.08, 0.064)


def mesh(level: int) -> MeshGeometry:
    beyond = max(level + 1 - len(SIZES), 0)
    return cube_mesh(SIZES[level - beyond] * 0.8**beyond)


def diffusivity(pseudostress: Expr) -> Expr:
    """I + pseudostress^2/10"""
    return Identity(3) + pseudostress * pseudostress / 10


STUDY = StressDiffusionStudy(
    mesh=mesh,
    cells=None,
    levels=6,
    dimension=3,
    displacement=lambda x: exp(sum(x)) * as_vector([sin(pi * each) for each in x]),
    concentration=lambda x: -64 * prod(each * (each - 1) for each in x),
    young=100,
    poisson=0.33,
    body_force=lambda concentration: as_vector([concentration, 1 - concentration, concentration]),
    source=lambda displacement: sum(displacement),
    diffusivity=diffusivity,
    rates_by_unknowns=True,
    paper="Example 3",
)
