"""Under a table whose figures are not the paper's, a note says why."""

import html

import pytest

from support import results, run_here, study_of, variant_of
from threefold.studies.runs.catalogue import study_scripts

pytestmark = pytest.mark.usefixtures("no_pictures")
# It matches its table as it is.
MATCHING = {"stress-diffusion-projector"}


@pytest.mark.parametrize("name", sorted(set(study_scripts()) - MATCHING))
def test_every_study_with_a_published_table_explains_itself(name):
    study = study_of(name)
    assert bool(study.differences) == bool(study.published)
    if study.published:
        assert "--as-published" in study.differences.by_default
        assert "--as-published" in study.differences.as_published


@pytest.mark.parametrize(
    ("flags", "phrases"),
    [
        ([], ["Table 6.1", "true errors", "Run with --as-published", "fitting"]),
        (["--as-published"], ["Table 6.1", "changed the problem's data", "fitting"]),
        (["--as-published", "--set", "lame=2"], ["changed the problem's data"]),
        (["--set", "lame=2"], []),
    ],
)
def test_the_terminal_and_the_report_have_the_notes(tmp_path, capsys, flags, phrases):
    assert run_here("study", "biot-square", "--levels", 1, *flags, "--output", tmp_path) == 0
    printed = " ".join(capsys.readouterr().out.split())
    report = html.unescape((tmp_path / "report.html").read_text())
    (notes,) = results(tmp_path)["notes"]
    assert bool(notes) == bool(phrases)
    assert all(phrase in " ".join(notes) for phrase in phrases)
    assert all(note in printed and note in report for note in notes)


def test_an_erratic_rate_is_explained_only_where_it_arises():
    study = study_of("stress-diffusion-square")
    assert "indefinite" in study.remark(variant_of(study))
    for cured in ({"young": 10}, {"degree": 1}, {"diffusivity": 2}):
        assert study.remark(variant_of(study, **cured)) is None


# Under u' + log u = 0, Newton's first iterate is negative if the step is long. It starts late.
DECAY = """
from firedrake import *
from threefold.problems import VariationalProblem
from threefold.studies import ConvergenceStudy

def decay(mesh, k):
    V = FunctionSpace(mesh, "DG", 0)
    u, v = Function(V).assign(10), TestFunction(V)
    return VariationalProblem(ln(u) * v * dx == 0, u, ["u"], stored=u * v * dx, time=Constant(1000))

STUDY = ConvergenceStudy(mesh=lambda cells: UnitSquareMesh(1, 1), problem=decay, end=1001, step=0.3)
"""


@pytest.mark.parametrize(("end", "step", "planned"), [(1001, 0.3, 4), (1100, 100, 1)])
def test_a_table_says_so_if_its_steps_were_cut(tmp_path, capsys, end, step, planned):
    (script := tmp_path / "decay.py").write_text(DECAY)
    words = "--levels", 1, "--set", f"end={end}", "--set", f"step={step}"
    assert run_here("study", script, *words, "--output", tmp_path / "out") == 0
    (row,) = results(tmp_path / "out")["rows"]
    assert row["time_steps"] == planned + row.get("extra_steps", 0)
    assert ("extra_steps" in row) == ("were cut" in capsys.readouterr().out) == (step == 100)
