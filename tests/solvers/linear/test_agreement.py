"""Every solver gives the same discrete solution: each field to 1e-7 of its size."""

from itertools import product

import pytest

from support import SOLVERS, Block, differences, fields, posed, posed_study, solve

QUICK = [("square", 0, "peers"), ("cube", 0, "peers")]
MATRIX = [
    pytest.param(*case, marks=[] if case in QUICK else pytest.mark.full)
    for case in [
        *product(["square", "cube"], [0, 1], ["peers", "afw"]),
        *product(["square", "cube"], [1, 2], ["cgg"]),
    ]
]
PLANE = Block(dimension=2, cells=8, degree=1)


def assert_agreement(problem, **settings):
    solve(problem, "lu", **settings)
    reference = fields(problem)
    for solver in SOLVERS[1:]:
        solve(problem, solver, **settings)
        for field, difference in differences(fields(problem), reference).items():
            assert difference < 1e-7, (solver, field)


@pytest.mark.parametrize(("name", "degree", "element"), MATRIX)
def test_on_the_papers_examples(name, degree, element):
    # The exact boundary pressure is zero, so at k = 2 a finer square leaves little but rounding.
    cells = {"square": (10, 10, 4), "cube": (4, 4, 2)}[name][degree]
    assert_agreement(posed_study(name, cells, degree, element).problem)


@pytest.mark.parametrize(
    "block",
    [
        PLANE.but(lame=4e9, shear=4e9, storage=6e-12, mobility=1e-10, length=1000),
        PLANE.but(lame=4e9, shear=4e9, storage=0, mobility=1e-17, length=0.01),
        PLANE.but(lame=4e9, shear=4e9, mobility=1e-15, steady=True),
        PLANE.but(storage=0, mobility=1e-12, unstructured=True),
        PLANE.but(lame=1e6, clamped=True),
        PLANE.but(mobility=1e-8, mobility_jump=1e8, shear_jump=1e3),
    ],
    ids=["kilometres", "centimetres", "steady", "undrained", "clamped", "jumps"],
)
def test_in_hard_regimes(block):
    assert_agreement(block.problem())


@pytest.mark.parametrize("cells", [1, 2, 3])
def test_on_tiny_meshes(cells):
    assert_agreement(posed_study("square", cells).problem)


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.full)


@pytest.mark.parametrize(
    ("name", "size", "degree", "nonlinear", "settings"),
    [
        ("elasticity-triangle", 2, 0, None, {}),
        ("elasticity-sector", 0, 0, None, {}),
        ("elasticity-cavity", 8, 0, None, {"shear": 1e6}),
        # Its pressure is free, and singular at two corners.
        ("elasticity-cavity", 64, 0, None, {}),
        ("boussinesq-square", 4, 1, None, {}),
        ("navier-stokes-darcy-tombstone", 1, 0, None, {}),
        ("navier-stokes-darcy-tombstone", 1, 0, None, {"mobility": 1e-8, "viscosity": 1}),
        ("stress-diffusion-square", 12, 0, None, {}),
        slow("elasticity-triangle", 2, 1, None, {}),
        slow("elasticity-sector", 0, 2, None, {}),
        slow("elasticity-cube", 4, 0, None, {}),
        slow("elasticity-cube", 3, 1, None, {"conditions": "mixed"}),
        slow("boussinesq-square", 4, 1, "picard", {}),
        slow("boussinesq-cavity", 6, 1, None, {}),
        slow("boussinesq-ushape", 0, 2, None, {}),
        slow("boussinesq-cube", 1, 2, None, {}),
        slow("navier-stokes-darcy-filter", 0, 0, None, {}),
        slow("navier-stokes-darcy-cube", 6, 0, None, {}),
        slow("navier-stokes-darcy-tombstone", 1, 1, None, {}),
        slow("navier-stokes-darcy-tombstone", 1, 2, None, {}),
        slow("navier-stokes-darcy-cube", 4, 1, None, {}),
        slow("stress-diffusion-square", 12, 0, "newton", {}),
        slow("stress-diffusion-square", 12, 2, None, {}),
        slow("stress-diffusion-lshape", 6, 1, "newton", {}),
        slow("stress-diffusion-cube", 0, 0, None, {}),
        slow("stress-diffusion-cube", 0, 1, None, {}),
        slow("stress-diffusion-projector", 10, 1, None, {"domain": "lshape"}),
    ],
    ids=str,
)
def test_on_the_other_systems(name, size, degree, nonlinear, settings):
    assert_agreement(posed(name, size, degree, **settings).problem, nonlinear=nonlinear)
