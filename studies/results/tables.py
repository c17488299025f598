"""Convergence tables, for the terminal and CSV. journal_tables.py sets them in LaTeX."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any, Final, cast

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from threefold.solvers.storage.files import write_text
from threefold.studies.inputs.section import flattened
from threefold.studies.inputs.study import PublishedTable, Study, Variant

from .records import StudyRow

# The width of the columns before the fields, and of one field's.
_LEAD_WIDTH, _FIELD_WIDTH = 33, 23
_NOTE_WIDTH = 120
_LEAD = (
    ("dofs", "dofs", "d"),
    ("h", "h", ".3g"),
    ("dt", "time_step", ".3g"),
    ("its", "linear_iterations", "d"),
    ("nl its", "nonlinear_iterations", "d"),
)
_TOTALS: Final = ("total_error", "estimator")


@dataclass(frozen=True)
class Table:
    """The rows of one variant of a study, from the coarsest mesh to the finest."""

    title: str
    rows: Sequence[StudyRow]  # as in results.json
    source: str | None  # the title of the paper's table, if there is one
    notes: Sequence[str] = ()  # shown under it
    symbols: Mapping[str, str] = field(default_factory=dict)  # a figure's name -> its LaTeX

    @property
    def columns(self) -> list[str]:
        """The errors and estimators, which have rates, and then any other figures."""
        return list(converging(self.rows[-1]) | without_rates(self.rows[-1]))


def convergence_table(
    study: str, variant: Variant, measured: Mapping[int, StudyRow], published: PublishedTable | None
) -> Table:
    """Makes a variant's table, adding the rates and the paper's figures to each row.

    `study` is the study's name, and `measured` has the rows by size of mesh or by adaptive cycle.
    """
    rows: list[StudyRow] = []
    for size, row in measured.items():
        rates = {name: _rate(name, rows[-1], row) if rows else None for name in converging(row)}
        full = StudyRow(element=variant.element) if variant.element else StudyRow()
        full["parameters"] = variant.parameters
        full.update(row)
        full["rates"] = rates
        # The totals are no fields, so their rates stand apart.
        if "total_error" in rates:
            full["total_error_rate"] = rates.pop("total_error")
        if "estimator" in rates:
            full["estimator_rate"] = rates.pop("estimator")
        if published and size in published.rows:
            full["published"] = _published_row(published, size)
        rows.append(full)
    settings = [
        f"{key} = {value:g}" if isinstance(value, float) else f"{key} = {value}"
        for key, value in variant.parameters.items()
    ]
    words = [
        study,
        variant.element,
        f"k = {variant.degree}",
        "adaptive" if variant.adaptive else None,
        {"time": "refined in time", "both": "refined in space and time"}.get(variant.refine),
        "as published" if variant.as_published else None,
        "inf-sup constants" if variant.inf_sup else None,
    ]
    title = ", ".join(filter(None, words)) + (f" ({', '.join(settings)})" if settings else "")
    compared = published and any("published" in row for row in rows)
    return Table(title, rows, published.title if published and compared else None)


def explained(table: Table, study: Study, variant: Variant) -> Table:
    """The table with notes that name the paper's, and say why figures differ or do not converge."""
    notes = [f"paper: {table.source}"] if table.source else []
    if (table.source or variant.as_published) and (why := study.differences):
        notes.append(why.as_published if variant.as_published else why.by_default)
    if remark := None if variant.inf_sup else study.remark(variant):
        notes.append(remark)
    if cut := [str(row["time_steps"]) for row in table.rows if "extra_steps" in row]:
        notes.append(f"Steps that failed were cut, so some rows took more: {', '.join(cut)}.")
    return replace(table, notes=notes)


def _published_row(table: PublishedTable, size: int) -> StudyRow:
    """The paper's figures for one size of mesh, under the keys that ours have."""
    dofs, *figures = table.rows[size]
    row = dict(zip([*table.fields, *table.others], figures, strict=True))
    errors = {name: row.pop(name) for name in table.fields}
    return cast(StudyRow, ({"dofs": dofs} if dofs else {}) | {"errors": errors, **row})


def converging(row: StudyRow) -> dict[str, float]:
    """The figures in a row that have rates: errors, estimators and inf-sup constants."""
    totals = {name: row[name] for name in _TOTALS if name in row}
    return row["errors"] | totals | row.get("inf_sup", {})


def without_rates(row: StudyRow) -> dict[str, float]:
    """The figures in a row that have no rate."""
    effectivity = {"effectivity": row["effectivity"]} if "effectivity" in row else {}
    return effectivity | row.get("quantities", {})


def mesh_size(row: StudyRow, name: str) -> float:
    """The h that a field's rate is taken against. On graded meshes it is unknowns^(-1/d).

    Where only the time step is refined, it is that step.
    """
    if row.get("refined") == "time":
        return row["time_step"]
    if "dimension" in row:
        return row["dofs"] ** (-1 / row["dimension"])
    return row.get("h_by_field", {}).get(name, row["h"])


def _rate(name: str, before: StudyRow, row: StudyRow) -> float | None:
    """The rate of convergence between two rows, or None where that is not defined."""
    errors = converging(before).get(name, 0), converging(row)[name]
    refinement = math.log(mesh_size(before, name) / mesh_size(row, name))
    if min(errors) <= 0 or abs(refinement) < 1e-9:
        return None
    return math.log(errors[0] / errors[1]) / refinement


def rate_of(row: StudyRow, name: str) -> float | None:
    """The rate that a row records for one of its `converging` figures."""
    of_totals = {"total_error": row.get("total_error_rate"), "estimator": row.get("estimator_rate")}
    return row["rates"].get(name, of_totals.get(name))


def lead_cells(row: StudyRow) -> dict[str, str]:
    """What comes before a row's figures, by its heading on the terminal."""
    values: Mapping[str, Any] = row
    return {name: format(values[key], layout) for name, key, layout in _LEAD if key in values}


def figure_cells(row: StudyRow, name: str, rated: bool, digits: int = 3) -> list[str]:
    """One figure of a row as text, followed by its rate if it is `rated`."""
    figures, layout = converging(row) | without_rates(row), f".{digits}e" if rated else "#.5g"
    rate = rate_of(row, name) if "rates" in row else None
    figure = format(figures[name], layout) if name in figures else ""
    return [figure, "" if rate is None else f"{rate:z.2f}"] if rated else [figure]


def _lines(table: Table, columns: Sequence[str]) -> Iterator[tuple[bool, list[str]]]:
    """Formats the headings, then each level, and under it the paper's.

    Each line comes as a pair: whether it is the paper's, and its cells.
    """
    rated, lead = converging(table.rows[-1]), list(lead_cells(table.rows[0]))
    headings = [[name, "rate"] if name in rated else [name] for name in columns]
    yield False, [*lead, *chain(*headings)]

    def cells(row: StudyRow, digits: int) -> list[str]:
        own = {"h": "paper"} | lead_cells(row)
        figures = (figure_cells(row, name, name in rated, digits) for name in columns)
        return [*(own.get(name, "") for name in lead), *chain(*figures)]

    for row in table.rows:
        yield False, cells(row, digits=3)
        if paper := row.get("published"):
            yield True, cells(paper, digits=2)


def _blocks(table: Table, across: int) -> Iterator[list[tuple[bool, list[str]]]]:
    """Splits a table into blocks of lines, each with at most `across` figures."""
    for start in range(0, max(len(table.columns), 1), across):
        yield list(_lines(table, table.columns[start : start + across]))


def show(console: Console, tables: Iterable[Table]) -> None:
    """Prints the tables, in blocks that fit the terminal."""
    across = max(1, (console.width - _LEAD_WIDTH) // _FIELD_WIDTH)
    for table in tables:
        console.print(Text(table.title, style="bold"))
        for (_, headings), *body in _blocks(table, across):
            grid = rich.table.Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
            for heading in headings:
                grid.add_column(Text(heading), justify="left", overflow="fold")
            for published, cells in body:
                grid.add_row(*cells, style="dim" if published else None)
            console.print(grid)
        for note in table.notes:
            console.print(Text(note), width=min(console.width, _NOTE_WIDTH))


def write(folder: Path, tables: Sequence[Table]) -> None:
    """Writes table.csv. For rank 0 alone."""
    rows = [row for table in tables for row in table.rows]
    write_csv(folder / "table.csv", [flattened(row) for row in rows])


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Writes flat rows, with a column for each key that any of them has. For rank 0 alone."""
    text = io.StringIO()
    writer, keys = csv.writer(text), list({key: None for row in rows for key in row})
    writer.writerow(map(_inert, keys))
    writer.writerows([_inert(row.get(key)) for key in keys] for row in rows)
    write_text(path, text.getvalue())


def _inert(cell: Any) -> Any:
    """Quotes text that starts like a formula, which a spreadsheet would otherwise evaluate."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith((*"=+-@",)) else cell
