"""Access to PETSc's global database of options, which ignores case and notes what was read."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from firedrake.petsc import PETSc

_LONGEST_VALUE = 1023  # PETSc's getString cuts a value at this many characters


def given_options() -> dict[str, str]:
    """What the environment and the command line have put in the database. A flag's value is ""."""
    database, foreign = PETSc.Options(), _foreign_flags()
    # The listing splits values at their spaces, so each is asked for again.
    values = {name: _peek(database, name) for name in database.getAll() if name not in foreign}
    return {name: value for name, value in values.items() if value is not None}


def _foreign_flags() -> list[str]:
    """The names in the database that are not meant for PETSc.

    Importing Firedrake gives PETSc all of sys.argv, with a script's own flags or Jupyter's.
    """
    flags = [word[2:] for word in sys.argv if word.startswith("--")]
    return [*flags, "f"] if "ipykernel" in sys.modules else flags


def was_read(name: str) -> bool:
    return PETSc.Options().used(name)


def mark_as_read(names: Iterable[str]) -> None:
    """Keeps PETSc from listing these as unused when it ends."""
    database = PETSc.Options()
    for name in names:
        database.hasName(name)


@contextmanager
def temporarily(defaults: Mapping[str, str], overrides: Mapping[str, str | None]) -> Iterator[None]:
    """Changes the database for the while, and then restores it.

    It adds the `defaults` that the database lacks, and all the `overrides`. An override of None
    removes its option.
    """
    database = PETSc.Options()
    missing = {name: value for name, value in defaults.items() if _peek(database, name) is None}
    earlier = []
    for name, value in {**missing, **overrides}.items():
        earlier.append((name, _peek(database, name), database.used(name)))
        _put(database, name, value)
    try:
        yield
    finally:
        for name, value, read in reversed(earlier):
            _put(database, name, value, read)


def _peek(database: PETSc.Options, name: str) -> str | None:
    """An option's value, or None, without making it count as read."""
    read = database.used(name)
    if not database.hasName(name):
        return None
    value = database.getString(name)
    if len(value) >= _LONGEST_VALUE:
        value = max(value, database.getAll().get(name, ""), key=len)
    if not read:
        _put(database, name, value)
    return value


def _put(database: PETSc.Options, name: str, value: str | None, read: bool = False) -> None:
    """Sets an option, or removes it for None. It then counts as unread, unless `read`."""
    del database[name]
    if value is not None:
        database[name] = value or None
        if read:
            mark_as_read([name])
