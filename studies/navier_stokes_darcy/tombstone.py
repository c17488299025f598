"""Navier-Stokes/Darcy, Example 1: a half disc of fluid on a porous square (Table 6.1)."""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

import numpy as np
from firedrake import MeshGeometry, as_vector, cos, exp, pi, sin
from ufl.core.expr import Expr

from threefold.problems import polygon_mesh
from threefold.studies.navier_stokes_darcy import NavierStokesDarcyStudy


def mesh(level: int) -> MeshGeometry:
    """Meshes the domain with 8, 16, 32, ... edges on the interface, and as many on the arc."""
    edges = 8 * 2**level
    interface = np.linspace((0.5, 0.5), (-0.5, 0.5), edges + 1)
    turns = np.linspace(0, pi, edges + 1)
    arc = np.column_stack([0.5 * np.cos(turns), 0.5 + 0.5 * np.sin(turns)]).round(15)
    square = [(-0.5, 0.5), (-0.5, -0.5), (0.5, -0.5), *interface[:-1]]
    half_disc = [*arc[:-1], *interface[:0:-1]]
    return polygon_mesh([square, half_disc], [1.05 / edges, 1.3 / edges], [1] * 3 + [2] * edges)


def viscosity(shear_rate: Expr) -> Expr:
    """2 + 1/(1 + shear_rate)"""
    return 2 + 1 / (1 + shear_rate)


STUDY = NavierStokesDarcyStudy(
    mesh=mesh,
    cells=None,
    levels=5,
    porous=1,
    velocity=lambda x: as_vector(
        [sin(pi * x[0]) * cos(pi * x[1]), -cos(pi * x[0]) * sin(pi * x[1])]
    ),
    fluid_pressure=lambda x: sin(pi * x[0]) * sin(pi * x[1]),
    darcy_pressure=lambda x: cos(pi * x[0]) * exp(x[1] - 0.5),
    viscosity=viscosity,
    typical_viscosity=3,
    mobility=1e-3,
    rates_by_unknowns=True,
    paper="Example 1",
)
