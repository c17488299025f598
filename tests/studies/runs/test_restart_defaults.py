"""A restarted run keeps the defaults that it started with."""

import gzip
import json
from dataclasses import replace

import pytest

from support import ROOT, assert_same_steps, results, run_here, study_of
from threefold.studies.biot import BiotStudy, case
from threefold.studies.inputs import timing
from threefold.studies.runs import defaults

pytestmark = pytest.mark.usefixtures("no_pictures")
ONE_STEP = ("--max-time", 0)


def words(column, *more, folder="out"):
    small = ("--set=mesh.cells=[1, 2]", "--set=time.end=0.36")
    return ("solve", column, *small, *more, "--output", column.parent / folder, "--restart")


def change_default_scheme(monkeypatch):
    """Gives the earlier default and the new one."""
    monkeypatch.setattr(timing, "SCHEMES", timing.SCHEMES[::-1])
    return timing.SCHEMES[-1], timing.SCHEMES[0]


def test_a_case_keeps_its_default_through_several_restarts(column, monkeypatch, capsys):
    assert run_here(*words(column, folder="unbroken")) == 0
    assert run_here(*words(column, *ONE_STEP)) == 3
    old, new = change_default_scheme(monkeypatch)
    assert run_here(*words(column, f"--set=time.scheme={new}")) == 2
    assert f"time.scheme was {old} and is now {new}" in capsys.readouterr().err
    assert run_here(*words(column, *ONE_STEP)) == 3
    assert run_here(*words(column)) == 0
    assert_same_steps(*(results(column.parent / name)["steps"] for name in ("out", "unbroken")))
    assert run_here(*words(column, *ONE_STEP, folder="fresh")) == 3
    assert results(column.parent / "fresh")["parameters"]["time"]["scheme"] == new


def test_a_key_that_was_given_may_not_be_removed(column, capsys):
    assert run_here(*words(column, f"--set=time.scheme={timing.SCHEMES[-1]}", *ONE_STEP)) == 3
    assert run_here(*words(column)) == 2
    assert f"time.scheme was {timing.SCHEMES[-1]}" in capsys.readouterr().err


@pytest.mark.parametrize("fixture", ["format-1-transient", "format-2-transient"])
def test_an_older_checkpoint_learns_its_defaults_from_the_case_text(column, monkeypatch, fixture):
    (folder := column.parent / "out").mkdir()
    packed = (ROOT / f"tests/data/{fixture}.h5.gz").read_bytes()
    (folder / "checkpoint.h5").write_bytes(gzip.decompress(packed))
    old, _ = change_default_scheme(monkeypatch)
    given = column.read_text().replace("[time]", f"[time]\nscheme = '{old}'")
    for text, code in ((given, 2), (column.read_text(), 0)):
        (folder / "results.json").write_text(json.dumps({"case": text}))
        assert run_here(*words(column)) == code
    assert results(folder)["parameters"]["time"]["scheme"] == old


@pytest.mark.parametrize(("listed", "value"), [({}, 2), ({"*.novelty": 1.0}, 1)])
def test_a_key_that_is_newer_than_the_checkpoint(column, monkeypatch, listed, value):
    assert run_here(*words(column, *ONE_STEP)) == 3

    def pose(tables, *rest, pose=case.pose):
        tables.section("discretization").number("novelty", default=2)
        return pose(tables, *rest)

    monkeypatch.setattr(case, "pose", pose)
    monkeypatch.setattr(defaults, "ADDED_KEYS", listed)
    assert run_here(*words(column, *ONE_STEP)) == 3
    assert run_here(*words(column, *ONE_STEP)) == 3
    assert results(column.parent / "out")["parameters"]["discretization"]["novelty"] == value


def test_a_study_keeps_its_defaults(tmp_path, monkeypatch, capsys):
    study, old = (
        ("study", "biot-square", "--output", tmp_path, "--restart"),
        study_of("biot-square"),
    )
    assert run_here(*study, "--levels", 1, "--set=storage=0.5") == 0

    def read_parameters(settings):
        supplied = settings.default_for
        settings.default_for = lambda key, value: supplied(key, 0.25 if key == ("biot",) else value)
        return old.read_parameters(settings) | {"novelty": settings.number("novelty", 2)}

    def pose(meshes, variant):
        known = {key: value for key, value in variant.parameters.items() if key != "novelty"}
        return old.pose(meshes, replace(variant, parameters=known))

    new = replace(old, degree=1, elements={"afw": 0, "peers": 0}, read_parameters=read_parameters)
    monkeypatch.setattr(BiotStudy, "_declared", lambda _: replace(new, pose=pose))
    assert run_here(*study, "--levels", 2) == 2
    assert "storage was 0.5" in capsys.readouterr().err
    assert run_here(*study, "--levels", 2, "--set=storage=0.5") == 0
    after = results(tmp_path)
    assert (after["degree"], after["rows"][1]["element"]) == (0, "peers")
    assert after["parameters"]["biot"] != 0.25
