"""Convergence tables, for the terminal, CSV and LaTeX."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from threefold.solvers.files import write_text

from .section import flattened
from .study import PublishedTable, Variant

Row = dict[str, Any]
_LATEX_WORDS = {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
# The width of the columns before the fields, and of one field's.
_LEAD_WIDTH, _FIELD_WIDTH = 27, 19


@dataclass(frozen=True)
class Table:
    title: str
    rows: Sequence[Row]  # as in results.json
    source: str | None  # of the published figures

    @property
    def fields(self) -> list[str]:
        return list(self.rows[0]["errors"])


def convergence_table(
    study: str, variant: Variant, measured: Mapping[int, Row], published: PublishedTable | None
) -> Table:
    rows: list[Row] = []
    for size, row in measured.items():
        rates = {name: _rate(name, rows[-1], row) if rows else None for name in row["errors"]}
        labels = {"element": variant.element} if variant.element else {}
        rows.append({**labels, "parameters": variant.parameters, **row, "rates": rates})
        if published and size in published.rows:
            dofs, *errors = published.rows[size]
            by_field = dict(zip(published.fields, errors, strict=True))
            rows[-1]["published"] = {"dofs": dofs, "errors": by_field}
    settings = [
        f"{key} = {value:g}" if isinstance(value, float) else f"{key} = {value}"
        for key, value in variant.parameters.items()
    ]
    words = [
        study,
        variant.element,
        f"k = {variant.degree}",
        "as published" if variant.as_published else None,
    ]
    title = f"{', '.join(filter(None, words))} ({', '.join(settings)})"
    compared = published and any("published" in row for row in rows)
    return Table(title, rows, published.title if published and compared else None)


def mesh_size(row: Row, field: str) -> float:
    return row.get("h_by_field", {}).get(field, row["h"])


def _rate(field: str, before: Row, row: Row) -> float | None:
    errors = before["errors"][field], row["errors"][field]
    refinement = math.log(mesh_size(before, field) / mesh_size(row, field))
    if min(errors) <= 0 or abs(refinement) < 1e-9:
        return None
    return math.log(errors[0] / errors[1]) / refinement


def _lines(table: Table, fields: Sequence[str]) -> Iterator[tuple[bool, list[str]]]:
    """Each level's cells, and under them the paper's: (published, cells)."""
    for row in table.rows:
        cells = [str(row["dofs"]), f"{row['h']:.3g}", str(row["linear_iterations"])]
        for name in fields:
            rate = row["rates"][name]
            cells += [f"{row['errors'][name]:.3e}", "" if rate is None else f"{rate:.2f}"]
        yield False, cells
        if paper := row.get("published"):
            cells = [str(paper["dofs"]), "paper", ""]
            for name in fields:
                cells += [f"{paper['errors'][name]:.2e}" if name in paper["errors"] else "", ""]
            yield True, cells


def _headings(fields: Iterable[str]) -> list[str]:
    return ["dofs", "h", "its", *(word for name in fields for word in (name, "rate"))]


def show(console: Console, tables: Iterable[Table]) -> None:
    across = max(1, (console.width - _LEAD_WIDTH) // _FIELD_WIDTH)
    for table in tables:
        console.print(Text(table.title, style="bold"))
        for start in range(0, len(table.fields), across):
            fields = table.fields[start : start + across]
            grid = rich.table.Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
            for heading in _headings(fields):
                grid.add_column(heading, justify="left", overflow="fold")
            for published, cells in _lines(table, fields):
                grid.add_row(*cells, style="dim" if published else None)
            console.print(grid)
        if table.source:
            console.print(Text(f"paper: {table.source}"))


def write(folder: Path, tables: Sequence[Table]) -> None:
    rows = [row for table in tables for row in table.rows]
    write_csv(folder / "table.csv", [flattened(row) for row in rows])
    write_text(folder / "table.tex", "\n".join(map(_latex, tables)))


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, list({key: None for row in rows for key in row}))
    writer.writeheader()
    writer.writerows(rows)
    write_text(path, text.getvalue())


def _latex(table: Table) -> str:
    """One table for every four fields, which is what fits on a page."""
    caption = table.title + (f". Paper: {table.source}" if table.source else "")
    lines = [r"\begin{table}", r"\centering\small"]
    for start in range(0, len(table.fields), 4):
        fields = table.fields[start : start + 4]
        headings, *body = [_headings(fields), *(cells for _, cells in _lines(table, fields))]
        lines += [r"\begin{tabular}{" + "l" * len(headings) + "}", r"\hline"]
        lines += [_latex_row(headings), r"\hline", *map(_latex_row, body)]
        lines += [r"\hline", r"\end{tabular}\par\medskip"]
    return "\n".join([*lines, rf"\caption{{{_escaped(caption)}}}", r"\end{table}", ""])


def _latex_row(cells: Iterable[str]) -> str:
    return " & ".join(map(_escaped, cells)) + r" \\"


def _escaped(text: str) -> str:
    return re.sub(r"[\\^~&%$#_{}]", lambda m: _LATEX_WORDS.get(m[0], "\\" + m[0]), text)
