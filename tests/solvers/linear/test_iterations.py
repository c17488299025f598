import pytest

from support import Block, assignments, posed, posed_study, results, solve, threefold
from threefold.solvers.linear import presets

full = pytest.mark.full
CUBE = Block(storage=0)
REGIMES = {
    **{
        f"lame {lame:g}, mobility {mobility:g}{', clamped' * clamped}": CUBE.but(
            lame=lame, mobility=mobility, clamped=clamped
        )
        for lame in (1, 1e4, 1e8)
        for mobility in (1, 1e-4, 1e-12)
        for clamped in (False, True)
    },
    "SI": CUBE.but(lame=4e9, shear=4e9, storage=6e-12, mobility=1e-10, length=1000),
    "permeable inclusion": CUBE.but(mobility=1e-8, mobility_jump=1e8),
    "tight inclusion": CUBE.but(mobility_jump=1e-8),
    "stiff inclusion": CUBE.but(shear_jump=1e3),
    "soft inclusion": CUBE.but(shear_jump=1e-3),
    "slender": CUBE.but(slenderness=10, cells=2, lame=1e8),
    "unstructured": CUBE.but(unstructured=True, lame=1e8, mobility=1e-12),
    "unstructured jumps": CUBE.but(unstructured=True, shear_jump=1e3, mobility_jump=1e-8),
    "steady": CUBE.but(steady=True),
}


def counts(solver, name, sizes, *arguments):
    return [solve(posed_study(name, size, *arguments).problem, solver) for size in sizes]


@pytest.mark.parametrize(
    ("name", "sizes", "degree"),
    [
        ("square", (4, 10, 34), 0),
        pytest.param("square", (4, 10, 18), 1, marks=full),
        ("nonconvex", (0, 1, 2), 0),
        pytest.param("cube", (2, 4, 8), 0, marks=full),
    ],
)
def test_schur_is_flat(name, sizes, degree):
    taken = counts("schur", name, sizes, degree)
    assert max(taken) <= min(40, taken[0] + 2)


@pytest.mark.parametrize("element", ["peers", "afw"])
@pytest.mark.parametrize("sizes", [(4, 6, 8), pytest.param((4, 16, 20), marks=full)])
def test_iterative_is_flat_on_the_cube(element, sizes):
    taken = counts("iterative", "cube", sizes, 0, element)
    assert max(taken) <= min(35, taken[0] + 4)


@pytest.mark.parametrize("regime", REGIMES)
def test_iterative_is_robust(regime):
    assert solve(REGIMES[regime].problem(), "iterative") <= 50


@pytest.mark.parametrize(
    "regime", ["lame 1e+08, mobility 1, clamped", "stiff inclusion", "slender"]
)
def test_iterative_is_robust_with_an_algebraic_coarse_solve(regime, monkeypatch):
    monkeypatch.setitem(presets._LARGEST_COARSE_FACTORISATION, 3, 0)
    problem = REGIMES[regime].but(cells=2 * REGIMES[regime].cells).problem()
    limit = {"fieldsplit_mechanics_mg_coarse_pc_gamg_coarse_eq_limit": 600}
    assert solve(problem, "iterative", **limit) <= 50


def test_an_algebraic_coarse_solve_suits_plain_gmres(monkeypatch):
    monkeypatch.setitem(presets._LARGEST_COARSE_FACTORISATION, 3, 0)
    limit = {"fieldsplit_mechanics_mg_coarse_pc_gamg_coarse_eq_limit": 100}
    outer = {"ksp_type": "gmres", "ksp_pc_side": "right"}
    assert solve(CUBE.problem(), "iterative", **limit, **outer) <= 50


@full
@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize(
    ("dimension", "degree", "finer"), [(2, 0, 8), (2, 1, 8), (3, 0, 3), (3, 1, 1)]
)
def test_iterative_is_robust_in_every_discretisation(regime, dimension, degree, finer):
    block = REGIMES[regime]
    block = block.but(dimension=dimension, degree=degree, cells=finer * block.cells)
    assert solve(block.problem(), "iterative") <= 50


@pytest.mark.parametrize("solver", ["schur", "iterative"])
@pytest.mark.parametrize(
    ("name", "sizes", "degree"),
    [
        ("elasticity-sector", (1, 3), 0),
        ("elasticity-cavity", (16, 64), 0),
        ("boussinesq-square", (4, 16), 1),
        ("navier-stokes-darcy-tombstone", (1, 3), 0),
        ("stress-diffusion-square", (15, 60), 0),
        *(
            pytest.param(*case, marks=full)
            for case in [
                ("elasticity-sector", (1, 3), 1),
                ("elasticity-cube", (8, 16), 0),
                ("boussinesq-ushape", (0, 2), 2),
                ("boussinesq-cavity", (6, 24), 1),
                ("navier-stokes-darcy-cube", (8, 16), 0),
                ("stress-diffusion-square", (15, 60), 2),
                ("stress-diffusion-cube", (0, 5), 0),
            ]
        ),
    ],
    ids=str,
)
def test_the_other_systems_are_flat(name, sizes, degree, solver):
    coarse, fine = (
        solve(posed(name, size, degree).problem, solver, ksp_rtol=1e-9) for size in sizes
    )
    assert fine <= min(45, coarse + 6), (coarse, fine)


@full
@pytest.mark.parametrize(("solver", "sizes"), [("schur", (1, 2)), ("iterative", (2, 4))])
def test_boussinesq_is_flat_in_the_cube(solver, sizes):
    coarse, fine = (
        solve(posed("boussinesq-cube", n).problem, solver, ksp_rtol=1e-9) for n in sizes
    )
    assert fine <= min(25, coarse + 6), (coarse, fine)


def cube_on_ranks(folder, ranks, cells, *more):
    words = ("study", "biot-cube", "--solver=iterative", "--cells", cells, *more)
    threefold(*words, "--output", folder, ranks=ranks)
    return results(folder)["rows"][0]["linear_iterations"]


@full
@pytest.mark.parametrize("element", ["peers", "afw", "cgg"])
def test_a_stiff_sealed_material_is_quick_on_two_ranks(tmp_path, element):
    material = assignments(lame=3e6, storage=0, biot=0.9)
    cells = 8 if element == "cgg" else 16
    assert cube_on_ranks(tmp_path, 2, cells, "--element", element, *material) <= 40


@full
@pytest.mark.parametrize("element", ["peers", "afw"])
def test_sixteen_ranks_add_few_iterations(tmp_path, element):
    one, many = (cube_on_ranks(tmp_path / str(n), n, 8, "--element", element) for n in (1, 16))
    assert many <= 1.3 * one


@full
def test_iterative_is_flat_with_cgg():
    taken = counts("iterative", "cube", (8, 12), 1, "cgg")
    assert max(taken) <= min(35, taken[0] + 4)


@full
@pytest.mark.parametrize("as_published", [False, True])
def test_iterative_is_flat_on_a_tight_bed(as_published):
    problems = (posed("navier-stokes-darcy-filter", n, 0, None, as_published) for n in range(3))
    taken = [solve(each.problem, "iterative") for each in problems]
    # The count levels off from the second mesh.
    assert max(taken) <= min(50, taken[1] + 2), taken
