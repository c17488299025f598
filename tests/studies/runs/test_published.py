"""Against the papers' tables."""

import pytest

from support import posed, posed_study, results, run_here, study_of
from threefold.studies.biot.published import TABLE_6_1, TABLE_6_2, TABLE_6_3, TABLE_6_4, TABLE_6_5

full = pytest.mark.full


@pytest.mark.parametrize(
    ("name", "degree", "table"),
    [("square", 0, TABLE_6_1), ("square", 1, TABLE_6_2), ("cube", 0, TABLE_6_5)],
    ids=["6.1", "6.2", "6.5"],
)
def test_unknowns_are_the_papers(name, degree, table):
    for cells, (dofs, *_) in table.rows.items():
        assert posed_study(name, cells, degree).problem.dimension == dofs


@pytest.mark.parametrize(("degree", "table"), [(0, TABLE_6_3), (1, TABLE_6_4)], ids=["6.3", "6.4"])
def test_nonconvex_meshes_are_of_the_papers_sizes(degree, table):
    dofs = posed_study("nonconvex", 3, degree).problem.dimension
    assert dofs == pytest.approx(table.rows[3][0], rel=0.05)


@pytest.mark.parametrize(
    ("words", "tolerance", "exceptions"),
    [
        ("biot-square --cells 4,10", 0.007, {"pressure": 0.035}),
        ("biot-square --cells 18", 0.01, {}),
        pytest.param("biot-square --cells 34,66", 0.007, {}, marks=full),
        pytest.param(
            "biot-square --degree 1", 0.005, {"strain": 0.035, "rotation": 0.22}, marks=full
        ),
        pytest.param("biot-cube --cells 4", 0.01, {"rotation": 0.045}, marks=full),
    ],
)
def test_as_published_matches_the_paper(tmp_path, words, tolerance, exceptions):
    assert run_here("study", *words.split(), "--as-published", "--output", tmp_path) == 0
    for row in results(tmp_path)["rows"]:
        assert row["dofs"] == row["published"]["dofs"]
        assert len(row["errors"]) == 6
        for field, error in row["errors"].items():
            published = row["published"]["errors"][field]
            assert error == pytest.approx(published, rel=exceptions.get(field, tolerance)), field


@pytest.mark.parametrize(
    "name",
    [
        "elasticity-triangle",
        "boussinesq-square",
        "stress-diffusion-square",
        "stress-diffusion-lshape",
    ],
)
def test_unknowns_are_those_of_the_other_papers(name):
    for table in study_of(name).published:
        if not table.adaptive and table.settings.get("exponent", 3) == 3:
            for size, (dofs, *_) in list(table.rows.items())[:3]:
                case = posed(name, size, table.degree)
                assert case.problem.dimension + case.unsolved == dofs


# Columns that no convention gives are None; the manual says why.
STRESS_DIFFUSION = {"concentration": None}
TOMBSTONE = dict.fromkeys(["stress", "darcy_velocity", "interface_velocity", "interface_pressure"])


@pytest.mark.parametrize(
    ("words", "tolerance", "exceptions"),
    [
        ("elasticity-triangle --levels 4", 0.005, {}),
        ("elasticity-triangle --adaptive --levels 8", 0.005, {}),
        ("boussinesq-square --levels 2", 1e-4, {"pressure": 0.002, "velocity": 0.06}),
        ("stress-diffusion-square --levels 1", 0.006, STRESS_DIFFUSION),
        ("stress-diffusion-projector --levels 1", 0.005, {}),
        *(
            pytest.param(*case, marks=full)
            for case in [
                ("elasticity-triangle", 0.005, {}),
                ("elasticity-triangle --adaptive --levels 18", 0.005, {}),
                ("boussinesq-square", 1e-4, {"pressure": 0.0025, "velocity": 0.06}),
                ("navier-stokes-darcy-tombstone", 0.13, TOMBSTONE),
                ("stress-diffusion-square --set exponent=4", 0.006, STRESS_DIFFUSION),
                ("stress-diffusion-square --degree 1", 0.024, STRESS_DIFFUSION),
                ("stress-diffusion-square --degree 2 --levels 2", 0.024, STRESS_DIFFUSION),
                ("stress-diffusion-lshape --levels 2", 0.015, {"stress": 0.08}),
                ("stress-diffusion-cube --levels 4", 0.1, {}),
                ("stress-diffusion-projector --degree 1 --levels 3", 0.012, {}),
            ]
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_as_published_matches_the_other_papers(tmp_path, words, tolerance, exceptions):
    assert run_here("study", *words.split(), "--as-published", "--output", tmp_path) == 0
    rows = results(tmp_path)["rows"]
    for row in rows[1:] if "tombstone" in words else rows:
        paper = row["published"]
        for field, error in row["errors"].items():
            if allowed := exceptions.get(field, tolerance):
                assert error == pytest.approx(paper["errors"][field], rel=allowed), field
        if "triangle" in words:
            assert row["dofs"] == paper["dofs"]
            assert row["effectivity"] == pytest.approx(paper["effectivity"], abs=5e-4)
        if "nonlinear_iterations" in paper:
            assert row["nonlinear_iterations"] <= paper["nonlinear_iterations"] + 1
