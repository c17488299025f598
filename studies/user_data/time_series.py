"""Reads columns of a CSV file as times and values, in SI if the case is."""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from unicodedata import normalize

import numpy as np

from threefold.problems.support.errors import hint
from threefold.studies.formulas.algebra import FormulaError

from . import sheet_dates
from .sheet_numbers import MARKS, decimal_mark, number_in
from .sheets import Column, read_sheet
from .units import Unit, check_dimension, is_unit, unit, usual_unit

_log = logging.getLogger("threefold")
OPTIONS = ("columns", "units", "decimal", "dates")
NEEDS_SI = 'needs units = "SI" at the top of the case'
# The escapes are the wide brackets of East Asian keyboards.
_BRACKETS = re.compile(r"[\[\uff3b\u3010](.*)[\]\uff3d\u3011]|[(\uff08](.*)[)\uff09]")
_WORD = re.compile(r"[^\W\d_]+")
_DATE = re.compile(r"\bdate\b", re.IGNORECASE)
_GAPS = ("", "-", "nan", "na", "n/a", "#n/a", "null")


@dataclass(frozen=True)
class TimeSeries:
    rows: np.ndarray  # their numbers in the file
    times: np.ndarray
    values: np.ndarray  # (row, column)
    units: Sequence[Unit]  # that the values had in the file


@dataclass(frozen=True)
class Conventions:
    """Whether a case is in SI, and the date of its time zero."""

    is_si: bool = False
    start: datetime | None = None

    def origin(self, error: Callable[[str], Exception]) -> datetime:
        """The start, for a date that needs it. Raises an `error` that says what the case lacks."""
        if self.is_si and self.start:
            return self.start
        lacking = ['units = "SI"'] * (not self.is_si)
        lacking += ["the date of t = 0 as time.start"] * (not self.start)
        raise error(f"is a date; give {' and '.join(lacking)}")

    def time_of(self, moment: datetime) -> float:
        """The seconds from the start to a date that the case itself gives."""
        return sheet_dates.seconds_between(self.origin(FormulaError), moment, FormulaError)


def read_series(
    text: str, options: Mapping[str, Any], case: Conventions, wanted: str | None, gaps: bool = False
) -> TimeSeries:
    """Reads a file's text, with the user's `OPTIONS`. Values must have the dimension of `wanted`.

    With `gaps`, a row without a value is left out, and not refused.
    """
    sheet = read_sheet(text, _columns(options))
    first, *others = sheet.columns
    kept = [
        index
        for index in range(len(first.cells))
        if not (gaps and any(column.cells[index].text.lower() in _GAPS for column in others))
    ]
    if not kept:
        raise FormulaError("has no row with a time and a value")
    when, *cells = ([column.cells[index] for index in kept] for column in sheet.columns)
    dated = sheet_dates.is_date(when[0].text)
    numeric = [cell for row in zip(*([] if dated else [when]), *cells, strict=True) for cell in row]
    usual = MARKS[0] if sheet.separator in ", " else None
    mark = _choice(options, "decimal", MARKS) or decimal_mark(numeric, sheet.others, usual)
    given = given_units(options, len(sheet.columns), case)
    says_date = given[0] is None and ("units" in options or _DATE.search(first.heading))
    if says_date and not dated:
        raise when[0].error("is no date; save the column as dates, or give its unit in units")
    if not dated:
        time_unit = _unit_of(first, given[0], "s", case)
        times = time_unit.to_si(np.array([number_in(cell, mark) for cell in when]))
    else:
        start, order = case.origin(when[0].error), _choice(options, "dates", sheet_dates.ORDERS)
        times = np.array(sheet_dates.seconds_since(start, when, order))
    units = [_unit_of(c, own, wanted, case) for c, own in zip(others, given[1:], strict=True)]
    values = [
        own.to_si(np.array([number_in(cell, mark) for cell in column]))
        for own, column in zip(units, cells, strict=True)
    ]
    return TimeSeries(np.array([cell.row for cell in when]), times, np.transpose(values), units)


def given_units(options: Mapping[str, Any], count: int, case: Conventions) -> list[Unit | None]:
    """The `units` of so many columns. That of a column of dates is "date", and gives None."""
    if (given := options.get("units")) is None:
        return [None] * count
    if not case.is_si:
        raise FormulaError(f"units {NEEDS_SI}")
    if not (isinstance(given, list) and len(given) == count and {*map(type, given)} == {str}):
        raise FormulaError(f'units needs one for each of the {count} columns, as in ["day", "kPa"]')
    return [None if text.strip().lower() == "date" else unit(text) for text in given]


def _columns(options: Mapping[str, Any]) -> list[str | int] | None:
    columns = options.get("columns")
    is_list = isinstance(columns, list) and len(columns) > 1 and {*map(type, columns)} <= {str, int}
    if columns is not None and not is_list:
        raise FormulaError('columns needs the time\'s and then the value\'s, as in ["day", "load"]')
    return columns


def _choice(options: Mapping[str, Any], key: str, choices: Sequence[str]) -> str | None:
    if key not in options:
        return None
    if (word := str(options[key]).strip().lower()) not in choices:
        raise FormulaError(f"{key} = {word[:40]!r} is unknown; {hint(word, choices)}")
    return word


def _unit_of(column: Column, given: Unit | None, wanted: str | None, case: Conventions) -> Unit:
    """A column's unit is the one that is `given`, or that its heading names, or else SI."""
    named = _bracketed(column.heading) or _bracketed(column.under_heading)
    if not case.is_si:
        if is_unit(named):
            text = "note: the column %r is taken as it stands; to convert it, the case %s"
            _log.warning(text, column.heading, NEEDS_SI)
        return Unit()
    under = _bracketed(column.under_heading) or column.under_heading
    if is_unit(under) and is_unit(named) and unit(under).factor != unit(named).factor:
        raise FormulaError(f"the column {column.heading!r} has a second unit, {under}, under it")
    named = named or (under if is_unit(under) else _trailing_unit(column.heading, wanted))
    if given is None and not named:
        _refuse_stray_unit(column, wanted)
    if given is None and named and not is_unit(named):
        raise FormulaError(f"the heading {column.heading!r} has no known unit; give units = [...]")
    own = given or unit(named)
    if given and is_unit(named) and unit(named).factor != given.factor:
        raise FormulaError(
            f"the column {column.heading!r} is in {named}, but units has {own.label}"
        )
    if own.label and wanted is not None:
        check_dimension(own.dimension, wanted, own.label)
    return own


def _bracketed(text: str) -> str:
    """What a heading has in brackets, unless that is a dash, which stands for no unit."""
    found = _BRACKETS.search(text)
    inside = (found[1] or found[2] or "").strip() if found else ""
    return "" if inside == "-" else inside


def _refuse_stray_unit(column: Column, wanted: str | None) -> None:
    """A column is not taken for SI if a word above it, in whatever form, suggests another unit."""
    for text in column.above:
        for name in filter(None, map(usual_unit, _WORD.findall(normalize("NFKC", text)))):
            own = unit(name)
            suits = wanted is None or own.dimension == Unit(wanted).dimension
            if suits and own.to_si(1.0) != 1:
                raise FormulaError(
                    f"the column under {text[:60]!r} may be in {name}; give units = [...]"
                )


def _trailing_unit(heading: str, wanted: str | None) -> str:
    """The unit that ends a heading such as load_kPa or days, if it has the wanted dimension."""
    ends = [heading[each.end() :] for each in re.finditer(r"[_ ,/]+", heading)]
    for end in [heading] * (len(heading) > 1) + ends:
        # Headings often have capitals, and no unit of time does.
        text = end.lower() if wanted == "s" else end
        if is_unit(text) and (wanted is None or unit(text).dimension == Unit(wanted).dimension):
            return text
    return ""
