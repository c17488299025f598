from xml.etree import ElementTree

import meshio
import pytest

from support import (
    SOLVERS,
    assert_same_rows,
    assert_same_steps,
    results,
    run_here,
    threefold,
    unstructured_box,
    write_gmsh,
)

full = pytest.mark.full
pytestmark = pytest.mark.usefixtures("no_pictures")
OTHER_STUDIES = [
    "elasticity-triangle --adaptive --levels 7",
    "elasticity-sector --levels 2 --degree 1",
    "elasticity-cavity --adaptive --levels 4",
    "elasticity-cube --adaptive --levels 3",
    "boussinesq-square --cells 4 --nonlinear picard",
    "boussinesq-ushape --levels 1",
    "boussinesq-cavity --cells 6",
    "boussinesq-cube --levels 1",
    "navier-stokes-darcy-tombstone --levels 2",
    "navier-stokes-darcy-filter --levels 1",
    "navier-stokes-darcy-cube --cells 6",
    "stress-diffusion-square --cells 8 --degree 2",
    "stress-diffusion-lshape --cells 6 --nonlinear newton",
    "stress-diffusion-cube --levels 1",
    "stress-diffusion-projector --cells 4",
]


@pytest.mark.parametrize(
    "words",
    [
        "biot-square --cells 4,10 --solver iterative",
        *(
            pytest.param(words, marks=full)
            for words in [
                *(f"biot-square --cells 4,10 --solver {s}" for s in ("lu", "schur", "direct")),
                # One of the two ranks lacks a side of Gamma.
                "biot-cube --cells 3 --solver iterative",
                "biot-cube --cells 16 --solver iterative",
                "biot-nonconvex --levels 2",
                "elasticity-sector --adaptive --levels 6",
                "boussinesq-square --cells 4",
                "stress-diffusion-lshape --cells 6",
            ]
        ),
        *(
            pytest.param(f"{study} --solver {solver}", marks=full)
            for study in OTHER_STUDIES
            for solver in SOLVERS
        ),
        *(
            pytest.param(f"{study} --degree {k} --element {element} --solver {solver}", marks=full)
            for study in ("biot-square --cells 6", "biot-cube --cells 4")
            for k, element in [(1, "peers"), (0, "afw"), (1, "afw")]
            for solver in SOLVERS
        ),
    ],
)
def test_study_is_the_same_on_two_ranks(tmp_path, words):
    assert run_here("study", *words.split(), "--output", tmp_path / "one") == 0
    done = threefold("study", *words.split(), "--output", tmp_path / "two", ranks=2)
    one, two = results(tmp_path / "one"), results(tmp_path / "two")
    assert two["ranks"] == 2
    assert done.stderr.count("results are in") == 1
    assert_same_rows(two["rows"], one["rows"], 1e-6)


@pytest.mark.parametrize("solver", ["direct", pytest.param("iterative", marks=full)])
def test_gmsh_case_is_the_same_on_two_ranks(column, solver):
    folder = column.parent
    write_gmsh(folder / "column.msh", unstructured_box([1, 10], 1))
    mesh = 'mesh={file = "column.msh", refine = 1}'
    words = (
        "solve",
        column,
        "--set",
        mesh,
        "--set",
        "time.end=0.27",
        "--solver",
        solver,
        "--output",
    )
    assert run_here(*words, folder / "one") == 0
    threefold(*words, folder / "two", ranks=2)
    assert_same_steps(results(folder / "two")["steps"], results(folder / "one")["steps"])

    index = ElementTree.parse(folder / "two/solution/solution_3.pvtu")
    pieces = [meshio.read(folder / "two/solution" / p.get("Source")) for p in index.iter("Piece")]
    whole = meshio.read(folder / "one/solution/solution_3.vtu")
    assert sum(len(piece.cells[0]) for piece in pieces) == len(whole.cells[0])


@pytest.mark.parametrize(
    "solver", ["direct", *(pytest.param(s, marks=full) for s in ("lu", "schur", "iterative"))]
)
def test_ranks_without_cells(column, solver):
    words = ("solve", column, "--set", "mesh.cells=[1, 1]", "--set", "time.end=0.18", "--output")
    assert run_here(*words, column.parent / "one") == 0
    threefold(*words, column.parent / "three", "--solver", solver, ranks=3)
    assert_same_steps(*(results(column.parent / name)["steps"] for name in ("three", "one")))


@pytest.mark.full
def test_messages_come_once_with_the_exit_code(column):
    refused = threefold("solve", column, "--set", 'mesh={file = "absent.msh"}', ranks=2, code=2)
    assert len(refused.stderr.splitlines()) == 1
    words = ("--solver", "schur", "-ksp_max_it", 1, "--output", column.parent / "out")
    assert threefold("solve", column, *words, ranks=2, code=1).stderr.count("DIVERGED") == 1


@full
@pytest.mark.parametrize(
    "words",
    [
        "elasticity-cavity --adaptive --cells 1 --levels 3",
        "boussinesq-square --cells 1",
        "navier-stokes-darcy-tombstone --levels 1",
        "stress-diffusion-square --cells 1 --degree 1",
    ],
)
def test_studies_on_more_ranks_than_suit_the_mesh(tmp_path, words):
    study = ("study", *words.split(), "--output")
    assert run_here(*study, tmp_path / "one") == 0
    threefold(*study, tmp_path / "five", ranks=5)
    assert_same_rows(*(results(tmp_path / name)["rows"] for name in ("five", "one")), 1e-6)
