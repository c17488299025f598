import os
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager

import pytest

from support import (
    assert_same_rows,
    assert_same_steps,
    command,
    results,
    run_here,
    threefold,
    unstructured_box,
    write_gmsh,
)
from tiny_runs import paraview_times

pytestmark = pytest.mark.usefixtures("no_pictures")
LONG = ("--set", "time.end=18")


def unbroken(column, *words):
    assert run_here("solve", column, *words, "--output", column.parent / "unbroken") == 0
    return results(column.parent / "unbroken")["steps"]


@contextmanager
def running(*words, folder, ranks=1):
    """A run that has written its first checkpoint."""
    words = command(*words, "--output", folder, ranks=ranks)
    words = words[2:] if ranks > 1 else words  # without `timeout`, so that signals reach mpiexec
    with subprocess.Popen(words, env=dict(os.environ), stdout=subprocess.DEVNULL) as process:
        try:
            while not (folder / "checkpoint.h5").exists():
                assert process.poll() is None
                time.sleep(0.01)
            yield process
        finally:
            process.terminate() if ranks > 1 else process.kill()


@pytest.mark.full
def test_killed_case_resumes_on_two_ranks(column):
    folder = column.parent / "out"
    with running("solve", column, *LONG, folder=folder) as process:
        process.kill()
    assert not results(folder)["complete"]
    threefold("solve", column, *LONG, "--output", folder, "--restart", ranks=2)
    assert_same_steps(results(folder)["steps"], unbroken(column, *LONG))
    assert paraview_times(folder) == paraview_times(column.parent / "unbroken")
    assert len((folder / "history.csv").read_text().splitlines()) == 201


@pytest.mark.full
def test_killed_study_resumes_on_two_ranks(tmp_path):
    words = ("study", "biot-square", "--levels", 5)
    with running(*words, folder=tmp_path / "out") as process:
        process.kill()
    first = results(tmp_path / "out")["rows"][0]
    threefold(*words, "--output", tmp_path / "out", "--restart", ranks=2)
    run_here(*words, "--output", tmp_path / "unbroken")
    rows, reference = (results(tmp_path / name)["rows"] for name in ("out", "unbroken"))
    assert rows[0] == first
    for row, expected in zip(rows, reference, strict=True):
        assert row["errors"] == pytest.approx(expected["errors"], rel=1e-8)


@pytest.mark.parametrize(
    "end", [0.27, 0.3, 0.05], ids=["on a step", "between steps", "in the first"]
)
def test_finished_case_is_extended(column, end):
    words = ("solve", column, "--output", column.parent / "out")
    run_here(*words, "--set", f"time.end={end}")
    assert run_here(*words, "--set", "time.end=0.54", "--restart") == 0
    steps = results(column.parent / "out")["steps"]
    assert_same_steps(steps, unbroken(column, "--set", "time.end=0.54"))
    assert paraview_times(column.parent / "out") == [step["time"] for step in steps]


@pytest.mark.full
def test_checkpoint_passes_between_rank_counts_and_folders(column, capsys):
    first, moved = column.parent / "first", column.parent / "moved"
    first.mkdir()
    write_gmsh(first / "column.msh", unstructured_box([1, 10], 0.5))
    shutil.copy(column, first)

    def words(place, end):
        settings = ("--set", 'mesh={file = "column.msh"}', "--set", f"time.end={end}")
        return "solve", place / "column.toml", *settings, "--output", place / "out", "--restart"

    assert "no checkpoint" in threefold(*words(first, 0.18), ranks=2).stderr
    first.rename(moved)
    assert run_here(*words(moved, 0.36)) == 0
    threefold(*words(moved, 0.54), "--solver", "schur", ranks=2)
    reference = unbroken(moved / "column.toml", *words(moved, 0.54)[2:6])
    assert_same_steps(results(moved / "out")["steps"], reference)

    write_gmsh(moved / "column.msh", unstructured_box([1, 10], 1))
    assert run_here(*words(moved, 0.72)) == 2
    assert "mesh.file was sha256" in capsys.readouterr().err


@pytest.mark.parametrize(
    "number",
    [
        signal.SIGTERM,
        *(pytest.param(n, marks=pytest.mark.full) for n in (signal.SIGINT, signal.SIGUSR1)),
    ],
)
def test_signal_saves_and_stops_and_frees_the_folder(column, capsys, number):
    folder, endless = column.parent / "out", ("--set", "time.end=900")
    with running("solve", column, *endless, folder=folder) as process:
        assert run_here("solve", column, "--output", folder) == 2
        assert "in use" in capsys.readouterr().err
        process.send_signal(number)
        assert process.wait(timeout=300) == 3
    taken = len(results(folder)["steps"])
    assert (
        run_here("solve", column, *endless, "--output", folder, "--restart", "--max-time", 0) == 3
    )
    assert len(results(folder)["steps"]) == taken + 1


@pytest.mark.full
@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGINT, signal.SIGTERM])
def test_signal_to_mpiexec_ends_the_job_and_it_resumes(column, number):
    folder, endless = column.parent / "out", ("--set", "time.end=900")
    with running("solve", column, *endless, folder=folder, ranks=2) as process:
        process.send_signal(number)
        code = process.wait(timeout=300)
    assert code == 3 if number == signal.SIGUSR1 else code != 0
    words = ("solve", column, *endless, "--output", folder, "--restart", "--max-time", 0)
    assert run_here(*words) == 3
    steps = results(folder)["steps"]
    assert_same_steps(steps, unbroken(column, "--set", f"time.end={steps[-1]['time']}"))


def test_finished_run_is_left_alone_and_changes_are_refused_by_name(column, capsys):
    folder = column.parent / "out"
    words = ("solve", column, "--set", "time.end=0.2", "--output", folder, "--restart")
    run_here(*words)
    before = (folder / "results.json").read_bytes()
    assert run_here(*words, "--set", "time.scheme=bdf2", "--set", "output.every=2") == 0
    for change in ("material.young=2e10", "time.step=0.01", "boundary.xmin.flux=1e-9"):
        assert run_here(*words, "--set", change) == 2
        assert change.partition("=")[0] in capsys.readouterr().err
    assert run_here("study", "biot-square", "--output", folder, "--restart") == 2
    assert (folder / "results.json").read_bytes() == before


def test_study_takes_more_levels_but_no_other_change(tmp_path, capsys):
    words = ("study", "biot-square", "--output", tmp_path, "--restart")
    assert run_here(*words, "--levels", 2, "--max-time", 0) == 3
    assert run_here(*words, "--levels", 3) == 0
    assert [row["dofs"] for row in results(tmp_path)["rows"]] == [550, 1208, 3292]  # Table 6.1
    for change, name in [
        ("--set=lame=2", "lame"),
        ("--degree=1", "degree"),
        ("--cells=5", "cells"),
    ]:
        assert run_here(*words, change) == 2
        assert name in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "ranks"),
    [
        ("elasticity-triangle --adaptive --levels 4", 1),
        pytest.param("navier-stokes-darcy-tombstone --levels 2", 1, marks=pytest.mark.full),
        *(
            pytest.param(words, 2, marks=pytest.mark.full)
            for words in [
                "elasticity-triangle --adaptive --levels 6",
                "elasticity-sector --adaptive",
                "elasticity-cavity --levels 2",
                "elasticity-cube --adaptive --levels 3",
                "boussinesq-square --levels 2",
                "boussinesq-ushape --levels 2",
                "boussinesq-cavity --cells 4,6",
                "boussinesq-cube",
                "navier-stokes-darcy-filter --levels 2",
                "navier-stokes-darcy-cube --levels 2",
                "stress-diffusion-square --cells 4,8",
                "stress-diffusion-lshape --cells 4,8",
                "stress-diffusion-cube --levels 2",
                "stress-diffusion-projector --cells 4,8",
            ]
        ),
    ],
)
def test_stopped_study_resumes_to_the_unbroken_results(tmp_path, words, ranks):
    study, broken = ("study", *words.split(), "--output"), tmp_path / "broken"
    assert run_here(*study, broken, "--max-time", 0) == 3
    if "--adaptive" in words:
        # A mesh that was adapted, saved on two ranks and loaded on one can be refined again.
        threefold(*study, broken, "--restart", "--max-time", 0, ranks=ranks, code=3)
        assert run_here(*study, broken, "--restart") == 0
    else:
        threefold(*study, broken, "--restart", ranks=ranks)
    assert run_here(*study, tmp_path / "unbroken") == 0
    rows, reference = (results(tmp_path / name)["rows"] for name in ("broken", "unbroken"))
    assert_same_rows(rows, reference, 1e-7)
    assert paraview_times(broken) == list(range(len(rows)))
