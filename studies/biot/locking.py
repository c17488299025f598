"""Biot: both elements as lame grows and mobility falls. The paper's locks; afw does not.

The displacement's divergence falls as 1 / lame, so the stress stays bounded. Errors are in L2,
and the flux's is divided by the mobility.
"""

if __name__ == "__main__":
    from threefold.studies.cli.main import run_script

    run_script(__file__)

import firedrake as fd
from firedrake import as_vector, cos, pi, sin
from ufl.core.expr import Expr

from threefold.problems.biot.material import Material
from threefold.problems.declaration.problem import Problem
from threefold.studies.biot.examples import ELEMENTS, sines, unit_box, warn_once
from threefold.studies.biot.manufactured import Manufactured, Meshes
from threefold.studies.biot.parameters import read_material
from threefold.studies.inputs.study import Posed, Study, Variant

DEFAULTS = {"lame": 1.0, "shear": 1.0, "biot": 1.0, "storage": 0.1, "mobility": 1.0}


class InL2(Manufactured):
    def error_terms(self, problem: Problem) -> dict[str, list[Expr]]:
        terms = {name: group[:1] for name, group in super().error_terms(problem).items()}
        return terms | {"flux": [terms["flux"][0] / self.material.mobility]}


def pose(meshes: Meshes, variant: Variant) -> Posed:
    warn_once(variant)
    material = Material.isotropic(
        **{name: fd.Constant(value) for name, value in variant.parameters.items()}
    )
    skeleton = material.skeleton

    def displacement(x: Expr) -> Expr:
        swirl = as_vector([sin(pi * x[0]) * cos(pi * x[1]), -cos(pi * x[0]) * sin(pi * x[1])])
        swelling = as_vector([sines(x), sines(x)]) * skeleton.shear / skeleton.bulk_modulus(2)
        return 0.1 * (swirl + swelling)

    exact = InL2(meshes, material, displacement, sines)
    return exact.posed(exact.data(str(variant.element), variant.degree).problem())


def remark(variant: Variant) -> str | None:
    if variant.element != "peers":
        return None
    return (
        "The paper's element locks where lame is large, or where storage and mobility are both "
        "small: some errors then stall or grow. --element afw does not lock."
    )


STUDY = Study(
    mesh=lambda cells: unit_box(2, cells, multiplier_cells=cells // 2),
    pose=pose,
    size=lambda level: 2 ** (level + 2),
    levels=4,
    read_parameters=lambda settings: read_material(settings, DEFAULTS),
    elements=ELEMENTS,
    comparisons=[
        {},
        {"lame": 1e3},
        {"lame": 1e8, "storage": 0},
        {"storage": 0, "mobility": 1e-12},
        {"lame": 1e8, "storage": 0, "mobility": 1e-12},
    ],
    remark=remark,
)
