"""Reads a spreadsheet's numbers, whose decimal mark may be a point or a comma."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from threefold.studies.formulas.algebra import FormulaError

MARKS = (".", ",")
_SPACES = " '\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}"
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (MARKS, MARKS[::-1])
}


class Cell(NamedTuple):
    row: int  # as a spreadsheet counts them
    text: str

    def error(self, cause: str) -> FormulaError:
        return FormulaError(f"in row {self.row}, {self.text[:40]!r} {cause}")


def readings(text: str) -> dict[str, float]:
    """The number that a text stands for, by each decimal mark with which it is one."""
    text = text.replace("\N{MINUS SIGN}", "-")
    return {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(mark, "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(text)
    }


def decimal_mark(cells: Sequence[Cell], others: Iterable[str], usual: str | None) -> str:
    """The mark that suits all these cells, of which some may be no numbers.

    A number such as 1,234 suits both. Then the `others` in the file decide, or else the `usual`
    one.
    """
    found = [(cell, readings(cell.text)) for cell in cells]
    first: dict[str, Cell] = {}
    for cell, own in found:
        if len(own) == 1:
            first.setdefault(next(iter(own)), cell)
    if len(first) > 1:
        earlier, later = first.values()
        raise later.error(f"has another decimal mark than {earlier.text!r} in row {earlier.row}")
    doubtful = [cell for cell, own in found if len(set(own.values())) > 1]
    if first or not doubtful:
        return next(iter(first), MARKS[0])
    votes = {next(iter(own)) for own in map(readings, others) if len(own) == 1}
    if len(votes) == 1:
        return votes.pop()
    if usual and all("," not in cell.text for cell in doubtful):
        return usual
    raise doubtful[0].error('may have decimals or thousands; give decimal = "." or decimal = ","')


def number_in(cell: Cell, mark: str) -> float:
    if not cell.text:
        raise FormulaError(f"in row {cell.row}, a value is missing")
    if mark not in (own := readings(cell.text)):
        raise cell.error(f"is not a number with the decimal mark {mark!r}")
    if not abs(own[mark]) < 1e300:
        raise cell.error("is too large")
    return own[mark]
