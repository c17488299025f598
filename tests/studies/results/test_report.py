import csv
import json
import os
import shutil
from math import log

import numpy as np
import pytest

from support import ROOT, results, run_here, threefold
from threefold.studies.results import plots
from threefold.studies.results.charts import Chart, Curve
from threefold.studies.results.report import report

ODD_NAME = '<script>alert("é")</script> $\\x$ &amp; <img src=missing.png>'
ODD_FOLDER = "<script>alert(1) &amp; é"
LONG_NAME = "a_name_without_a_space_" * 6
TABLES = """Object.fromEntries([...document.querySelectorAll('table')].map(table => [
    (table.caption?.textContent ?? '') + '|' + table.rows[0].cells[0].textContent,
    [...table.rows].map(row => [...row.cells].map(cell => cell.textContent))]))"""
UNFOLD = "document.querySelectorAll('details').forEach(each => each.open = true)"


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case")
    column = ROOT / "tests" / "data" / "column.toml"
    assert run_here("solve", column, "--set", "time.end=0.27", "--output", folder) == 0
    return folder


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    assert run_here("study", "biot-square", "--levels", 2, "--output", folder) == 0
    return folder


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """Every key that a user can name, and places that differ in their keys."""
    folder, names = tmp_path_factory.mktemp("awkward") / ODD_FOLDER, (ODD_NAME, LONG_NAME)
    folder.mkdir()
    step = {
        "time": 1.0,
        "probes": {
            ODD_NAME: {"darcy_pressure": 1.25, "darcy_velocity": [-1.2345e-11] * 3},
            LONG_NAME: {
                "stress": [[-1.2345e11] * 3] * 3,
                **{key: [-1.2345e-11] * 3 for key in ("fluid_velocity", "flux", "rotation")},
            },
        },
        "boundaries": {name: {"area": 1.0, "force": [1.0, 2.0, 3.0]} for name in names},
        "wells": {ODD_NAME: {"rate": 1e-4, "pressure": 2.5}},
        "plates": {ODD_NAME: {"force": -5e5, "displacement": -0.125}},
        "interface": {"area": 2.0, "force": [0.0, 1.0, 0.0], "flux": 0.0, "exchange": 0.375},
    }
    curves = [Curve(name[:30], np.arange(2), np.arange(2), "red") for name in names]
    plots.draw(folder / "fields.png", [Chart(ODD_NAME, "time", curves)])
    mesh = {"dimension": 3, "bounds": [[0, 0, 0], [1, 1, 1]], "regions": dict.fromkeys(names, 1)}
    return written(
        folder,
        case=ODD_NAME + LONG_NAME,
        failure=ODD_NAME,
        warnings=names,
        mesh=mesh,
        conditions=dict.fromkeys(names, names),
        parameters={"boundary": {name: {"where": name} for name in names}},
        petsc_options=dict.fromkeys(names, ODD_NAME),
        steps=[step],
    ).parent


def written(folder, **contents):
    (folder / "results.json").write_text(json.dumps(contents))
    report.write(folder)
    return folder / "report.html"


@pytest.mark.parametrize("kind", ["case", "study", "awkward"])
def test_the_page_alone_shows_its_images_and_fetches_nothing(browser, request, tmp_path, kind):
    shutil.copy(request.getfixturevalue(kind) / "report.html", tmp_path)
    browser.open(tmp_path / "report.html")
    widths = "Promise.all([...document.images].map(i => i.decode().then(() => i.naturalWidth)))"
    assert min(browser.evaluate(widths)) > 300
    assert not browser.problems()


@pytest.mark.parametrize("kind", ["case", "study", "awkward"])
@pytest.mark.parametrize(("width", "media"), [(360, "screen"), (1200, "screen"), (700, "print")])
def test_nothing_overflows(browser, request, kind, width, media):
    """A table may scroll on a screen, but not on paper."""
    browser.open(request.getfixturevalue(kind) / "report.html", width, media)
    browser.evaluate(UNFOLD)
    assert browser.evaluate("document.documentElement.scrollWidth") <= width
    # Panels are laid out anew, and not shrunk until their labels cannot be read.
    assert min(browser.evaluate("[...document.images].map(i => i.width / i.naturalWidth)")) > 0.4


def test_names_stay_text(browser, awkward):
    browser.open(awkward / "report.html")
    assert browser.evaluate("document.scripts.length") == 0
    assert browser.evaluate("document.images.length") == 1
    assert browser.evaluate("document.title").startswith(ODD_FOLDER)
    assert browser.evaluate("document.querySelector('pre').textContent") == ODD_NAME + LONG_NAME
    tables = browser.evaluate(TABLES)
    assert tables["Values at time 1|well"][1] == [ODD_NAME, "0.0001", "2.5"]
    assert tables["Values at time 1|plate"][1] == [ODD_NAME, "-5e+05", "-0.125"]
    headings, porous, fluid = tables["Values at time 1|probe"]
    assert [row[headings.index("darcy_pressure")] for row in (porous, fluid)] == ["1.25", ""]


def test_a_case_shows_its_inputs_and_the_load_that_its_base_bears(browser, case):
    browser.open(case / "report.html")
    tables = browser.evaluate(TABLES)
    assert ["permeability", "1e-13"] in next(v for k, v in tables.items() if "[material]" in k)
    headings, *rows = tables["Totals at time 0.27|boundary"]
    assert {row[0]: row[headings.index("force")] for row in rows}["ymin"] == "(0, 10000)"
    assert browser.evaluate("document.querySelectorAll('.alert').length") == 0
    assert results(case)["versions"]["petsc"] in browser.evaluate("document.body.innerText")


def test_a_study_shows_its_rates_beside_the_papers(browser, study):
    browser.open(study / "report.html")
    coarse, fine = results(study)["rows"]
    theirs = [row["published"]["errors"]["stress"] for row in (coarse, fine)]
    rate = log(theirs[0] / theirs[1]) / log(coarse["h"] / fine["h"])
    expected = [fine["errors"]["stress"], fine["rates"]["stress"], theirs[1], rate]
    shown = browser.evaluate(TABLES)["stress|unknowns"][2][2:]
    assert list(map(float, shown)) == pytest.approx(expected, rel=0.01)


def test_the_papers_unknowns_are_shown_where_its_mesh_is_another(browser, tmp_path):
    row = {"dofs": 90, "h": 0.5, "errors": {"u": 1}, "published": {"dofs": 170, "errors": {"u": 2}}}
    browser.open(written(tmp_path, study="other", rows=[row]))
    headings, cells = browser.evaluate(TABLES)["u|unknowns"]
    assert (cells[0], cells[headings.index("its unknowns")]) == ("90", "170")


@pytest.mark.parametrize(
    ("contents", "words"),
    [
        ({}, "incomplete"),
        ({"study": "biot-square", "complete": False, "rows": []}, "incomplete"),
        ({"complete": False, "steps": [{"time": 1.0}]}, "--restart"),
        ({"complete": False, "steps": [], "failure": "DIVERGED_ITS"}, "failed"),
    ],
)
def test_an_unfinished_run_says_so_first(browser, tmp_path, contents, words):
    browser.open(written(tmp_path, **contents), width=360)
    text, bottom = browser.evaluate(
        "(a => [a.innerText, a.getBoundingClientRect().bottom])(document.querySelector('.alert'))"
    )
    assert words in text
    assert contents.get("failure", "") in text
    assert bottom < 400


@pytest.mark.full
def test_a_study_that_fails_says_why(browser, tmp_path):
    words = ["--solver", "schur", "--output", tmp_path, "-ksp_max_it", 1]
    threefold("study", "biot-square", "--levels", 1, *words, code=1)
    browser.open(tmp_path / "report.html")
    assert "DIVERGED" in browser.evaluate("document.querySelector('.failed').innerText")


@pytest.mark.full
def test_names_in_a_case_file_stay_text_on_more_ranks_than_porous_cells(browser, tmp_path):
    case = (ROOT / "studies" / "navier_stokes_darcy" / "cases" / "channel.toml").read_text()
    name = f"=1+1,{ODD_NAME}/../up"
    key = json.dumps(name)
    case = case.replace("[64, 48]", "[2, 3]").replace("region.bed", f"region.{key}")
    case = case.replace("boundary.outlet", f"boundary.{key}")
    case = case.replace("{ channel =", f"{{ {key} =").replace("{ across =", f"{{ {key} =")
    (tmp_path / "odd.toml").write_text(case)
    threefold("solve", "odd.toml", ranks=5, cwd=tmp_path)
    folder = tmp_path / "results" / "odd"
    browser.open(folder / "report.html")
    tables = browser.evaluate(TABLES)
    for caption in ("Values|probe", "Totals|boundary", "|region"):
        assert name in [row[0] for row in tables[caption]]
    assert not browser.problems()
    (profile,) = tmp_path.rglob("profile_*.csv")
    assert profile.parent == folder
    with (folder / "history.csv").open(newline="") as file:
        headings, _ = csv.reader(file)
    assert f"boundaries.{name}.flux" in headings
    assert all(heading[0].isalpha() for heading in headings)


def test_a_folder_named_in_another_encoding_gets_its_page(tmp_path):
    (folder := tmp_path / os.fsdecode("année".encode("latin-1"))).mkdir()
    assert "<h1>ann?e</h1>" in written(folder, complete=True).read_text()


def test_the_page_stays_small_with_many_steps(tmp_path):
    steps = [{"time": 1.0 + n, "linear_iterations": 3, "seconds": 0.01} for n in range(100_000)]
    steps[54_321]["linear_iterations"] = 777
    table = {"table": [[float(n), 1.0] for n in range(10_000)]}
    page = written(tmp_path, complete=True, steps=steps, parameters={"rate": table}).read_text()
    assert len(page) < 20_000
    assert ">777<" in page
