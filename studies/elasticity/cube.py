"""Elasticity in 3D, which the paper only claims: a smooth solution in the unit cube.

With --set conditions=mixed, the sides that are not through the origin are given the traction.
"""

if __name__ == "__main__":
    from threefold.studies.cli.main import run_script

    run_script(__file__)

from dataclasses import replace
from typing import Any

from firedrake import as_vector, cos, pi, sin
from ufl.core.expr import Expr

from threefold.problems.mesh.domain import Domain, box
from threefold.studies.elasticity.examples import PICTURES, Manufactured, read_parameters
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.study import Posed, Study, Variant


def displacement(point: Expr) -> Expr:
    x, y, z = 2 * point
    return as_vector(
        [sin(x) * cos(y) * cos(z), -2 * cos(x) * sin(y) * cos(z), cos(x) * cos(y) * sin(z)]
    )


DIRICHLET = Manufactured(displacement, lambda x, mu: cos(pi * x[0]) * (x[1] + x[2]))
EXAMPLES = {"dirichlet": DIRICHLET, "mixed": replace(DIRICHLET, loaded=["xmax", "ymax", "zmax"])}


def parameters(settings: Section) -> dict[str, Any]:
    conditions = settings.choice("conditions", EXAMPLES, default="dirichlet")
    return {"conditions": conditions} | read_parameters(
        settings, conditions == "mixed", also=["conditions"]
    )


def pose(domain: Domain, variant: Variant) -> Posed:
    return EXAMPLES[variant.parameters["conditions"]].pose(domain, variant)


STUDY = Study(
    mesh=lambda cells: box([0] * 3, [1] * 3, [cells] * 3),
    pose=pose,
    size=lambda level: 2 ** (level + 1),
    levels=4,
    read_parameters=parameters,
    adaptable=True,
    pictures=PICTURES,
)
