"""Lets a restarted run keep the defaults that it started with, whatever they are today."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from fnmatch import fnmatchcase
from typing import Any

from threefold.studies.inputs.section import Key, Section, leaves

# Keys that older checkpoints lack, with the value that those runs had in effect. List a new key
# here if its default is not what happened before, or when its default first changes. A key is
# that of a case or of a study's --set, and * stands for a name: "boundary.*.friction": 0.0
ADDED_KEYS: dict[str, Any] = {"output.recovered": False}

# The default end is that of the last of `steps`, which a restart may extend.
_NEVER_KEPT = {("time", "end")}
_ABSENT: Any = object()


class Defaults:
    """Supplies the defaults of one table of settings and of its inner tables, and records them.

    Make it before the table is read. At a restart, `stored` has the settings in the checkpoint,
    and `kept` has the key and the value of each default that the earlier run took.
    """

    def __init__(
        self,
        settings: Section,
        stored: Mapping[str, Any] | None = None,
        kept: Iterable[tuple[Iterable[str], Any]] = (),
    ) -> None:
        self._settings, self._stored = settings, stored
        self._kept = {tuple(key): value for key, value in kept}
        self._taken: dict[Key, None] = {}  # in order, and each once
        settings.default_for = self._default_for

    def record(self) -> list[tuple[Key, Any]]:
        """The defaults that have been taken, as a checkpoint stores them for the next `kept`."""
        return [(key, _value_at(self._settings.resolved, key)) for key in self._taken]

    def migrated(self, now: Mapping[str, Any]) -> dict[str, Any]:
        """The stored settings, with those keys of `now` that did not exist when they were stored.

        Such a key gets its value in `ADDED_KEYS`, or else its default if it is left at that.
        """
        stored = deepcopy(dict(self._stored or {}))
        for key, value in leaves(now):
            if not self._lacks(key):
                continue
            if (listed := _listed_value(key)) is not _ABSENT:
                value = listed
            elif key not in self._taken or self._is_new_table(key[:-1]):
                continue
            table = stored
            for name in key[:-1]:
                table = table.setdefault(name, {})
            table[key[-1]] = value
        return stored

    def _default_for(self, key: Key, default: Any) -> Any:
        if key in _NEVER_KEPT:
            return default
        self._taken[key] = None
        if key in self._kept:
            return self._kept[key]
        listed = _listed_value(key) if self._lacks(key) else _ABSENT
        return default if listed is _ABSENT else listed

    def _lacks(self, key: Key) -> bool:
        """Whether there are stored settings, which have no such key but have room for it."""
        table: Any = self._stored
        for name in key[:-1]:
            table = table.get(name, {}) if isinstance(table, Mapping) else None
        return isinstance(table, Mapping) and key[-1] not in table

    def _is_new_table(self, key: Key) -> bool:
        """Whether the user has added this table, which is a change even if it is empty."""
        typed = _value_at(self._settings.as_typed, key) is not _ABSENT
        return bool(key) and typed and _value_at(self._stored, key) in (_ABSENT, {})


def not_given(stored: Mapping[str, Any], typed: Mapping[str, Any]) -> list[tuple[Key, Any]]:
    """The stored settings that `typed` lacks, for a checkpoint that does not list its defaults."""
    return [(key, value) for key, value in leaves(stored) if _value_at(typed, key) is _ABSENT]


def _value_at(values: Any, key: Key) -> Any:
    for name in key:
        values = values.get(name, _ABSENT) if isinstance(values, Mapping) else _ABSENT
    return values


def _listed_value(key: Key) -> Any:
    dotted = ".".join(key)
    return next((v for pattern, v in ADDED_KEYS.items() if fnmatchcase(dotted, pattern)), _ABSENT)
