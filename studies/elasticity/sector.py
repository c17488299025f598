"""Elasticity, Example 7.2: a re-entrant corner, with mixed conditions (Table 2).

The solution needs sigma = 2 mu eps(u) - p I, and then has no body force; the paper writes + p I.
"""

if __name__ == "__main__":
    from threefold.studies.cli.main import run_script

    run_script(__file__)

import firedrake as fd
from firedrake import cos, pi, sin
from ufl.core.expr import Expr

from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.netgen_meshes import Polyline, arc, divided, plane
from threefold.studies.elasticity.examples import PICTURES, Manufactured
from threefold.studies.elasticity.published import (
    SECTOR_DIFFERENCES,
    TABLE_2_ADAPTIVE,
    TABLE_2_UNIFORM,
)
from threefold.studies.inputs.study import Study

LAMBDA, OMEGA = 0.54448373678246, 1.5 * pi


def mesh(level: int) -> Domain:
    """Meshes three quarters of a disc, as a polygon with the sides of the paper's first mesh."""
    sides = [
        Polyline(divided((0, -1), (0, 0), 5), "solid", boundary="clamped"),
        Polyline(divided((0, 0), (1, 0), 5), "solid", boundary="clamped"),
        Polyline(arc((0, 0), 1, (0, OMEGA), 24), "solid", boundary="arc"),
    ]
    return plane(sides, size=0.1335, refine=level)


def polar(x: Expr) -> tuple[Expr, Expr, list[Expr]]:
    """Returns r, theta, and psi(theta) with its first three derivatives."""
    # The cut of atan2 is turned into the missing quarter.
    theta = fd.variable(fd.atan2(-x[0] - x[1], x[1] - x[0]) + 0.75 * pi)
    psi = [
        sum(
            sign * (sin(a * theta) * cos(LAMBDA * OMEGA) / a - cos(a * theta))
            for sign, a in ((1, 1 + LAMBDA), (-1, 1 - LAMBDA))
        )
    ]
    for _ in range(3):
        psi.append(fd.diff(psi[-1], theta))
    return fd.sqrt(fd.dot(x, x)), theta, psi


def displacement(x: Expr) -> Expr:
    r, theta, psi = polar(x)
    radial, around = fd.as_vector([cos(theta), sin(theta)]), fd.as_vector([-sin(theta), cos(theta)])
    return r**LAMBDA * (psi[1] * radial - (1 + LAMBDA) * psi[0] * around)


def pressure(x: Expr, mu: Expr) -> Expr:
    r, _, psi = polar(x)
    return -mu * r ** (LAMBDA - 1) * ((1 + LAMBDA) ** 2 * psi[1] + psi[3]) / (1 - LAMBDA)


EXAMPLE = Manufactured(
    displacement, pressure, loaded=["arc"], singular=True, clamped=True, unforced=True
)

STUDY = Study(
    mesh=mesh,
    pose=EXAMPLE.pose,
    size=lambda level: level,
    levels=5,
    read_parameters=EXAMPLE.read_parameters,
    structured=False,
    published=[TABLE_2_UNIFORM, TABLE_2_ADAPTIVE],
    differences=SECTOR_DIFFERENCES,
    adaptable=True,
    pictures=PICTURES,
)
