"""Navier-Stokes/Darcy, Example 2: air in a channel that a filter partly blocks (Figure 6.2).

The paper leaves out where the filter stands, and misprints d and rho. It takes the permeability
for K, which all but seals the filter. Here K is that over the viscosity, except --as-published.
"""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from math import cos, radians, sin

import numpy as np
from firedrake import Constant, FacetNormal, MeshGeometry, as_vector, assemble, dot, ds
from ufl.core.expr import Expr

from threefold.problems import box_mesh
from threefold.studies.navier_stokes_darcy import NavierStokesDarcyStudy

WIDTH, MEAN_SPEED, AIR = 0.25, 0.25, 1.81e-5
INLET, OUTLET = 1, 2
ANGLE = radians(-45)
TURN = np.array([[cos(ANGLE), -sin(ANGLE)], [sin(ANGLE), cos(ANGLE)]])
PERMEABILITY = TURN @ np.diag([1e-6 / 100, 1e-6]) @ TURN.T


def inflow(x: Expr) -> Expr:
    height = x[1] / WIDTH
    return as_vector([6 * MEAN_SPEED * height * (1 - height), 0])


def viscosity(shear_rate: Expr) -> Expr:
    """1.81e-5*(1 + (1 + shear_rate^2)^-0.5)"""
    return AIR * (1 + (1 + shear_rate**2) ** -0.5)


def mobility(as_published: bool) -> Expr:
    """the paper's permeability/1.81e-5"""
    return Constant(PERMEABILITY / (1 if as_published else AIR))


def quantities(
    fluid_mesh: MeshGeometry, porous_mesh: MeshGeometry, pseudostress: Expr, darcy_velocity: Expr
) -> dict[str, float]:
    """Returns the share of the air that enters the filter, and the mean push at the inlet."""
    crossing = assemble(abs(dot(darcy_velocity, FacetNormal(porous_mesh))) * ds)
    force = assemble(dot(pseudostress, FacetNormal(fluid_mesh))[0] * ds(INLET))
    return {
        "filtered_share": crossing / (2 * WIDTH * MEAN_SPEED),
        "inlet_pseudotraction": force / WIDTH,
    }


STUDY = NavierStokesDarcyStudy(
    mesh=lambda level: box_mesh([0, 0], [0.75, WIDTH], [60 * 2**level, 20 * 2**level]),
    cells=None,
    levels=3,
    porous=lambda x: (x[0] > 0.25) & (x[0] < 0.5) & (x[1] < 0.2),
    boundary_values={INLET: inflow},
    outlets=[OUTLET],
    viscosity=viscosity,
    typical_viscosity=AIR,
    density=1.225e-3,
    mobility=mobility,
    quantities=quantities,
    paper="Example 2",
)
