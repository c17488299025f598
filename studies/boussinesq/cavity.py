"""Boussinesq, Example 3: natural convection over a heated floor (Figure 7.4).

In (7.1) the viscosity is Pr exp(-phi) and the buoyancy is (0, Ra), with Pr = 0.5 and Ra = 2000.
"""

if __name__ == "__main__":
    from threefold.studies.cli.main import run_script

    run_script(__file__)

from math import sqrt

import firedrake as fd
from firedrake import cos, exp, pi

from threefold.problems.fem.integrals import integrals
from threefold.problems.mesh.domain import Domain, box
from threefold.problems.mesh.refinement import barycentric
from threefold.problems.support.parallel import total
from threefold.studies.boussinesq.examples import PICTURES, Fluid
from threefold.studies.inputs.study import Posed, Study, Variant

FLUID = Fluid(
    viscosity=("0.5*exp(-temperature)", lambda phi: 0.5 * exp(-phi)),
    conductivity=(1.0, lambda x: fd.Identity(2)),
    buoyancy=[0, 2000],
)


def pose(domain: Domain, variant: Variant) -> Posed:
    x, y = fd.SpatialCoordinate(domain.mesh)
    problem = FLUID.data(domain, variant, None, (1 - cos(2 * pi * x)) * (1 - y) / 2).problem()

    def quantities() -> dict[str, float]:
        u, phi = problem.outputs["velocity"], problem.outputs["temperature"]
        energy, warmth = integrals(domain.geometry, [fd.dot(u, u), phi], problem.quadrature)
        inflow = problem.pairs["heat_flux"].normal_integrals(problem.unknowns.function("heat_flux"))
        (heat,) = total(domain.mesh.comm, inflow[domain.facets_of(["ymin"])]).tolist()
        return {"velocity_norm": sqrt(energy), "mean_temperature": warmth, "floor_heat": heat}

    return Posed(domain, problem, quantities=quantities)


STUDY = Study(
    mesh=lambda cells: barycentric(box([0, 0], [1, 1], [cells, cells], diagonal="crossed")),
    pose=pose,
    size=lambda level: 6 * 2**level,
    levels=3,
    read_parameters=FLUID.read_parameters,
    degree=1,
    from_paper=True,
    pictures=PICTURES | {name: [name] for name in ("temperature_gradient", "vorticity")},
)
