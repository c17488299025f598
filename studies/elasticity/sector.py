"""Elasticity, Example 7.2: a re-entrant corner, with mixed conditions (Table 2).

The solution needs sigma = 2 mu eps(u) - p I, and then has no body force; the paper writes + p I.
"""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

import firedrake as fd
import numpy as np
from firedrake import cos, pi, sin
from ufl.core.expr import Expr

from threefold.problems import polygon_mesh
from threefold.studies.elasticity import ElasticityStudy

LAMBDA, OMEGA = 0.54448373678246, 1.5 * pi
CLAMPED, ARC = 1, 2


def mesh(level: int) -> fd.MeshGeometry:
    """Meshes three quarters of a disc, as a polygon with the sides of the paper's first mesh."""
    inwards, outwards = np.linspace((0, -1), (0, 0), 6), np.linspace((0, 0), (1, 0), 6)
    turns = np.linspace(0, OMEGA, 25)
    arc = np.column_stack([np.cos(turns), np.sin(turns)]).round(15)
    corners = [*inwards[:-1], *outwards[:-1], *arc[:-1]]
    return polygon_mesh(corners, size=0.1335, tags=[CLAMPED] * 10 + [ARC] * 24, refine=level)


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


def pressure(x: Expr, shear: Expr) -> Expr:
    r, _, psi = polar(x)
    return -shear * r ** (LAMBDA - 1) * ((1 + LAMBDA) ** 2 * psi[1] + psi[3]) / (1 - LAMBDA)


STUDY = ElasticityStudy(
    mesh=mesh,
    cells=None,
    levels=5,
    displacement=displacement,
    pressure=pressure,
    loaded=[ARC],
    singular=True,
    clamped=True,
    unforced=True,
    paper="Example 7.2",
)
