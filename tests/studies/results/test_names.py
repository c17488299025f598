"""Users' names stay text in every file, and never steer a path."""

import csv
import json
from html.parser import HTMLParser
from xml.etree import ElementTree

from support import results, run_here
from threefold.studies.results import journal_tables, tables

NAMES = ["=1+1", "../../up", "<script>&$x^{", 'a,"b"', "A,_B", "é" * 200, "[/b]"]


def test_in_a_case(column):
    keys = [json.dumps(name) for name in NAMES]
    text = column.read_text().replace("3.6", "0.09").replace("probes =", "#")
    text += "".join(f"probes.{k} = [0.5, 1]\nlines.{k} = [[0, 0], [1, 1]]\n" for k in keys)
    text += "".join(
        f'[region.{k}]\nwhere = "y < 5"\n[boundary.{k}]\nwhere = "y < 5"\n' for k in keys
    )
    column.write_text(text)
    folder = column.parent / "deep" / "in" / "out"
    assert run_here("solve", column, "--output", folder) == 0

    (step,) = results(folder)["steps"]
    assert list(step["probes"]) == NAMES and set(NAMES) < set(step["boundaries"])
    assert [path.parent for path in column.parent.rglob("*profile_*")] == [folder] * len(NAMES)
    headings, _ = csv.reader((folder / "history.csv").read_text().splitlines())
    assert {f"probes.{name}.pressure" for name in NAMES} < set(headings)
    assert all(heading[0].isalpha() for heading in headings)
    for path in [folder / "solution.pvd", *folder.rglob("*.vtu")]:
        assert ElementTree.parse(path).getroot().tag == "VTKFile"
    page, texts, tags = HTMLParser(), [], []
    page.handle_data, page.handle_starttag = texts.append, lambda tag, _: tags.append(tag)
    page.feed((folder / "report.html").read_text())
    assert set(NAMES) < set(texts)
    # The page's own script comes last, after its three blocks of packed data.
    assert tags.index("script") == len(tags) - 4


def test_in_a_studys_tables(tmp_path):
    name = r"@\input{a}_%<"
    row = {name: "=A1", "dofs": 1, "h": -1.0, "errors": {name: 1.0}, "rates": {}}
    for files in (tables, journal_tables):
        files.write(tmp_path, [tables.Table(f"{name}\n\n", [row], None)])
    headings, cells = csv.reader((tmp_path / "table.csv").read_text().splitlines())
    assert (headings[0], cells[:3]) == (f"'{name}", ["'=A1", "1", "-1.0"])
    escaped = r"@\textbackslash{}input\{a\}\_\%\textless{}"
    latex = (tmp_path / "table.tex").read_text()
    # Long text may be broken between any two pieces.
    assert latex.replace(r"\linebreak[0]{}", "").count(escaped) == 2
    assert rf"\caption{{{escaped}}}" in latex and r"\input" not in latex
