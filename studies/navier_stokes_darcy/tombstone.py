"""Navier-Stokes/Darcy, Example 1: a half disc of fluid on a porous square (Table 6.1)."""

if __name__ == "__main__":
    from threefold.studies.cli.main import run_script

    run_script(__file__)

from firedrake import as_vector, cos, exp, pi, sin

from threefold.problems.mesh.netgen_meshes import Polyline, arc, divided, plane
from threefold.problems.navier_stokes_darcy.interface import Subdomains, subdomains
from threefold.studies.inputs.study import Study
from threefold.studies.navier_stokes_darcy.examples import PICTURES, Manufactured
from threefold.studies.navier_stokes_darcy.published import DIFFERENCES, TABLE_6_1


def mesh(level: int) -> Subdomains:
    """Meshes the domain with 8, 16, 32, ... edges on the interface, and as many on the arc."""
    edges = 8 * 2**level
    lines = [
        Polyline([(-0.5, 0.5), (-0.5, -0.5), (0.5, -0.5), (0.5, 0.5)], "porous", boundary="wall"),
        Polyline(divided((0.5, 0.5), (-0.5, 0.5), edges), "porous", "fluid"),
        Polyline(arc((0, 0.5), 0.5, (0, pi), edges), "fluid", boundary="arc"),
    ]
    domain = plane(lines, size=1.3 / edges, finer={"porous": 1.05 / edges})
    return subdomains(domain, domain.cells_of("porous"))


EXAMPLE = Manufactured(
    dimension=2,
    mobility=1e-3,
    velocity=lambda x: as_vector(
        [sin(pi * x[0]) * cos(pi * x[1]), -cos(pi * x[0]) * sin(pi * x[1])]
    ),
    fluid_pressure=lambda x: sin(pi * x[0]) * sin(pi * x[1]),
    darcy_pressure=lambda x: cos(pi * x[0]) * exp(x[1] - 0.5),
)

STUDY = Study(
    mesh=mesh,
    pose=EXAMPLE.pose,
    size=lambda level: level,
    levels=5,
    read_parameters=EXAMPLE.read_parameters,
    structured=False,
    irregular=True,
    published=[TABLE_6_1],
    differences=DIFFERENCES,
    pictures=PICTURES,
)
