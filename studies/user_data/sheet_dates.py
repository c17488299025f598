"""Reads a spreadsheet's dates as times since a case's start."""

import re
import warnings
from collections.abc import Callable, Sequence
from datetime import date, datetime, time

from threefold.studies.formulas.algebra import FormulaError

from .sheet_numbers import Cell

ORDERS = ("day-first", "month-first")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?!\d)")
_DATE = re.compile(
    rf"\d{{4}}[-/.]\d\d?[-/.]\d|{_YEAR_LAST.pattern}"
    r"|(\d\d?(st|nd|rd|th)?[-. ]*[A-Za-z]{3,9}|[A-Za-z]{3,9}[. ]+\d\d?(st|nd|rd|th)?)[-., ]+\d\d"
)


def is_date(text: str) -> bool:
    """Whether a text starts with a day, a month and a year, in some order."""
    return bool(_DATE.match(text))


def moment_of(value: object) -> datetime:
    """Reads a case's own date, which is TOML's or is text such as 2024-03-01 08:00."""
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime.combine(value, time())
    try:
        return datetime.fromisoformat(str(value).strip())
    except ValueError as error:
        raise FormulaError("needs a date, as in 2024-03-01 or 2024-03-01T08:30:00") from error


def seconds_between(start: datetime, moment: datetime, error: Callable[[str], Exception]) -> float:
    """The time of a date. `error` makes the exception that names where the date was written."""
    if bool(moment.tzinfo) != bool(start.tzinfo):
        raise error("and time.start must both have a time zone, or neither")
    return (moment - start).total_seconds()


def seconds_since(start: datetime, cells: Sequence[Cell], order: str | None) -> list[float]:
    """The times of some dates. `order` is one of `ORDERS`, if the user has given it."""
    from dateutil.parser import parse

    day_first, seconds = (order or _order_of(cells)) == ORDERS[0], []
    for cell in cells:
        text = cell.text
        if not is_date(text):
            raise cell.error("is not a date, as the first time is")
        if parts := _YEAR_LAST.match(text):
            # The parser would swap the day and the month of this row alone, if that made sense.
            day, month = (parts[1], parts[3]) if day_first else (parts[3], parts[1])
            if int(month) > 12:
                raise cell.error(f"has no month {month}")
            text = f"{month}/{day}/{parts[4]}{text[parts.end() :]}"
        try:
            with warnings.catch_warnings(action="error"):
                moment = parse(text)
        except (ValueError, OverflowError, Warning) as error:
            raise cell.error("is not a date; write it as 2024-03-01 08:30") from error
        seconds.append(seconds_between(start, moment, cell.error))
    return seconds


def _order_of(cells: Sequence[Cell]) -> str:
    found = [(cell, parts) for cell in cells if (parts := _YEAR_LAST.match(cell.text))]
    for _, parts in found:
        if int(parts[1]) > 12 or parts[2] == ".":
            return ORDERS[0]
        if int(parts[3]) > 12:
            return ORDERS[1]
    for cell, parts in found:
        if int(parts[1]) != int(parts[3]):
            raise cell.error('has two meanings; give dates = "day-first" or "month-first"')
    return ORDERS[0]
