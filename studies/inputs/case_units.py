"""Puts a case's values into SI, and reads its tables from CSV files, before any key is read."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from threefold.problems.support.errors import InputError, hint
from threefold.studies.formulas.algebra import FormulaError
from threefold.studies.user_data import DEGREES, time_series
from threefold.studies.user_data.quantities import Kind, Quantities, common_kind, quantity_typed
from threefold.studies.user_data.sheet_dates import moment_of
from threefold.studies.user_data.time_series import Conventions, TimeSeries
from threefold.studies.user_data.units import DimensionError, Unit, check_dimension, tidied

from .section import Key, brief, refusal, table_at
from .systems import system_named
from .toml_text import read_text

_ISO_DATE = re.compile(r"\s*\d{4}-\d\d-\d\d([T ].*)?")
_IN_MESH_UNITS = ("box", "grid", "size")
# The SI units of the keys that every system has. A `where` is a test, and has none.
_SHARED: dict[str, str | None] = {
    **dict.fromkeys((*_IN_MESH_UNITS, "scale"), "m"),
    **dict.fromkeys(("end", "step", "steps", "times"), "s"),
    "tolerance": "",
    "where": None,
}
_LONGEST_CHAIN = 30  # of constants; a longer one is refused when it is read


class CaseUnits:
    """Converts the tables of a case, in place. Making one is collective.

    `source` names the case in messages, and paths start from `folder`. `typed` has what the user
    wrote for each key that was converted.
    """

    def __init__(self, tables: dict[str, Any], source: str, folder: Path) -> None:
        self._source, self.folder = source, folder
        self._system = system = system_named(tables.get("problem"))
        self.typed: dict[Key, Any] = {}
        self._totals: list[tuple[Key, Any]] = []  # with their dimensions, to be checked later
        # Each table from a CSV file: that file, and the table's first and last time.
        self._spans: list[tuple[str, float, float]] = []
        self.conventions = self._read_conventions(tables)
        constants = table_at(tables, "constants")
        self._quantities, self._begun = Quantities(dict(constants)), set[str]()
        for name in constants:
            self._convert_constant(constants, name, 0)
        known = {**system.units, **_SHARED}
        for table, key in self._keys(tables):
            is_place = key[0] == "output" and len(key) == 3
            is_total = key[-1] in system.total_units and key[-1] not in known
            wanted = "m" if is_place else known.get(key[-1])
            if not (is_place or is_total or key[-1] in known or _names_file(table[key[-1]])):
                continue
            kind = self._convert(table, key, wanted)
            if kind and is_total and kind.dimension is not None:
                self._totals.append((key, kind.dimension))
            if kind and key[-1] in _IN_MESH_UNITS and key[0] == "mesh" and "scale" in table:
                cause = "is in the mesh's own unit, since mesh.scale is given; write bare numbers"
                raise refusal(source, key, cause)

    def check_totals(self, plane: bool) -> None:
        """Checks the units of total forces and rates, which in a `plane` are per unit thickness."""
        for key, dimension in self._totals:
            wanted = self._system.total_units[key[-1]] + "/m" * plane
            with self.blamed(key):
                check_dimension(dimension, wanted, str(self.typed[key]))

    def unused_tables(self, end: float) -> list[str]:
        """A warning for each CSV table that has no time within a run that stops at `end`."""
        return [
            f"every row of {file} is {'after' if first > end else 'before'} the run, so its value "
            "stays constant; check time.start and the table's unit of time"
            for file, first, last in dict.fromkeys(self._spans)
            if first > end or last < 0
        ]

    def with_values(self, values: Mapping[Key, float]) -> "CaseUnits":
        """A copy in which these numbers, in SI, count as typed in their keys' own units."""
        changed = copy(self)
        changed.typed = {key: text for key, text in self.typed.items() if key not in values}
        for key, value in values.items():
            if (own := quantity_typed(self.typed.get(key))[1]).label and not own.is_angle:
                changed.typed[key] = own.shown(value)
        return changed

    def number(self, value: Any, wanted: str | None) -> Any:
        """A value that is read later than the others, in SI."""
        return self._value(value, wanted)[0]

    def series(
        self, file: str, options: Mapping[str, Any], wanted: str | None, gaps: bool = False
    ) -> TimeSeries:
        """Reads a CSV file, and raises a `FormulaError` that names it if it is bad. Collective."""
        try:
            text = read_text(self.folder / file)
            return time_series.read_series(text, options, self.conventions, wanted, gaps)
        except InputError as error:
            raise FormulaError(str(error)) from error
        except FormulaError as error:
            raise FormulaError(f"{file}: {error}") from error

    @contextmanager
    def blamed(self, key: Key) -> Iterator[None]:
        try:
            yield
        except FormulaError as error:
            raise refusal(self._source, key, str(error)) from error

    def _read_conventions(self, tables: dict[str, Any]) -> Conventions:
        """Takes `units` and `time.start` out of the tables, as the solution depends on neither."""
        units, start = tables.pop("units", None), table_at(tables, "time").pop("start", None)
        if units is not None and str(units).strip().upper() != "SI":
            cause = (
                f'can only be "SI", not {brief(units)}; without it, any consistent units will do'
            )
            raise refusal(self._source, ["units"], cause)
        with self.blamed(("time", "start")):
            return Conventions(units is not None, None if start is None else moment_of(start))

    def _keys(self, tables: dict[str, Any]) -> Iterator[tuple[dict[str, Any], Key]]:
        """Yields each key that may have a unit, with the table that holds it."""
        of_names = "region", "boundary", *self._system.tables_of_names
        plain = "mesh", "material", "source", "initial", "time", "adapt", "output"
        paths: list[Key] = [(kind, name) for kind in of_names for name in table_at(tables, kind)]
        for path in [*zip(plain), *paths, ("output", "probes"), ("output", "lines")]:
            table = table_at(tables, *path)
            yield from ((table, (*path, key)) for key in table)

    def _convert_constant(self, table: dict[str, Any], name: str, depth: int) -> None:
        """Converts a constant, after those that it uses."""
        if name in self._begun or depth > _LONGEST_CHAIN:
            return
        self._begun.add(name)
        if self.conventions.is_si:
            for used in sorted(table.keys() & re.findall(r"\w+", str(table[name]))):
                self._convert_constant(table, used, depth + 1)
        if kind := self._convert(table, ("constants", name), None):
            self._quantities.kinds[name] = kind

    def _convert(self, table: dict[str, Any], key: Key, wanted: str | None) -> Kind | None:
        typed = table[key[-1]]
        with self.blamed(key):
            try:
                table[key[-1]], kind = self._value(typed, wanted)
            except DimensionError as error:
                advice = self._system.on_wrong_dimension.get(key[-1])
                raise FormulaError(f"{error}. {advice}" if advice else str(error)) from error
        if kind or _names_file(typed):
            self.typed[key] = typed
        return kind

    def _value(self, value: Any, wanted: str | None) -> tuple[Any, Kind | None]:
        """A value in SI, and its kind if it had any unit."""
        if isinstance(value, dict) and "table" in value:
            return self._table_in_time(value, wanted)
        if wanted == "s" and isinstance(value, str | date) and _ISO_DATE.fullmatch(str(value)):
            return self.conventions.time_of(moment_of(value)), Kind.of(Unit("s"))
        if isinstance(value, str) and self.conventions.is_si:
            return self._quantities.converted(value, wanted)
        if not (isinstance(value, list) and value and self.conventions.is_si):
            return value, None
        items, kinds = zip(*(self._value(item, wanted) for item in value), strict=True)
        return list(items), common_kind(kinds, brief(value)) if any(kinds) else None

    def _table_in_time(self, table: dict[str, Any], wanted: str | None) -> tuple[Any, Kind | None]:
        rest = {key: value for key, value in table.items() if key not in time_series.OPTIONS}
        if _names_file(table):
            for key in rest.keys() - {"table", "interpolation"}:
                raise FormulaError(f"unknown key '{key}'; {hint(key, time_series.OPTIONS)}")
            series = self.series(table["table"], table, wanted)
            rows = _rows_in_order(series, table["table"], wanted)
            self._spans.append((table["table"], rows[0][0], rows[-1][0]))
            return rest | {"table": rows}, _kind_of(series.units)
        rows = table["table"]
        if not (isinstance(rows, list) and all(isinstance(r, list) and len(r) == 2 for r in rows)):
            return table, None  # it is refused, by its row, when it is read
        units = time_series.given_units(table, 2, self.conventions)
        columns, kind = [], None
        for index, (own, needed) in enumerate(zip(units, ("s", wanted), strict=True)):
            column = [_with_unit(row[index], own) for row in rows]
            column, kind = self._value(column, needed)
            columns.append(column)
        kept = {key: value for key, value in table.items() if key != "units"}
        return kept | {"table": [list(row) for row in zip(*columns, strict=True)]}, kind


def _names_file(value: Any) -> bool:
    """Whether a value is a table in time with the name of a file, and not with pasted rows."""
    name = value.get("table") if isinstance(value, dict) else None
    return isinstance(name, str) and name.isprintable()


def _with_unit(value: Any, unit: Unit | None) -> Any:
    """Writes a column's unit after a number, or after each of a vector's."""
    if unit is None:
        return value
    if isinstance(value, list):
        return [_with_unit(item, unit) for item in value]
    if type(value) not in (int, float):
        raise FormulaError(f"a table with units has plain numbers, not {brief(value)}")
    return f"{value!r} {unit.label}"


def _kind_of(units: Any) -> Kind | None:
    kinds = [Kind.of(own) for own in units if own.label]
    return common_kind(kinds, ", ".join(own.label for own in units)) if kinds else None


def _rows_in_order(series: TimeSeries, file: str, wanted: str | None) -> list[list[Any]]:
    """A file's rows as a case would have them. One that has the latest time first is turned."""
    steps = np.diff(series.times)
    order = slice(None, None, -1 if len(steps) and (steps < 0).all() else 1)
    times, values, steps = series.times[order], series.values[order], np.diff(series.times[order])
    faults = (steps < 0) | np.r_[False, (steps[1:] == 0) & (steps[:-1] == 0)][: len(steps)]
    if faults.any():
        raise FormulaError(
            f"{file}: in row {series.rows[order][faults.argmax() + 1]}, the time does not "
            "increase; only a jump may have one time twice"
        )
    if wanted == DEGREES and series.units[0].label and series.units[0].is_angle:
        values = np.degrees(values)
    listed = [list(map(tidied, own)) for own in values.tolist()]
    pairs = zip(times.tolist(), listed, strict=True)
    return [[tidied(time), own if own[1:] else own[0]] for time, own in pairs]
