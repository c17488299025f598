import pytest

from support import results, run_here
from threefold.studies.runs.benchmarks import BENCHMARKS, Job


@pytest.mark.full
def test_jobs_are_compared_with_the_first(tmp_path, monkeypatch):
    words = ["study", "biot-square", "--cells", "6", "--solver"]
    jobs = [Job("lu", [*words, "lu"]), Job("two", [*words, "iterative"], ranks=2)]
    monkeypatch.setitem(BENCHMARKS, "tiny", jobs)
    assert run_here("bench", "tiny", "--output", tmp_path) == 0
    lu, two = results(tmp_path)["benchmarks"]["tiny"]
    assert (lu["solver"], two["solver"], two["ranks"]) == ("lu", "iterative", 2)
    assert lu["dofs"] == two["dofs"] == 1208  # Table 6.1
    assert two["time_ratio"] == two["seconds"] / lu["seconds"]
    assert sum(two["stages"].values()) == pytest.approx(two["seconds"])
    assert (tmp_path / "bench.png").exists()
