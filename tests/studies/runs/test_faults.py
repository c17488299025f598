"""Full disks, damaged checkpoints, ranks that die or are idle, and jobs that start together."""

import gzip
import json
import os
import resource
import shutil
import subprocess
from contextlib import contextmanager

import firedrake as fd
import h5py
import numpy as np
import pytest

from support import DERIVED, ROOT, assert_same_steps, command, results, run_here
from threefold.solvers.storage import checkpoint
from tiny_runs import EXAMPLES, UNRECOVERED, assert_same_run, on_ranks, tiny

full, pytestmark = pytest.mark.full, pytest.mark.usefixtures("no_pictures")
ONE_STEP = ("--restart", "--max-time", 0)
DATA = ROOT / "tests/data"
FORMAT_1 = {
    "transient": ["solve", DATA / "column.toml", "--set=mesh.cells=[1, 2]", "--set=time.end=0.36"],
    "adaptive": ["solve", DATA / "bracket.toml"],
    "study": ["study", "elasticity-triangle", "--adaptive", "--levels", 3],
}


@contextmanager
def files_of_at_most(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_full_disk_is_reported_and_the_last_state_survives(tmp_path, capsys):
    words, folder = (*tiny("terzaghi"), "--output"), tmp_path / "out"
    assert run_here(*words, tmp_path / "unbroken") == 0
    assert run_here(*words, folder, *ONE_STEP) == 3
    saved = (folder / "checkpoint.h5").read_bytes()
    for size in (100, 5000, 50_000, len(saved)):
        capsys.readouterr()
        with files_of_at_most(size):
            assert run_here(*words, folder, *ONE_STEP) == 1
        assert "too large; make room, and --restart" in capsys.readouterr().err.splitlines()[-1]
        assert (folder / "checkpoint.h5").read_bytes() == saved
        assert not results(folder)["complete"]
        assert not list(folder.rglob(".draft-*"))
    assert run_here(*words, folder, "--restart") == 0
    assert_same_run(folder, tmp_path / "unbroken")


@pytest.mark.parametrize(
    "words",
    [
        tiny("terzaghi", "mesh.cells=[20, 40]"),
        pytest.param(tiny("channel", "mesh.cells=[60, 60]"), marks=full),
        pytest.param(tiny("footing", "mesh.cells=[6, 6, 6]"), marks=full),
        pytest.param(["study", "stress-diffusion-square", "--cells", 70], marks=full),
    ],
)
def test_the_space_asked_for_holds_the_checkpoint(tmp_path, monkeypatch, words):
    asked = []
    monkeypatch.setattr(checkpoint, "check_space", lambda _, size: asked.append(size))
    run_here(*words, "--output", tmp_path, *ONE_STEP)
    assert 1 < asked[-1] / (tmp_path / "checkpoint.h5").stat().st_size < 2


def format_1(kind):
    return gzip.decompress((DATA / f"format-1-{kind}.h5.gz").read_bytes())


def spoil(path, how):
    if how == "newer":
        with h5py.File(path, "w") as file:
            file["threefold/record"] = np.frombuffer(json.dumps({"format": 99}).encode(), np.uint8)
    elif how == "foreign":
        h5py.File(path, "w").close()
    else:
        path.write_bytes(format_1("transient")[:how])


@pytest.mark.parametrize("how", [0, 5000, -1, "foreign", "newer"])
def test_damaged_or_newer_checkpoint_is_refused(tmp_path, capsys, how):
    spoil(tmp_path / "checkpoint.h5", how)
    assert run_here(*FORMAT_1["transient"], "--output", tmp_path, "--restart") == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert ("has format 99" if how == "newer" else "damaged") in message
    assert [path.name for path in tmp_path.iterdir()] == ["checkpoint.h5"]


def test_two_ranks_report_each_fault_once(tmp_path):
    words, folders = (*tiny("terzaghi"), "--output"), [tmp_path / name for name in "abc"]
    assert run_here(*words, folders[0], *ONE_STEP) == 3
    saved = (folders[0] / "checkpoint.h5").read_bytes()
    for folder, how in zip(folders[1:], (5000, "newer"), strict=True):
        folder.mkdir()
        spoil(folder / "checkpoint.h5", how)
    # The limit would also stop a compiler, so it holds only while a checkpoint is written.
    cramped = f"""
import resource
from threefold.solvers.storage import checkpoint
tiny_runs.skip_pictures()
def save(*arguments, save=checkpoint.save):
    resource.setrlimit(resource.RLIMIT_FSIZE, ({len(saved) // 2},) * 2)
    save(*arguments)
checkpoint.save = save
"""
    codes, messages = on_ranks(2, *((*words, each, *ONE_STEP) for each in folders), before=cramped)
    assert codes == [1, 2, 2], messages
    for cause in ("checkpoint.h5: File too large", "damaged", "format 99"):
        assert messages.count(cause) == 1
    assert (folders[0] / "checkpoint.h5").read_bytes() == saved


@pytest.mark.parametrize("kind", FORMAT_1)
def test_format_1_checkpoint_opens_and_goes_on(tmp_path, kind):
    """Each file is from its command, stopped by --max-time 0. They must never be made again."""
    words, folder = (*FORMAT_1[kind], "--output"), tmp_path / "out"
    as_then = [UNRECOVERED] * (words[0] == "solve")
    assert run_here(*words, tmp_path / "unbroken", *as_then) == 0
    shutil.copytree(tmp_path / "unbroken", folder)
    (folder / "checkpoint.h5").write_bytes(format_1(kind))
    (folder / "results.json").unlink()
    stress = checkpoint.load_checkpoint(folder)["stress"]
    if kind == "transient":
        # By equilibrium, the mean vertical stress is the load.
        assert fd.assemble(stress[1, 1] * fd.dx) / 10 == pytest.approx(-1e4)
    stored = checkpoint.Checkpoint.open(folder / "checkpoint.h5").record.get("warnings")
    assert run_here(*words, folder, "--restart") == 0
    assert_same_run(folder, tmp_path / "unbroken", stored, DERIVED)


def test_format_1_checkpoint_with_its_steps_in_the_record_goes_on(tmp_path):
    words = (*FORMAT_1["transient"], "--restart", "--output")
    (tmp_path / "checkpoint.h5").write_bytes(format_1("steps-in-record"))
    assert run_here(*words, tmp_path) == run_here(*words, tmp_path / "unbroken", UNRECOVERED) == 0
    assert_same_steps(
        *(results(each)["steps"] for each in (tmp_path, tmp_path / "unbroken")), DERIVED
    )


@full
@pytest.mark.parametrize("ranks", [4, 8])
def test_more_ranks_than_suit_the_mesh(tmp_path, ranks):
    """Some have no cell of a boundary, a region or the mesh, before a restart and after it."""
    resumed = [(*tiny(name), "--output", tmp_path / name, "--restart") for name in EXAMPLES]
    codes, messages = on_ranks(ranks, *((*words, "--max-time", 0) for words in resumed), *resumed)
    assert codes == [3] * 5 + [0] * (2 * len(EXAMPLES) - 5), messages
    for name in EXAMPLES:
        assert run_here(*tiny(name), "--output", tmp_path / "one" / name) == 0
        assert_same_run(tmp_path / name, tmp_path / "one" / name)


@pytest.mark.parametrize(
    ("death", "message"),
    [
        pytest.param("[][0]", "unexpected IndexError", id="error"),
        pytest.param("bytearray(2**60)", "out of memory", marks=full),
        pytest.param("os.kill(os.getpid(), 9)", "signal 9", marks=full),
    ],
)
def test_job_ends_when_one_rank_dies(tmp_path, death, message):
    dying = f"""
import os
from threefold.studies.results import paraview
if rank == 1:
    paraview.write_fields = lambda *_: {death}
"""
    code, messages = on_ranks(2, (*tiny("terzaghi"), "--output", tmp_path), before=dying)
    assert code in (1, 137)  # and not the 124 of a job that hangs
    assert message in messages
    assert run_here(*tiny("terzaghi"), "--output", tmp_path, "--restart") == 0


@full
def test_jobs_that_start_together_on_an_empty_kernel_cache_both_finish(tmp_path):
    caches = ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME")
    environment = {**os.environ, **{name: str(tmp_path / name) for name in caches}}
    words = ("study", "stress-diffusion-square", "--cells", 2, "--output")
    jobs = [subprocess.Popen(command(*words, tmp_path / name), env=environment) for name in "ab"]
    assert [job.wait(timeout=1800) for job in jobs] == [0, 0]
    assert list((tmp_path / "PYOP2_CACHE_DIR").rglob("*.so"))
    assert_same_run(tmp_path / "a", tmp_path / "b")
