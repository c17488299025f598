"""Biot, Example 2: a smooth solution on a non-convex domain (Tables 6.3 and 6.4).

The paper gives its domain only as a picture. This one has a re-entrant corner on Gamma, and
Sigma along y = 0 and y = 2x, so that the pressure vanishes at Gamma's ends, as phi must.
"""

if __name__ == "__main__":
    from threefold.studies.cli.main import run_script

    run_script(__file__)

from firedrake import cos, pi

from threefold.problems.fem.multiplier import surface_of
from threefold.problems.mesh.netgen_meshes import polygon
from threefold.studies.biot.examples import ELEMENTS, Example, waves
from threefold.studies.biot.manufactured import Meshes
from threefold.studies.biot.published import NONCONVEX_DIFFERENCES, TABLE_6_3, TABLE_6_4
from threefold.studies.inputs.study import Study

CORNERS = [(0, 0), (0.8, 0), (0.8, 0.3), (0.45, 0.3), (0.45, 0.9)]
SIDES = ["sigma", "gamma", "gamma", "gamma", "sigma"]


def mesh(level: int) -> Meshes:
    """Netgen's mesh, halved once more for the bulk than for the multiplier."""
    bulk, coarse = (polygon(CORNERS, SIDES, size=0.21, refine=level + more) for more in (1, 0))
    return Meshes(bulk, ["gamma"], surface_of(coarse, ["gamma"]))


EXAMPLE = Example(
    waves,
    pressure=lambda x: (x[1] - 2 * x[0]) ** 2 * x[1] * cos(pi * x[0] * x[1]),
    exponent=lambda x: x[0] * x[1],
    mobility="exp(x*y)",
    pressure_vanishes_on_gamma=False,
)

STUDY = Study(
    mesh=mesh,
    pose=EXAMPLE.pose,
    size=lambda level: level,
    levels=5,
    read_parameters=EXAMPLE.read_parameters,
    structured=False,
    elements=ELEMENTS,
    published=[TABLE_6_3, TABLE_6_4],
    differences=NONCONVEX_DIFFERENCES,
)
