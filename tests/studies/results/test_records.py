"""The kinds of results.json, and a reading that shared code has never heard of."""

import json
from dataclasses import replace

import pytest

from support import ROOT, run_here
from threefold.studies.biot import case
from threefold.studies.results import records
from threefold.studies.results.figure import taken_apart
from threefold.studies.results.pictures import pictures


def stored(folder, **contents):
    (folder / "results.json").write_text(json.dumps(contents))
    return records.read_results_if_any(folder)


def test_the_reader_says_which_kind_a_file_is(tmp_path):
    assert records.read_results_if_any(tmp_path) is None
    assert isinstance(stored(tmp_path, study="a", rows=[]), records.StoredStudy)
    assert isinstance(stored(tmp_path, problem="a", steps=[]), records.StoredCase)
    assert isinstance(stored(tmp_path, study="a", sweep=[]), records.StoredSweep)
    assert stored(tmp_path, benchmarks={}) is None


def test_only_the_last_step_keeps_its_readings(tmp_path):
    cost = {"time": 1.0, "dofs": 3, "stages": {}}
    step = cost | {"ranges": {}, "drains": {"east": {"outflow": 1}}}
    assert stored(tmp_path, steps=[step] * 3).solves == [cost, cost, step]
    runs = [step | {"folder": name} for name in "ab"]
    assert stored(tmp_path, sweep=runs).results["sweep"] == runs


def test_readings_are_shown_between_the_probes_and_the_boundaries():
    place = {"a": {"value": 1}}
    step = dict.fromkeys(["probes", "boundaries", "plates", "wells"], place) | {
        "interface": {"x": 1}
    }
    assert list(records.places_of(step)) == ["probes", "wells", "plates", "boundaries"]


@pytest.fixture
def with_drains(monkeypatch):
    def pose(*arguments, pose=case.pose):
        posed = pose(*arguments)
        (part,) = posed.problem.parts
        drains = {"drains": lambda integrals: {"east": {"outflow": float(integrals["flux"].sum())}}}
        outputs = replace(part.outputs, readings=drains)
        return replace(
            posed, problem=replace(posed.problem, parts=[replace(part, outputs=outputs)])
        )

    monkeypatch.setattr(case, "pose", pose)
    monkeypatch.setattr(pictures, "draw_case", lambda *arguments: None)


@pytest.mark.usefixtures("with_drains")
def test_a_new_reading_is_shown_everywhere(tmp_path, capsys):
    words = ("--set=mesh.cells=[1, 2]", "--set=time.end=0.18", "--sweep=material.biot=0.6")
    assert run_here("solve", ROOT / "tests/data/column.toml", *words, "--output", tmp_path) == 0
    folder = tmp_path / "material.biot=0.6"
    assert "drains.east.outflow" in (folder / "history.csv").read_text()
    assert "outflow at drains" in dict(taken_apart(folder / "history.png"))
    assert ["drains", "outflow"] in [line.split() for line in capsys.readouterr().out.splitlines()]
    page = (folder / "report.html").read_text()
    assert page.index("<h2>Probes") < page.index("<h2>Drains") < page.index("<th>drain</th>")
    assert "drains.east.outflow" in dict(taken_apart(tmp_path / "sweep.png"))
