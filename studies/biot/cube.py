"""Biot, Example 3: a smooth solution in the unit cube, with non-nested meshes (Table 6.5)."""

if __name__ == "__main__":
    from threefold.studies.cli.main import run_script

    run_script(__file__)

from firedrake import as_vector, cos, sin
from ufl.core.expr import Expr

from threefold.studies.biot.examples import ELEMENTS, Example, sines, unit_box
from threefold.studies.biot.published import DIFFERENCES, TABLE_6_5
from threefold.studies.inputs.study import Study


def displacement(point: Expr) -> Expr:
    x, y, z = point
    return 0.1 * as_vector(
        [
            sin(x) * cos(y) * cos(z) + x**2 / 2,
            -2 * cos(x) * sin(y) * cos(z) + y**2 / 2,
            cos(x) * cos(y) * sin(z) + z**2 / 2,
        ]
    )


EXAMPLE = Example(displacement, sines, lambda x: -x[0] * x[1] * x[2], mobility="exp(-x*y*z)")

STUDY = Study(
    mesh=lambda cells: unit_box(3, cells, multiplier_cells=cells // 2 + 1),
    pose=EXAMPLE.pose,
    size=lambda level: 2 ** (level + 1),
    levels=4,
    read_parameters=EXAMPLE.read_parameters,
    elements=ELEMENTS,
    published=[TABLE_6_5],
    differences=DIFFERENCES,
)
