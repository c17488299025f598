"""SIGKILL at random instants. A run is a fork of this process, so it starts with its kernels."""

import os
import random
import signal
import time

import pytest

from support import run_here
from threefold.studies.runs import case_run
from tiny_runs import assert_same_run, on_ranks, tiny

RUNS = {
    "transient": tiny("mandel", "time.steps=[[10, 5], [90, 20]]", "output.times=[5, 25, 50, 90]"),
    "study": ["study", "biot-square", "--cells", "2,4,6"],
    "adaptive": tiny("cook", "adapt.max_dofs=300"),
    "chosen": tiny("mandel", "time={end = 50, tolerance = 0.05}"),
    "adaptive-in-time": tiny("strip-footing"),
}


def was_killed(words, delay):
    if not (child := os.fork()):
        try:
            run_here(*words)
        finally:
            os._exit(0)
    time.sleep(delay)
    os.kill(child, signal.SIGKILL)
    return os.WIFSIGNALED(os.waitpid(child, 0)[1])


@pytest.mark.filterwarnings("ignore:.*use of fork")
@pytest.mark.parametrize(
    ("kind", "kills"),
    [("transient", 2), *(pytest.param(kind, 30, marks=pytest.mark.full) for kind in RUNS)],
)
def test_killed_run_resumes_to_the_unbroken_results(
    tmp_path, monkeypatch, no_pictures, kind, kills
):
    # A checkpoint after every step, so that many kills fall while one is being written.
    monkeypatch.setattr(case_run, "_WORK_PER_CHECKPOINT", 0)
    words, chance, attempt = (*RUNS[kind], "--output"), random.Random(kind), 0
    assert run_here(*words, tmp_path / "compiling") == 0
    started = time.monotonic()
    assert run_here(*words, tmp_path / "unbroken") == 0
    duration = time.monotonic() - started
    while kills:
        folder = tmp_path / f"killed-{(attempt := attempt + 1)}"
        if was_killed((*words, folder), chance.uniform(0, duration)):
            kills -= 1
            print("the kill left", sorted(path.name for path in folder.glob("*checkpoint.h5")))
            if kills % 10 == 9:
                assert on_ranks(2, (*words, folder, "--restart"))[0] == [0]
            else:
                assert run_here(*words, folder, "--restart") == 0
            assert_same_run(folder, tmp_path / "unbroken")
