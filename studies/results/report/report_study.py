"""What report.html says of a study."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from math import log
from pathlib import Path
from typing import Any

from threefold.studies.results.records import StudyResults, StudyRow
from threefold.studies.results.tables import converging, mesh_size, rate_of, without_rates

from .page import Html, Number, cards, note, picture, table, tag, text_of
from .report_case import FIELDS_REMARK


def summary(results: StudyResults) -> dict[str, Any]:
    """The facts that stand under the title. Those that are None do not apply."""
    rows = results.get("rows") or []
    return {
        "degree": results.get("degree"),
        "refinement": "adaptive" if results.get("adaptive") else None,
        "conventions": "fitted to the paper" if results.get("as_published") else None,
        "solves": len(rows),
        "most unknowns": max((row["dofs"] for row in rows), default=None),
        "status": "complete" if results.get("complete") and not results.get("failure") else None,
    }


def sections(folder: Path, results: StudyResults) -> dict[str, Iterable[Html]]:
    """The sections that only a study has, by heading."""
    rows = [StudyRow(errors={}, rates={}) | row for row in results.get("rows") or []]
    if any("inf_sup" in row for row in rows):
        return {"Inf-sup constants": [picture(folder / "inf-sup.png"), *_variants(rows, results)]}
    return {
        "Convergence": [picture(folder / "convergence.png"), *_variants(rows, results)],
        "Fields": [picture(folder / "fields.png", FIELDS_REMARK)],
        "Meshes": [picture(folder / "meshes.png")],
    }


def _variants(rows: Sequence[StudyRow], results: StudyResults) -> Iterator[Html]:
    """Makes each variant's heading, a table for each of its figures, and its notes."""
    shared = results.get("parameters") or {}

    def label(row: StudyRow) -> str:
        own = {key: value for key, value in row.get("parameters", {}).items() if key not in shared}
        settings = (f"{key} = {text_of(value)}" for key, value in own.items())
        return ", ".join(filter(None, [row.get("element"), *settings]))

    notes = iter(results.get("notes") or ())
    for title, group in groupby(rows, label):
        levels = list(group)
        if title:
            yield tag("h3", title)
        others = without_rates(levels[0])
        yield cards(
            [
                *(_errors(levels, name) for name in converging(levels[0])),
                *(_quantity(levels, name) for name in others),
            ]
        )
        yield from map(note, next(notes, ()))
    if any("published" in row for row in rows):
        yield note("The paper's rates are computed from its printed errors, as ours are from ours.")


def _errors(rows: Sequence[StudyRow], name: str) -> Html:
    """Tabulates one figure that has a rate, beside the paper's."""
    compared = any(_published(row, name) is not None for row in rows)
    sizes = [row.get("published", {}).get("dofs") for row in rows]
    # A figure from another mesh must not pass for one with our number of unknowns.
    other = compared and any(n not in (None, r["dofs"]) for n, r in zip(sizes, rows, strict=True))
    lines, in_time = [], rows[0].get("refined") == "time"
    for before, row, size in zip([None, *rows], rows, sizes, strict=False):
        line = [row["dofs"], _number(row["time_step"] if in_time else _h(row, name), ".3g")]
        line += [_number(converging(row).get(name), ".3e"), _number(rate_of(row, name), ".2f")]
        if compared:
            rate = _published_rate(before, row, name) if before else None
            line += [_number(_published(row, name), ".2e"), _number(rate, ".2f"), *[size] * other]
        lines.append(line)
    kind = "error" if name in rows[0]["errors"] else "value"
    theirs = ["paper", "rate"] * compared + ["its unknowns"] * other
    return table(["unknowns", "step" if in_time else "h", kind, "rate", *theirs], lines, name)


def _h(row: StudyRow, name: str) -> float | None:
    return row.get("h_by_field", {}).get(name, row.get("h"))


def _published(row: StudyRow, name: str) -> float | None:
    """The paper's value of a figure in a row, if it has one."""
    paper: dict[str, Any] = dict(row.get("published", {}))
    return (paper | paper.get("errors", {})).get(name)


def _published_rate(before: StudyRow, row: StudyRow, name: str) -> float | None:
    """The rate between two rows that follows from the paper's printed errors."""
    coarse, fine = _published(before, name), _published(row, name)
    if not (coarse and fine):
        return None
    # Where rates go by the unknowns, the paper's go by its own.
    sizes = [
        mesh_size(each | {"dofs": each["published"].get("dofs", each["dofs"])}, name)
        for each in (before, row)
    ]
    refinement = log(sizes[0] / sizes[1])
    return log(coarse / fine) / refinement if abs(refinement) > 1e-9 else None


def _quantity(rows: Sequence[StudyRow], name: str) -> Html:
    """Tabulates one figure that has no rate, beside the paper's."""
    compared = any(_published(row, name) is not None for row in rows)
    lines = (
        [row["dofs"], without_rates(row).get(name), *[_published(row, name)] * compared]
        for row in rows
    )
    return table(["unknowns", "value", *["paper"] * compared], lines, name)


def _number(value: float | None, layout: str) -> Number | None:
    return None if value is None else Number(format(value, layout))
