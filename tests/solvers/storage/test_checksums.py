"""No damage to a checkpoint goes unnoticed."""

import gzip

import h5py
import numpy as np
import pytest
from matplotlib.image import imsave

from support import DERIVED, ROOT, assert_same_steps, results, run_here
from threefold.problems import InputError
from threefold.solvers import load_checkpoint
from threefold.studies.results.pictures.pictures import collect_meshes
from tiny_runs import UNRECOVERED

pytestmark = pytest.mark.usefixtures("no_pictures")
DATA = ROOT / "tests/data"
CASE = ("solve", DATA / "column.toml", "--set=mesh.cells=[1, 2]", "--set=time.end=0.36")


def test_a_flipped_bit_or_a_lost_end_is_refused_wherever_it_is(tmp_path):
    assert run_here(*CASE, "--output", tmp_path, "--max-time", 0) == 3
    path = tmp_path / "checkpoint.h5"
    whole = path.read_bytes()
    places = [*np.random.default_rng(0).integers(len(whole), size=100), 0, *range(-90, 0)]
    for place in places:
        flipped = bytearray(whole)
        flipped[place] ^= 1
        for damaged in (flipped, whole[:place]):
            path.write_bytes(damaged)
            with pytest.raises(InputError, match="damaged"):
                load_checkpoint(path)
    path.write_bytes(whole)
    assert "pressure" in load_checkpoint(path)


@pytest.mark.parametrize("dataset", ["stored_before", "coordinates", "threefold/log/0"])
def test_a_restart_refuses_an_edited_dataset_and_changes_nothing(tmp_path, capsys, dataset):
    words = (*CASE, "--output", tmp_path, "--restart", "--max-time", 0)
    assert run_here(*words) == run_here(*words) == 3
    with h5py.File(tmp_path / "checkpoint.h5", "r+") as file:
        names = []
        file.visit(names.append)
        found = (file[name] for name in names if name.endswith(dataset))
        next(each for each in found if isinstance(each, h5py.Dataset))[...] = 0
    before = {path: path.read_bytes() for path in tmp_path.glob("*.*")}
    assert run_here(*words) == 2
    assert "checkpoint.h5: damaged" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in before} == before


def test_format_2_checkpoint_goes_on(tmp_path):
    """The file is from this command, stopped by --max-time 0. It must never be made again."""
    packed = (DATA / "format-2-transient.h5.gz").read_bytes()
    (tmp_path / "checkpoint.h5").write_bytes(gzip.decompress(packed))
    words = (*CASE, "--restart", "--output")
    assert run_here(*words, tmp_path, "--max-time", 0) == 3
    assert len(results(tmp_path)["steps"]) == 2
    assert run_here(*words, tmp_path) == run_here(*words, tmp_path / "unbroken", UNRECOVERED) == 0
    assert_same_steps(
        *(results(each)["steps"] for each in (tmp_path, tmp_path / "unbroken")), DERIVED
    )


def test_a_damaged_picture_of_an_earlier_mesh_is_left_out(tmp_path):
    (tmp_path / "meshes").mkdir()
    for index in range(3):
        imsave(tmp_path / f"meshes/mesh_{index}.png", np.eye(8))
    whole = (tmp_path / "meshes/mesh_0.png").read_bytes()
    (tmp_path / "meshes/mesh_0.png").write_bytes(whole[:20] + bytes(8) + whole[28:])
    (tmp_path / "meshes/mesh_1.png").write_bytes(whole[:-40])
    collect_meshes(tmp_path, ["first", "second", "third"])
    drawn = (tmp_path / "meshes.png").read_bytes()
    assert [title in drawn for title in (b"first", b"second", b"third")] == [False, False, True]
