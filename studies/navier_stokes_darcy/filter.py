"""Navier-Stokes/Darcy, Example 2: air in a channel that a filter partly blocks (Figure 6.2).

The paper leaves out where the filter stands, and misprints d and rho. It takes the permeability
for K, which all but seals the filter. Here K is that over the viscosity, except --as-published.
"""

if __name__ == "__main__":
    from threefold.studies.cli.main import run_script

    run_script(__file__)

from math import cos, radians, sin
from typing import Any

import firedrake as fd
import numpy as np

from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.mesh.domain import box
from threefold.problems.navier_stokes_darcy.formulation import Fluid, NavierStokesDarcy, Porous
from threefold.problems.navier_stokes_darcy.interface import INTERFACE, Subdomains, subdomains
from threefold.problems.support.parallel import total
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.study import Posed, Study, Variant
from threefold.studies.navier_stokes_darcy import examples

WIDTH, MEAN_SPEED, AIR = 0.25, 0.25, 1.81e-5
ANGLE = radians(-45)
TURN = np.array([[cos(ANGLE), -sin(ANGLE)], [sin(ANGLE), cos(ANGLE)]])
PERMEABILITY = TURN @ np.diag([1e-6 / 100, 1e-6]) @ TURN.T
DEFAULTS = {
    "viscosity": "1.81e-5*(1 + (1 + shear_rate^2)^-0.5)",
    "density": 1.225e-3,
    "mobility": "the paper's permeability/1.81e-5",
    "slip": 1,
}


def mesh(level: int) -> Subdomains:
    across = 20 * 2**level
    domain = box([0, 0], [0.75, WIDTH], [3 * across, across])
    x, y = domain.corners.mean(axis=1).T
    return subdomains(domain, (x > 0.25) & (x < 0.5) & (y < 0.2))


def read_parameters(settings: Section) -> dict[str, Any]:
    return examples.read_parameters(settings, 2, DEFAULTS, at_rest=AIR)


def pose(domains: Subdomains, variant: Variant) -> Posed:
    examples.refuse_degree(variant)
    free, bed = domains.fluid, domains.porous
    height = fd.SpatialCoordinate(free.mesh)[1] / WIDTH
    inlet, outlet = free.facets_of(["xmin"]), free.facets_of(["xmax"])
    fluid = Fluid(
        lambda rate: variant.law("viscosity", AIR * (1 + (1 + rate**2) ** -0.5)),
        variant.constant("density"),
        variant.constant("slip"),
        body_force=fd.Constant([0, 0]),
        conditions=[
            Condition(
                inlet, Given.TRACE, fd.as_vector([6 * MEAN_SPEED * height * (1 - height), 0])
            ),
            Condition(outlet, Given.NO_TRACE),
        ],
    )
    mobility = fd.Constant(PERMEABILITY / (1 if variant.as_published else AIR))
    floor = Condition(~bed.facets_of([INTERFACE]), Given.NO_TRACE)
    porous = Porous(variant.law("mobility", mobility), fd.Constant(0.0), [floor])
    problem = NavierStokesDarcy(domains, fluid, porous).problem()

    def quantities() -> dict[str, float]:
        """Returns the share of the air that enters the filter, and the mean push at the inlet."""
        comm, (stress,), (flux,) = free.mesh.comm, *(part.pairs for part in problem.parts)
        crossing = flux.normal_integrals(problem.parts[1].unknowns.function(flux.field))
        force = stress.normal_integrals(problem.unknowns.function(stress.field))[inlet, 0]
        return {
            "filtered_share": float(total(comm, abs(crossing[:, 0]))) / (2 * WIDTH * MEAN_SPEED),
            "inlet_pseudotraction": float(total(comm, force)) / WIDTH,
        }

    return Posed(domains.whole, problem, quantities=quantities)


STUDY = Study(
    mesh=mesh,
    pose=pose,
    size=lambda level: level,
    levels=3,
    read_parameters=read_parameters,
    structured=False,
    from_paper=True,
    pictures=examples.PICTURES,
)
