"""Reads the rows of a table in time. A table may be long, so a bad row is named by its number."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .algebra import FormulaError, described
from .typos import cures_for

_FORM = "a table is a list of [time, value] pairs"


def read_rows(rows: Any, numbers: Callable[[Any], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Returns the times (row,) and the values (row, *shape). `numbers` evaluates one item."""
    if not (isinstance(rows, list) and rows):
        raise FormulaError("; ".join([_FORM, *cures_for(str(rows))[:1]]))
    times: list[float] = []
    values: list[np.ndarray] = []
    for number, row in enumerate(rows, start=1):
        try:
            if not (isinstance(row, list) and len(row) == 2):
                raise FormulaError(f"{_FORM}, not {str(row)[:60]}")
            time, value = map(numbers, row)
            _check_order(time, times[-2:])
            if values and value.shape != values[0].shape:
                first, own = described(values[0].shape), described(value.shape)
                raise FormulaError(f"the values must be all of one kind, not {first} and {own}")
        except FormulaError as error:
            raise FormulaError(f"in row {number} of the table, {error}") from error
        times.append(float(time))
        values.append(value)
    return np.array(times), np.array(values)


def _check_order(time: np.ndarray, earlier: list[float]) -> None:
    rule = "a table's times must increase; one that is given twice is a jump"
    if time.shape:
        raise FormulaError(f"the time is {described(time.shape)}; {rule}")
    if earlier and time < earlier[-1]:
        raise FormulaError(f"{time:.12g} follows {earlier[-1]:.12g}; {rule}")
    if earlier == [time, time]:
        raise FormulaError(f"{time:.12g} comes for the third time; {rule}")
