"""Boussinesq, Example 3: natural convection over a heated floor (Figure 7.4).

In (7.1) the viscosity is Pr exp(-phi) and the buoyancy is (0, Ra), with Pr = 0.5 and Ra = 2000.
"""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import FacetNormal, MeshGeometry, assemble, cos, dot, ds, dx, exp, pi
from ufl.core.expr import Expr

from threefold.problems import box_mesh
from threefold.studies.boussinesq import BoussinesqStudy

FLOOR = 3


def viscosity(temperature: Expr) -> Expr:
    """0.5*exp(-temperature)"""
    return 0.5 * exp(-temperature)


def quantities(
    mesh: MeshGeometry, velocity: Expr, temperature: Expr, heat_flux: Expr
) -> dict[str, float]:
    # This is the scheme's own unknown, whose normal component is continuous.
    inflow = -(heat_flux + temperature * velocity / 2)
    return {
        "velocity_norm": assemble(dot(velocity, velocity) * dx) ** 0.5,
        "mean_temperature": assemble(temperature * dx),
        "floor_heat": assemble(dot(inflow, FacetNormal(mesh)) * ds(FLOOR)),
    }


STUDY = BoussinesqStudy(
    mesh=lambda cells: box_mesh([0, 0], [1, 1], cells, diagonal="crossed"),
    cells=6,
    levels=3,
    degree=1,
    temperature=lambda x: (1 - cos(2 * pi * x[0])) * (1 - x[1]) / 2,
    viscosity=viscosity,
    buoyancy=[0, 2000],
    quantities=quantities,
    pictures=["temperature_gradient", "vorticity"],
    paper="Example 3",
)
