"""A restart never joins two different things: tables in a new order, moved probes, edited code."""

import csv
import gzip
import json
import sys

import pytest

from support import ROOT, assert_same_steps, results, run_here
from tiny_runs import UNRECOVERED, on_ranks

pytestmark = pytest.mark.usefixtures("no_pictures")
DATA = ROOT / "tests/data"
SMALL = ("--set=mesh.cells=[1, 2]", "--set=time.end=0.36")
ONE_STEP = ("--max-time", 0)
LID, BASE = '[boundary.lid]\nwhere = "y > 9"\n', '[boundary.rim]\nwhere = "y > 9 or y < 1e-9"\n'
UPPER, ALL = '[region.upper]\nwhere = "y > 5"\n', '[region.all]\nwhere = "y > 0"\n'


def words(column, *more, folder="out"):
    return ("solve", column, *SMALL, *more, "--output", column.parent / folder, "--restart")


def with_tables(column, *tables):
    column.write_text("\n".join([(DATA / "column.toml").read_text(), *tables]))
    return words(column)


def table_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (LID + "pressure = 5", BASE + "flux = 0", "[boundary.lid] now overrides [boundary.rim]"),
        (UPPER + "biot = 0.9", ALL + "biot = 0.5", "[region.upper] now overrides [region.all]"),
        (UPPER + "mobility = 1e-9", ALL + "permeability = 1e-12\nviscosity = 1", "[region.upper]"),
    ],
    ids=["two conditions on one unknown", "one key", "two spellings of one property"],
)
def test_an_order_that_changes_the_case_is_refused(column, capsys, first, second, message):
    assert run_here(*with_tables(column, first, second), *ONE_STEP) == 3
    before = results(column.parent / "out")
    assert run_here(*with_tables(column, second, first)) == 2
    assert message in capsys.readouterr().err
    assert results(column.parent / "out") == before


def test_an_order_that_changes_nothing_is_accepted(column):
    tables = [
        UPPER + "biot = 0.9",
        ALL + "storage = 1e-11",
        '[region.lower]\nwhere = "y < 5"\nbiot = 0.7',
        LID + "normal_traction = -2e4",
        BASE + "pressure = 0",
    ]
    assert run_here(*with_tables(column, *tables), *ONE_STEP) == 3
    assert run_here(*words(column, folder="unbroken")) == 0
    assert run_here(*with_tables(column, *reversed(tables))) == 0
    assert_same_steps(*(results(column.parent / name)["steps"] for name in ("out", "unbroken")))


def test_a_released_checkpoint_knows_its_order(tmp_path, capsys):
    """Release 0.1.0 wrote the file, after one step of this case."""
    packed = (DATA / "format-1-overlapping.h5.gz").read_bytes()
    (tmp_path / "out").mkdir()
    (tmp_path / "out/checkpoint.h5").write_bytes(gzip.decompress(packed))
    tables = UPPER + "biot = 0.9", ALL + "biot = 0.5"
    assert run_here(*with_tables(tmp_path / "case.toml", *reversed(tables))) == 2
    assert "[region.upper] now overrides [region.all]" in capsys.readouterr().err
    assert run_here(*with_tables(tmp_path / "case.toml", *tables)) == 0
    assert len(results(tmp_path / "out")["steps"]) == 4


def probed(folder, name):
    return [name in step["probes"] for step in results(folder)["steps"]]


@pytest.mark.parametrize("released", [False, True])
def test_a_moved_probe_has_no_earlier_values(column, released):
    folder, moved = column.parent / "out", "--set=output.probes.middle=[0.5, 8]"
    if released:
        folder.mkdir()
        packed = (DATA / "format-1-transient.h5.gz").read_bytes()
        (folder / "checkpoint.h5").write_bytes(gzip.decompress(packed))
    else:
        assert run_here(*words(column, *ONE_STEP)) == 3
    assert run_here(*words(column, moved, *ONE_STEP)) == 3
    assert run_here(*words(column, moved)) == 0
    assert probed(folder, "middle") == [False, True, True, True]
    assert probed(folder, "base") == probed(folder, "top") == [True] * 4
    (note,) = (text for text in results(folder)["warnings"] if "moved" in text)
    assert "'middle'" in note

    assert run_here(*words(column, moved, *[UNRECOVERED] * released, folder="unbroken")) == 0
    ours, theirs = (
        [row["probes.middle.pressure"] for row in table_of(column.parent / name / "history.csv")]
        for name in ("out", "unbroken")
    )
    assert ours[0] == ""
    assert list(map(float, ours[1:])) == pytest.approx(list(map(float, theirs[1:])), rel=1e-7)


def test_a_probe_that_is_dropped_and_comes_back_elsewhere_has_moved(column):
    for probes, code in (
        ("{a = [0, 1], b = [0, 2]}", 3),
        ("{}", 3),
        ("{a = [0, 1], b = [0, 3]}", 3),
    ):
        assert run_here(*words(column, f"--set=output.probes={probes}", *ONE_STEP)) == code
    assert probed(column.parent / "out", "a") == [True, False, True]
    assert probed(column.parent / "out", "b") == [False, False, True]


def lines(x):
    return f"--set=output.lines={{axis = [[{x}, 0], [{x}, 10]], across = [[0, 4], [1, 4]]}}"


def profile(folder, name):
    return {
        (float(row["time"]), float(row["x"])) for row in table_of(folder / f"profile_{name}.csv")
    }


def test_a_moved_line_has_no_earlier_profiles(column):
    folder, times = column.parent / "out", "--set=output.times=[0.09, 0.27]"
    assert run_here(*words(column, times, lines(0.25), *ONE_STEP)) == 3
    assert profile(folder, "axis") == {(0.09, 0.25)}
    assert run_here(*words(column, times, lines(0.75), *ONE_STEP)) == 3
    assert not (folder / "profile_axis.csv").exists()
    assert run_here(*words(column, times, lines(0.75))) == 0
    assert profile(folder, "axis") == {(0.27, 0.75)}
    assert {time for time, _ in profile(folder, "across")} == {0.09, 0.27}
    (note,) = (text for text in results(folder)["warnings"] if "moved" in text)
    assert "'axis'" in note


def test_stored_profiles_are_checked_and_the_released_kind_is_read(column, capsys):
    folder = column.parent / "out"
    assert run_here(*words(column, lines(0.25), *ONE_STEP)) == 3
    (path,) = folder.glob("solution/*.lines.json.gz")
    packed = path.read_bytes()
    path.write_bytes(packed[:500] + bytes(8) + packed[508:])
    assert run_here(*words(column, lines(0.25))) == 2
    assert f"{path.name}: damaged" in capsys.readouterr().err

    path.unlink()
    path.with_suffix("").write_text(json.dumps(json.loads(gzip.decompress(packed))))
    assert run_here(*words(column, lines(0.25))) == 0
    assert len(profile(folder, "axis")) == 4


@pytest.mark.full
def test_two_ranks_notice_the_same(column):
    tables = UPPER + "biot = 0.9", ALL + "biot = 0.5"
    folder = column.parent / "out"
    folder.mkdir()
    packed = (DATA / "format-1-overlapping.h5.gz").read_bytes()
    (folder / "checkpoint.h5").write_bytes(gzip.decompress(packed))
    swapped = with_tables(column.with_name("swapped.toml"), *reversed(tables))
    moved = (*with_tables(column, *tables), "--set=output.probes.top=[0.5, 9]")
    codes, messages = on_ranks(2, swapped, (*moved, lines(0.25), *ONE_STEP), (*moved, lines(0.75)))
    assert codes == [2, 3, 0], messages
    for words_once in ("now overrides", "'top' has moved", "'axis' has moved"):
        assert messages.count(words_once) == 1
    assert (probed(folder, "top")[0], probed(folder, "base")[0]) == (False, True)


def test_a_study_notices_a_change_in_a_module_beside_its_script(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    module, script = tmp_path / "seepage_model.py", tmp_path / "study.py"
    module.write_text(source := (DATA / "release-0.1/cases/own_study.py").read_text())
    script.write_text("from seepage_model import STUDY")
    study = ("study", script, "--output", tmp_path / "out", "--restart")
    assert run_here(*study, *ONE_STEP) == 3
    module.write_text(source.replace("3 * x**2", "4 * x**2"))
    assert run_here(*study) == 2
    assert "seepage_model.py, which the script imports, has changed" in capsys.readouterr().err
    module.write_text(source)
    assert run_here(*study) == 0
