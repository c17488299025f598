import numpy as np
import pytest
from matplotlib.image import imread

from support import results, run_here
from threefold.problems.mesh.domain import box
from threefold.studies.results.pictures.raster import Raster


def slope(rows):
    """The paper's rate, -2 log e / log N, fitted to some rows."""
    sizes, errors = (np.log([row[key] for row in rows]) for key in ("dofs", "total_error"))
    return -2 * np.polyfit(sizes, errors, 1)[0]


@pytest.mark.full
@pytest.mark.parametrize(("name", "uniform_rate"), [("triangle", 0.45), ("sector", 0.544)])
def test_adaptivity_recovers_the_rate(tmp_path, name, uniform_rate):
    words = ("study", f"elasticity-{name}", "--output")
    assert run_here(*words, tmp_path / "uniform", "--levels", 4) == 0
    assert slope(results(tmp_path / "uniform")["rows"][1:]) == pytest.approx(uniform_rate, abs=0.02)
    assert run_here(*words, tmp_path / "adaptive", "--adaptive") == 0
    rows = results(tmp_path / "adaptive")["rows"]
    assert rows[-2]["dofs"] <= 20_000 < rows[-1]["dofs"]
    assert slope([row for row in rows if row["dofs"] > 1000]) > 0.9
    effectivities = [row["effectivity"] for row in rows]
    assert max(effectivities) < 1.1 * min(effectivities)
    for picture in ("meshes.png", "fields.png", "convergence.png"):
        assert imread(tmp_path / "adaptive" / picture).std() > 0.05


@pytest.mark.full
def test_cavity_stops_refining_its_corners_before_rounding_takes_over(tmp_path):
    assert run_here("study", "elasticity-cavity", "--adaptive", "--output", tmp_path) == 0
    last = results(tmp_path)["rows"][-1]
    assert last["dofs"] > 20_000
    assert last["errors"] == {}
    assert last["linear_iterations"] < 20


def test_an_adaptive_run_and_a_uniform_one_do_not_continue_each_other(tmp_path, capsys):
    words = ("study", "elasticity-triangle", "--output", tmp_path, "--restart", "--levels")
    assert run_here(*words, 1) == 0
    assert run_here(*words, 2, "--adaptive") == 2
    assert "--adaptive" in capsys.readouterr().err


@pytest.mark.parametrize("dimension", [2, 3])
def test_pictures_show_a_linear_field_where_it_is(dimension):
    domain = box([1] * dimension, [3, 2, 2][:dimension], [3] * dimension)
    image = Raster(domain, domain.corners, 40).image(domain.corners[:, :, :2] @ [1, 10])
    x, y = 1 + (np.arange(40) + 0.5) / 20, 1 + (np.arange(20) + 0.5) / 20
    assert image == pytest.approx(x + 10 * y[:, None], abs=1e-3)
