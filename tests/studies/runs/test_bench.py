from importlib.util import find_spec

import pytest

from support import results, run_here
from threefold.studies.runs.benchmarks import BENCHMARKS, Job, _footing


@pytest.mark.full
def test_jobs_are_compared_with_the_first(tmp_path, monkeypatch):
    words = ["study", "biot-square", "--cells", "6", "--solver"]
    jobs = [Job("lu", [*words, "lu"]), Job("two", [*words, "iterative"], ranks=2)]
    jobs.append(Job("pair", [*words, "lu"], copies=2))
    monkeypatch.setitem(BENCHMARKS, "tiny", jobs)
    assert run_here("bench", "tiny", "--output", tmp_path) == 0
    lu, two, pair = results(tmp_path)["benchmarks"]["tiny"]
    assert (lu["solver"], two["solver"], two["ranks"]) == ("lu", "iterative", 2)
    assert lu["dofs"] == two["dofs"] == 1208  # Table 6.1
    assert two["time_ratio"] == two["seconds"] / lu["seconds"]
    assert sum(pair["stages"].values()) == pytest.approx(pair["seconds"])
    assert sum(two["stages"].values()) == pytest.approx(two["seconds"])
    assert min(pair["stages"].values()) >= 0
    assert (tmp_path / "bench.png").exists()


@pytest.mark.full
def test_the_footing_is_compared_with_its_finest_job(tmp_path, monkeypatch):
    jobs = [_footing("taylor-hood", 3, 5, 10), _footing("afw", 0, 5, 5), _footing("cgg", 1, 5, 10)]
    monkeypatch.setitem(BENCHMARKS, "footing", jobs)
    assert run_here("bench", "footing", "--output", tmp_path) == 0
    *baseline, coarse, finest = results(tmp_path)["benchmarks"]["footing"]
    assert len(baseline) == bool(find_spec("ngsolve"))
    ratios = [coarse["figures"][name] / value for name, value in finest["figures"].items()]
    assert coarse["errors"]["worst figure"] == pytest.approx(max(abs(r - 1) for r in ratios))
    assert max(coarse["imbalance"], finest["imbalance"]) < 1e-10
    # Two codes with different methods must solve the same problem.
    for row in baseline:
        assert row["errors"]["worst figure"] < 0.03
        assert row["errors"]["flux"] < 0.1
    assert (tmp_path / "footing.png").exists()
