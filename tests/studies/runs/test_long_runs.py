"""Nothing grows with the number of steps."""

import csv
import json
import tracemalloc

import numpy as np
import pytest

from support import results, run_here
from threefold.studies.results.step_log import StepLog
from tiny_runs import on_ranks, tiny

UNEVEN = [[round(time, 9), 1] for time in np.cumsum(0.01 + np.arange(1000) % 7 / 900).tolist()]
WATCH = """
from threefold.problems.support import memory
from threefold.studies.runs.simulation import Simulation
tiny_runs.skip_pictures()
def run(self, run=Simulation.run):
    for step in run(self):
        if self.count in (200, 1000):
            resident = memory._bytes_in(memory._PROC / "self/status", "VmRSS")
            sys.stderr.write(f"resident {self.count} {resident}\\n")
        yield step
Simulation.run = run
"""


@pytest.mark.full
@pytest.mark.parametrize(
    ("ranks", "solver", "time"),
    [
        (1, "direct", "{end = 90, step = 0.09}"),
        (2, "direct", f"{{steps = {UNEVEN}}}"),
        (2, "iterative", f"{{steps = {UNEVEN}}}"),
        (1, "direct", "{end = 90, step = 0.09, tolerance = 1e-4}"),
    ],
    ids=["even", "uneven", "uneven-iterative", "chosen"],
)
def test_memory_stays_flat_over_1000_steps(column, ranks, solver, time):
    words = ("solve", column, f"--set=time={time}", "--solver", solver)
    codes, messages = on_ranks(ranks, (*words, "--output", column.parent / "out"), before=WATCH)
    assert codes == [0], messages
    lines = [line.split() for line in messages.splitlines() if line.startswith("resident")]
    early, late = (sum(int(size) for _, n, size in lines if n == step) for step in ("200", "1000"))
    print(early, late)
    assert 0 < late < 1.02 * early


def test_steps_are_not_kept_in_memory(tmp_path):
    steps, step = StepLog(tmp_path), {"probes": {"a": {"pressure": 1 / 3}}}
    tracemalloc.start()
    steps.open({"time": time, **step} for time in range(5000))
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert [json.loads(line)["time"] for line in steps.lines()] == list(range(5000))
    steps.close()
    assert kept < 10 * 5000


@pytest.mark.full
def test_probe_added_at_a_restart_gets_its_columns(tmp_path):
    assert run_here(*tiny("terzaghi"), "--output", tmp_path, "--max-time", 0) == 3
    words = tiny(
        "terzaghi", "output.probes={late = [0.5, 1]}", "output.lines={other = [[0, 0], [1, 1]]}"
    )
    assert run_here(*words, "--output", tmp_path, "--restart") == 0
    with (tmp_path / "history.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    for row, step in zip(rows, results(tmp_path)["steps"], strict=True):
        for name in ("base", "late"):
            pressure = step["probes"].get(name, {}).get("pressure", "")
            assert row[f"probes.{name}.pressure"] == str(pressure)
    assert [bool(row["probes.late.pressure"]) for row in rows] == [False] + [True] * 4
