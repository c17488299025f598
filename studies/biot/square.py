"""Biot, Example 1: a smooth solution on the unit square (Tables 6.1 and 6.2)."""

if __name__ == "__main__":
    from threefold.studies.cli.main import run_script

    run_script(__file__)

from threefold.studies.biot.examples import ELEMENTS, Example, sines, unit_box, waves
from threefold.studies.biot.published import DIFFERENCES, TABLE_6_1, TABLE_6_2
from threefold.studies.inputs.study import Study

EXAMPLE = Example(waves, sines, exponent=lambda x: x[0] * x[1], mobility="exp(x*y)")

STUDY = Study(
    # The paper's text swaps the two meshes; its counts of unknowns show that the bulk is finer.
    mesh=lambda cells: unit_box(2, cells, multiplier_cells=cells // 2),
    pose=EXAMPLE.pose,
    size=lambda level: 2 ** (level + 1) + 2,
    levels=6,
    read_parameters=EXAMPLE.read_parameters,
    elements=ELEMENTS,
    inf_sup_example=True,
    published=[TABLE_6_1, TABLE_6_2],
    differences=DIFFERENCES,
)
