"""Stress-assisted diffusion: how far the projector Theta moves a tensor, in L^4/3 (Table 6.1).

The error is |tau - Theta tau| / |tau|, which the analysis needs to stay below 1.
"""

if __name__ == "__main__":
    from threefold.studies.cli.main import run_script

    run_script(__file__)

from dataclasses import replace
from typing import Any

import firedrake as fd
from firedrake import as_vector, cos, dot, exp, pi, sin
from ufl.core.expr import Expr

from threefold.problems.fem.integrals import Lp, norms
from threefold.problems.fem.tensors import row_curl
from threefold.problems.mesh.domain import Domain, box
from threefold.problems.stress_diffusion.projector import projection
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.study import Posed, Study, Variant
from threefold.studies.stress_diffusion.examples import error_rule, extended, l_shape
from threefold.studies.stress_diffusion.published import PROJECTOR_CELLS, TABLE_6_1

MESHES = {"square": lambda cells: box([0, 0], [1, 1], [cells, cells], "left"), "lshape": l_shape}


def potentials(point: Expr) -> list[Expr]:
    """Returns the potentials whose curls are the paper's tau1, tau2 and tau3."""
    x, y = point
    return [
        as_vector([exp(-dot(point, point)), exp(-x * y)]),
        as_vector([sin(pi * x) * cos(pi * y), cos(pi * x) * sin(pi * y)]) / pi,
        ((x - 2) ** 2 + (y - 2) ** 2) ** 1.5 / 3 * as_vector([1, 1]),
    ]


def read_parameters(settings: Section) -> dict[str, Any]:
    settings.allow("domain", "tensor")
    if (tensor := settings.integer("tensor", 1, default=1)) > 3:
        raise settings.error("tensor", f"must be 1, 2 or 3, not {tensor}")
    return {"domain": settings.choice("domain", MESHES, default="square"), "tensor": tensor}


def pose(domain: Domain, variant: Variant) -> Posed:
    chosen = variant.parameters["tensor"]
    # Weights, so that the three share their kernels.
    weighted = enumerate(potentials(fd.SpatialCoordinate(domain.mesh)), start=1)
    tau = row_curl(sum(fd.Constant(float(index == chosen)) * each for index, each in weighted))
    problem = projection(domain, variant.degree, tau)

    def errors() -> dict[str, float]:
        terms = {
            "miss": [Lp(tau - problem.outputs["pseudostress"], 4 / 3)],
            "size": [Lp(tau, 4 / 3)],
        }
        miss, size = norms(domain.geometry, terms, error_rule(2, variant)).values()
        return {"pseudostress": miss / size}

    return Posed(domain, problem, errors)


def on_its_domain(variant: Variant) -> Study:
    name = variant.parameters["domain"]
    return replace(STUDY, mesh=MESHES[name], size=extended(PROJECTOR_CELLS[name]))


STUDY = Study(
    mesh=MESHES["square"],
    pose=pose,
    size=extended(PROJECTOR_CELLS["square"]),
    levels=5,
    read_parameters=read_parameters,
    published=TABLE_6_1,
    comparisons=[{"domain": name, "tensor": index} for name in MESHES for index in (1, 2, 3)],
    specialised=on_its_domain,
)
