"""Typed access to a table of settings, with messages that name the key."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from threefold.problems.support.errors import InputError, PosingError, hint
from threefold.studies.formulas.algebra import FormulaError
from threefold.studies.formulas.expressions import Scope

from .ranges import NOT_NEGATIVE, POSITIVE, Range
from .systems import all_law_variables

Key = tuple[str, ...]  # the parts of a dotted key
REQUIRED: Any = object()
_FARTHEST = 1e50  # so that products of coordinates do not overflow
_SHORT_LIST = 3  # in a longer one, a bad entry is named by its number


def brief(value: Any) -> str:
    """Returns a value as Python writes it, cut short for a message."""
    return _shortened(repr(value), 80)


def shown(value: Any) -> str:
    """Returns a value of a case file as a message shows it, with short numbers."""
    if isinstance(value, list):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, Mapping):
        return "a table"
    return f"{value + 0:g}" if isinstance(value, float | int) else brief(value)


def _shortened(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 3]}..."


def refusal(source: str, path: Sequence[str], cause: str) -> InputError:
    """Returns the error "source: dotted.path: cause", as one line of printable text."""
    name = ".".join(_shortened(key, 80) for key in path)
    line = ": ".join(filter(None, (source, name, _shortened(cause, 1000))))
    return InputError("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line))


class Section:
    """A table of a case file or of --set, whose methods read a key and refuse a bad value.

    `source` names the file, and `path` is the keys that lead to this table. A method without a
    `default` refuses a missing key. `resolved` collects each value as it is read, defaults
    included, for the results and for restarts.
    """

    also_allowed: Sequence[str] = ()  # keys that another reader of the same table takes

    def __init__(
        self,
        values: Mapping[str, Any],
        source: str,
        path: Sequence[str] = (),
        constants: Mapping[str, Any] | None = None,
    ) -> None:
        self._values, self._source, self._path = values, source, path
        self.constants = constants or {}  # the names that its expressions may use
        self.resolved: dict[str, Any] = {}
        # Takes an absent key's path and default to the value to use. A restart replaces it.
        self.default_for: Callable[[tuple[str, ...], Any], Any] = lambda path, default: default
        self._scope = Scope(self.constants, law_variables=all_law_variables())

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    @property
    def as_typed(self) -> dict[str, Any]:
        """The keys and values as they were given, without defaults."""
        return dict(self._values)

    @property
    def name(self) -> str:
        return ".".join(self._path)

    def error(self, key: str | None, cause: str) -> InputError:
        """Returns an error that names a key of this table, or the table if `key` is None."""
        return refusal(self._source, [*self._path, key] if key else self._path, cause)

    def allow(self, *keys: str) -> "Section":
        """Refuses any other key. Call it first, so that a misspelt key is not called missing."""
        for key in self._values:
            if key not in (known := (*keys, *self.also_allowed)):
                raise self.error(key, f"unknown key; {hint(key, known)}")
        return self

    def one_of(self, *keys: str) -> str | None:
        """Returns which of `keys` is given, or None, and refuses two of them together."""
        given = [key for key in keys if key in self]
        if len(given) > 1:
            raise self.error(None, f"{given[0]} and {given[1]} exclude each other; give one")
        return given[0] if given else None

    def section(self, key: str) -> "Section":
        """Returns an inner table, which is empty if the key is absent."""
        values = self._values.get(key, {})
        if not isinstance(values, dict):
            raise self.error(key, f"must be a table, not {brief(values)}")
        section = Section(values, self._source, [*self._path, key], self.constants)
        section.resolved, section._scope = self.resolved.setdefault(key, {}), self._scope
        section.default_for = self.default_for
        return section

    def raw(self, key: str, default: Any = REQUIRED) -> Any:
        """Reads a value of any type, without checking it."""
        if key in self:
            return self._keep(key, self._values[key])
        if default is REQUIRED:
            raise self.error(key, "is missing")
        return self._keep(key, self.default_for((*self._path, key), default))

    def text(self, key: str, default: Any = REQUIRED) -> str:
        value = self.raw(key, default)
        if not isinstance(value, str):
            raise self.error(key, f"must be text in quotes, not {brief(value)}")
        return value

    def choice(self, key: str, choices: Iterable[str], default: Any = REQUIRED) -> str:
        if key not in self and default is REQUIRED:
            raise self.error(key, f"is missing; {hint('', choices)}")
        value = self.text(key, default).strip().lower()
        if value not in choices:
            raise self.error(key, f"{brief(value)} is unknown; {hint(value, choices)}")
        return self._keep(key, value)

    def number(self, key: str, default: Any = REQUIRED) -> float:
        """Reads a finite number, which may be typed as an expression of the constants."""
        with self.blamed(key):
            return self._keep(key, self.as_number(self.raw(key, default)))

    def within(self, key: str, allowed: Range | None, default: Any = REQUIRED) -> float:
        """Reads a number, and refuses one that is not `allowed`."""
        value = self.number(key, default)
        if allowed and not allowed.holds(np.array(value)):
            link = "but is" if allowed.wording.startswith("must not") else "not"
            raise self.error(key, f"{allowed.wording}, {link} {value:g}")
        return value

    def positive(self, key: str, default: Any = REQUIRED) -> float:
        return self.within(key, POSITIVE, default)

    def not_negative(self, key: str, default: Any = REQUIRED) -> float:
        return self.within(key, NOT_NEGATIVE, default)

    def integer(self, key: str, least: int, default: Any = REQUIRED) -> int:
        value = self.number(key, default)
        if value != int(value) or value < least:
            raise self.error(key, f"must be a whole number of at least {least}, not {value:g}")
        return self._keep(key, int(value))

    def numbers(self, key: str, shape: Sequence[int | None], default: Any = REQUIRED) -> list[Any]:
        """Reads nested lists of numbers of this shape, in which None is any length."""

        def convert(value: Any, shape: Sequence[int | None]) -> Any:
            if not shape:
                if abs(number := self.as_number(value)) > _FARTHEST:
                    raise FormulaError(f"a number here may be at most {_FARTHEST:g} in size")
                return number
            if not isinstance(value, list) or shape[0] not in (None, len(value)):
                count = f"{shape[0]} " if shape[0] else ""
                items = "lists" if shape[1:] else "numbers"
                raise FormulaError(f"needs a list of {count}{items}, not {brief(value)}")
            converted: list[Any] = []
            try:
                converted.extend(convert(item, shape[1:]) for item in value)
            except FormulaError as error:
                if len(value) <= _SHORT_LIST:
                    raise
                raise FormulaError(f"in entry {len(converted) + 1}, {error}") from error
            return converted

        with self.blamed(key):
            return self._keep(key, convert(self.raw(key, default), shape))

    def flag(self, key: str, default: Any = REQUIRED) -> bool:
        value = self.raw(key, default)
        if (word := str(value).strip().lower()) not in ("true", "false"):
            raise self.error(key, f"must be true or false, not {brief(value)}")
        return self._keep(key, word == "true")

    @contextmanager
    def blamed(self, key: str) -> Iterator[None]:
        """Turns a `FormulaError` into an error that names this key."""
        try:
            yield
        except FormulaError as error:
            raise self.error(key, str(error)) from error

    @contextmanager
    def posing(self) -> Iterator[None]:
        """Turns a `PosingError`, whose key is one of this table's, into an error of this file."""
        try:
            yield
        except PosingError as error:
            raise self.error(error.key, error.cause) from error

    def as_number(self, value: Any) -> float:
        """Evaluates a number, or an expression of the constants."""
        if isinstance(value, list | dict) or (number := self._scope.numbers(value)).shape:
            raise FormulaError(f"must be a finite number, not {brief(value)}")
        return float(number)

    def _keep(self, key: str, value: Any) -> Any:
        self.resolved[key] = value
        return value


def with_assignments(
    values: dict[str, Any], assignments: Iterable[tuple[Sequence[str], Any]]
) -> dict[str, Any]:
    """Applies each --set to `values`, in place, and returns them."""
    for (*parents, key), value in assignments:
        table = values
        for parent in parents:
            table = table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise InputError(f"--set {'.'.join([*parents, key])}: {parent} is not a table")
        table[key] = value
    return values


def leaves(values: Mapping[str, Any], start: Key = ()) -> Iterator[tuple[Key, Any]]:
    """Each value in nested tables, with its key. The parts stay apart, since names have dots."""
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from leaves(value, (*start, name))
        else:
            yield (*start, name), value


def table_at(values: Any, *path: str) -> dict[str, Any]:
    """The table that some keys lead to, or an empty one if there is none."""
    for key in path:
        values = values.get(key) if isinstance(values, dict) else None
    return values if isinstance(values, dict) else {}


def flattened(values: Mapping[str, Any]) -> dict[str, Any]:
    """Returns nested tables as one table with dotted keys."""
    return {".".join(key): value for key, value in leaves(values)}
