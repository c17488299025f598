"""Finds the table in a CSV file: its separator, its headings and its rows."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from threefold.problems.support.errors import hint
from threefold.studies.formulas.algebra import FormulaError

from .sheet_dates import is_date
from .sheet_numbers import Cell, readings

MOST_ROWS = 250_000
_SEPARATORS = (";", "\t", "|", ",", " ")  # in a tie, the first
_ROWS_TRIED = 200
# A spreadsheet's own errors, such as #DIV/0! and ####, also start with this sign.
_COMMENT = re.compile(r"#(?!#*$|[A-Z/0]+[!?]?$)|#$")
_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Column:
    heading: str
    under_heading: str  # the text of a second row of headings, which is usually of units
    above: list[str]  # the texts over its data, and any title's
    cells: list[Cell]


@dataclass(frozen=True)
class Sheet:
    columns: list[Column]  # those that were asked for
    others: list[str]  # the texts in the other columns
    separator: str


def read_sheet(text: str, wanted: Sequence[str | int] | None) -> Sheet:
    """Reads the `wanted` columns, by heading or by number from 1. By default there must be two.

    Titles above the headings, empty rows and columns, and rows that start with # are left out.
    """
    separator = max(_SEPARATORS, key=lambda each: _rows_of_values(text, each))
    rows = _rows(text, separator, MOST_ROWS + _ROWS_TRIED)
    names = [name for name in wanted or () if isinstance(name, str)]
    first = _first_data_row(rows, names)
    data = [row for row in rows[first:] if not _COMMENT.match(_first_text(row))]
    if len(data) > MOST_ROWS or len(rows) == MOST_ROWS + _ROWS_TRIED:
        raise FormulaError(f"a table may have at most {MOST_ROWS:,} rows")
    heads = _heading_rows(rows[:first], names, time_column=_filled(data[0])[0])
    used = _filled(heads[0] if heads and _width(heads[0]) > 1 else data[0])
    headings = [_text(heads[0], index) if heads else "" for index in range(used[-1] + 1)]
    for number, cells in data:
        if any(cells[len(headings) :]):
            cause = "; numbers with decimal commas need quotes" * (separator == ",")
            above = "the headings" if heads else "the first"
            raise FormulaError(f"row {number} has more cells than {above}{cause}")
    if wanted is None and len(used) != 2:
        listed = ", ".join(repr(headings[index][:30]) for index in used[:12] if headings[index])
        raise FormulaError(
            f"has {len(used)} columns; pick two in columns = [...]. {listed}".strip()
        )
    chosen = [_position(name, headings) for name in wanted] if wanted else used
    if len(set(chosen)) < len(chosen):
        raise FormulaError("columns has one column twice")
    columns = [
        Column(
            headings[index],
            _text(heads[1], index) if heads[1:] else "",
            [_first_text(row) if _width(row) == 1 else _text(row, index) for row in rows[:first]],
            [Cell(row[0], _text(row, index)) for row in data],
        )
        for index in chosen
    ]
    others = [x for _, cells in data[:_ROWS_TRIED] for i, x in enumerate(cells) if i not in chosen]
    return Sheet(columns, others, separator)


def _rows(text: str, separator: str, most: int) -> list[_Row]:
    """The first rows that are not empty, each with its number."""
    # Between spaces, the # before a row of headings would be a column of its own.
    lines = (re.sub("^# +", "#", line) for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = ((number, [x.strip() for x in cells]) for number, cells in enumerate(reader, start=1))
    try:
        return list(islice((row for row in rows if any(row[1])), most))
    except csv.Error as error:
        raise FormulaError(f"line {reader.line_num} is not CSV: {error}") from error


def _is_value(text: str) -> bool:
    return bool(readings(text)) or is_date(text)


def _count_values(row: _Row) -> int:
    return sum(map(_is_value, row[1]))


def _rows_of_values(text: str, separator: str) -> int:
    """How many of the first rows have two values, if this is the separator."""
    rows = _rows(text, separator, _ROWS_TRIED)
    later = set(_SEPARATORS[: _SEPARATORS.index(separator)])
    return sum(_count_values(row) > 1 and later.isdisjoint("".join(row[1])) for row in rows)


def _first_data_row(rows: Sequence[_Row], names: Sequence[str]) -> int:
    """Data start under the row with the `names`, or else where two cells are values.

    A row with one value, just above those, is data with a fault and no title.
    """
    above = [i for i, row in enumerate(rows[:_ROWS_TRIED]) if names and _has_all(row, names)]
    start = above[0] + 1 if above else 0
    tried = range(start, min(len(rows), start + _ROWS_TRIED))
    enough = 1 if above else 2
    for first in (i for i in tried if not _COMMENT.match(_first_text(rows[i]))):
        if _count_values(rows[first]) >= enough:
            break
    else:
        raise FormulaError("has no row with a time and a value")
    while first > start and _count_values(rows[first - 1]):
        first -= 1
    return first


def _heading_rows(above: Sequence[_Row], names: Sequence[str], time_column: int) -> list[_Row]:
    """The row of headings, if there is one, and then any rows under it."""
    for index, row in enumerate(above):
        if names and _has_all(row, names):
            return list(above[index:])
    # A row of units has one cell if the times are dates, and a remark has one too.
    rows = [row for row in above if _width(row) > 1 or not _COMMENT.match(_first_text(row))]
    last = max((index for index, row in enumerate(rows) if _width(row) > 1), default=None)
    if last is None:
        # pandas gives the column of times no heading.
        return [row for row in rows[-1:] if not _text(row, time_column)]
    before, row = rows[last - 1], rows[last]
    has_two = last > 0 and _width(before) >= _width(row) and before[0] + 1 == row[0]
    return rows[last - (has_two and not _count_values(before)) :]


def _width(row: _Row) -> int:
    return len(_filled(row))


def _filled(row: _Row) -> list[int]:
    return [index for index, text in enumerate(row[1]) if text]


def _has_all(row: _Row, names: Sequence[str]) -> bool:
    return all(_matches(name, row[1]) for name in names)


def _matches(name: str, headings: Sequence[str]) -> list[int]:
    """The columns with this heading, or failing that, with this and a unit in brackets."""
    plain = [_plain(heading) for heading in headings]
    bare = [each.replace("[", "(").partition("(")[0].strip() for each in plain]
    exact = [index for index, each in enumerate(plain) if each == _plain(name)]
    return exact or [index for index, each in enumerate(bare) if each == _plain(name)]


def _plain(heading: str) -> str:
    words = unicodedata.normalize("NFKC", heading).casefold().replace("_", " ").lstrip("#")
    return " ".join(words.split())


def _position(name: str | int, headings: Sequence[str]) -> int:
    if isinstance(name, int):
        if not 1 <= name <= len(headings):
            raise FormulaError(f"has no column {name}; they count from 1 to {len(headings)}")
        return name - 1
    if len(found := _matches(name, headings)) > 1:
        raise FormulaError(f"has several columns {name!r}; give the number of one, from 1")
    if not found:
        known = list(filter(None, headings))
        advice = hint(name, known) if known else "it has no headings, so give numbers, from 1"
        raise FormulaError(f"has no column {name[:80]!r}; {advice}")
    return found[0]


def _text(row: _Row, index: int) -> str:
    return row[1][index] if index < len(row[1]) else ""


def _first_text(row: _Row) -> str:
    return next(filter(None, row[1]))
