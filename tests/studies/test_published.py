"""Against the tables of Bustos, Gatica, Ruiz-Baier and Venegas."""

import pytest

from support import posed_study, results, run_here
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
