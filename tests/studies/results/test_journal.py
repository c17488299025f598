"""The tables and plots that go into a paper."""

import shutil
import subprocess
from dataclasses import replace

import pytest
from matplotlib.backends.backend_pdf import PdfPages

from support import study_of, variant_of
from threefold.solvers.storage.files import write_json
from threefold.studies.results import convergence_plots, iterations, journal_tables, tables
from threefold.studies.runs.catalogue import study_scripts

LONG = "W" * 40
DOCUMENT = r"""\documentclass[11pt]{article}
\usepackage{booktabs}
\begin{document}
\input{%s}
\end{document}
"""


def table_of(names, sizes, symbols=(), published=None, variant=None, **more):
    """One whose errors are h^2."""
    variant = variant or variant_of(study_of("biot-square"))
    rows = {
        size: {"dofs": 10**7 + n, "h": 0.7**n, "linear_iterations": 100, **more}
        | {"errors": dict.fromkeys(names, 0.49**n)}
        for n, size in enumerate(sizes)
    }
    return replace(
        tables.convergence_table("test", variant, rows, published), symbols=dict(symbols)
    )


def sweep_in(folder, keys, count):
    entries = []
    for number in range(count):
        (folder / str(number)).mkdir()
        rows = [{"cells": 2**n, "linear_iterations": number + n} for n in range(2, 12 - number % 2)]
        write_json(folder / f"{number}/results.json", {"rows": rows, "symbols": {"a": r"\alpha"}})
        values = {key: [number, 1] if key == "b" else 10.0**-number for key in keys}
        entries.append({"values": values, "folder": str(number), "status": "done"})
    iterations.write(folder, entries)


def assert_fits(folder, file):
    (folder / "paper.tex").write_text(DOCUMENT % file)
    words = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout and "too large" not in done.stdout, done.stdout


def test_the_comparison_with_the_paper_is_a_second_table(tmp_path):
    paper = study_of("biot-square").published[0]
    table = table_of(paper.fields, paper.rows, {"flux": r"\eta"}, paper)
    journal_tables.write(tmp_path, [table])
    ours, _, theirs = (tmp_path / "table.tex").read_text().partition(", beside ")
    assert (
        r"\toprule" in ours
        and r"$\eta$" in ours
        and r"boundary\_pressure" in ours.replace(r"\linebreak[0]{}", "")
    )
    assert "4.11e+00" in theirs and "4.11e+00" not in ours  # Table 6.1


def test_a_sweep_has_a_row_for_each_combination_and_a_column_for_each_mesh(tmp_path):
    sweep_in(tmp_path, ["a", "-ksp_rtol"], 2)
    headings, first, second = (tmp_path / "iterations.csv").read_text().splitlines()
    assert headings.startswith("a,ksp_rtol,cells=4,cells=8,")
    assert first.startswith("1.0,1.0,2,3,") and second.endswith(",11,")
    assert "0.1 & 0.1 & 3 & 4" in (tmp_path / "iterations.tex").read_text()


def test_the_printed_plot_has_a_slope_triangle_and_no_title(tmp_path, monkeypatch):
    saved, save = [], PdfPages.savefig
    monkeypatch.setattr(PdfPages, "savefig", lambda file, f: saved.append(f) or save(file, f))
    symbols = {"u": r"\boldsymbol{u}", "$p$": r"\ownmacro"}
    convergence_plots.write(tmp_path, [table_of(["u", "$p$"], range(4), symbols)])
    (axes,) = saved[0].axes
    assert (axes.get_title(), [text.get_text() for text in axes.texts]) == ("", ["2"])
    (x0, y0), _, (x1, y1), _ = axes.lines[-1].get_xydata()
    assert y1 / y0 == pytest.approx((x1 / x0) ** 2)
    labels = [(text.get_text(), text.get_parse_math()) for text in axes.get_legend().get_texts()]
    assert labels == [(r"$\boldsymbol{u}$", True), ("$p$", False)]


@pytest.mark.full
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs texlive-latex-recommended")
def test_tables_compile_with_no_overfull_box(tmp_path):
    made = [table_of([LONG, r"a_%&\{", "m" * 9, "x"], range(60), nonlinear_iterations=10)]
    made.append(table_of("abcd", range(3), {"a": r"\|u - u_h\|_{0,4;\Omega}"}, time_step=1.25e-5))
    for name in study_scripts():
        study = study_of(name)
        symbols = getattr(study.pose.__self__, "_SYMBOLS", {})
        for paper in study.published[:2]:
            figures = {"nonlinear_iterations": 10, "estimator": 1.0, "effectivity": 0.123456}
            variant = variant_of(study)
            made.append(table_of(paper.fields, paper.rows, symbols, paper, variant, **figures))
    journal_tables.write(tmp_path, made)
    assert_fits(tmp_path, "table.tex")
    sweep_in(tmp_path, ["a", "b", "-pc_fieldsplit_schur_fact_type", LONG], 50)
    assert_fits(tmp_path, "iterations.tex")
