"""Stress-assisted diffusion, Example 3: a smooth solution in the unit cube (Table 6.6).

The paper prints g(u) = x1 + x2 + x3, for u1 + u2 + u3.
"""

if __name__ == "__main__":
    from threefold.studies.cli.main import run_script

    run_script(__file__)

from math import prod

from firedrake import as_vector, exp, pi, sin

from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.netgen_meshes import unit_cube
from threefold.studies.inputs.study import Study
from threefold.studies.stress_diffusion.examples import (
    PICTURES,
    Laws,
    Manufactured,
    quadratic_diffusivity,
)
from threefold.studies.stress_diffusion.published import CUBE_DIFFERENCES, TABLE_6_6

# Netgen's sizes that come closest to the paper's numbers of unknowns.
SIZES = (0.18, 0.15, 0.134, 0.132, 0.128, 0.08, 0.064)


def mesh(level: int) -> Domain:
    beyond = max(level + 1 - len(SIZES), 0)
    return unit_cube(SIZES[level - beyond] * 0.8**beyond)


EXAMPLE = Manufactured(
    dimension=3,
    young=100,
    poisson=0.33,
    laws=Laws(
        body_force=lambda phi: as_vector([phi, 1 - phi, phi]),
        source=sum,
        diffusivity=quadratic_diffusivity,
    ),
    diffusivity="I + pseudostress^2/10",
    displacement=lambda x, lame: exp(sum(x)) * as_vector([sin(pi * each) for each in x]),
    concentration=lambda x: -64 * prod(each * (each - 1) for each in x),
)

STUDY = Study(
    mesh=mesh,
    pose=EXAMPLE.pose,
    size=lambda level: level,
    levels=6,
    read_parameters=EXAMPLE.read_parameters,
    structured=False,
    irregular=True,
    published=TABLE_6_6,
    differences=CUBE_DIFFERENCES,
    pictures=PICTURES,
)
