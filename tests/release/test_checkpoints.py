"""A checkpoint of release 0.1.0 opens, and resumes to the figures of its unbroken run."""

import gzip

import firedrake as fd
import pytest

from release.outputs import assert_keeps, described, expected, results
from release.runs import DATA, RUNS, STOPPED_AFTER, command
from threefold.solvers import load_checkpoint

QUICK = ("ground", "bracket", "levels")


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=() if n in QUICK else pytest.mark.full) for n in STOPPED_AFTER],
)
def test_a_released_checkpoint_opens_and_resumes(tmp_path, name):
    packed = (DATA / "checkpoints" / f"{name}.h5.gz").read_bytes()
    (tmp_path / "checkpoint.h5").write_bytes(gzip.decompress(packed))
    norms = {field: fd.norm(function) for field, function in load_checkpoint(tmp_path).items()}
    assert_keeps(norms, expected(f"checkpoint-{name}"))

    # With no time to spare a run takes one step, which is the last only if it has resumed.
    assert command(*RUNS[name], "--output", tmp_path, "--restart", "--max-time", 0) == 0
    assert results(tmp_path)["complete"]
    released = expected(name)
    # These pictures are of the cycles before the checkpoint, and did not come with it.
    released["files"] = {k: v for k, v in released["files"].items() if not k.startswith("meshes")}
    assert_keeps(described(tmp_path), released)
