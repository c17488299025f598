"""Reads a case file as people save it, and lays --set over it."""

import codecs
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from threefold.problems.errors import InputError
from threefold.problems.parallel import from_root

from .expressions import check_constant_name
from .section import Section, brief, with_assignments

_TABLES = (
    *("mesh", "constants", "discretization", "material", "region", "source", "boundary"),
    *("well", "initial", "time", "adapt", "output", "petsc"),
)
# The keys of these tables are the user's own names, whose capitals count.
_OF_NAMES = {
    *(("constants",), ("region",), ("boundary",), ("well",), ("petsc",)),
    *(("output", "probes"), ("output", "lines")),
}
_LARGEST_FILE, _DEEPEST, _MOST_NAMES = 10_000_000, 12, 10_000
# UTF-32's marks begin with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

Assignments = Iterable[tuple[Sequence[str], Any]]


def read_case(path: Path, assignments: Assignments) -> Section:
    return parse_case(read_text(path), path, assignments)


def read_text(path: Path) -> str:
    return from_root(MPI.COMM_WORLD, lambda: _text(path))


def case_of(values: Mapping[str, Any], source: str, assignments: Assignments = ()) -> Section:
    changes = []
    for keys, value in assignments:
        path: tuple[str, ...] = ()
        for key in keys:
            path += (_folded_key(path, key),)
        changes.append((path, _folded(value, "--set", path)))
    values = with_assignments(_folded(values, source), changes)
    names = values.get("constants")
    case = Section(values, source, constants=names if isinstance(names, dict) else None)
    constants = case.allow("problem", *_TABLES).section("constants")
    for name in constants:
        with constants.blamed(name):
            check_constant_name(name)
    return case


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if len(content) > _LARGEST_FILE:
        raise InputError(f"{path}: a case file may have at most {_LARGEST_FILE // 10**6} MB")
    return _decoded(content, path).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def parse_case(text: str, path: Path, assignments: Assignments) -> Section:
    try:
        values = tomllib.loads(text)
    except ValueError as error:
        raise InputError(
            f"{path}: not valid TOML: {str(error)[:200]}{_advice(text, error)}"
        ) from error
    except RecursionError as error:
        raise InputError(f"{path}: lists and tables may nest at most {_DEEPEST} deep") from error
    return case_of(values, str(path), assignments)


def _decoded(content: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(
            f"{path}: line {line} is not UTF-8; save the file in that encoding"
        ) from error


def _advice(text: str, error: ValueError) -> str:
    """The line that TOML's parser stopped at, and any character in it that only looks right."""
    number = str(error).rpartition("at line ")[2].partition(",")[0]
    line = text.split("\n")[int(number) - 1] if number.isdigit() else ""
    odd = [c for c in line.partition("#")[0] if not (c.isascii() or c.isalnum())]
    shown = f", in {line.strip()[:80]!r}" if line else ""
    return shown + (
        f"; retype its {unicodedata.name(odd[0], 'odd character').lower()}" if odd else ""
    )


def _folded(value: Any, source: str, path: tuple[str, ...] = (), depth: int = 0) -> Any:
    """A copy with its keys in lower case, and with lists for tuples and arrays."""

    def refused(cause: str) -> InputError:
        return InputError(": ".join(filter(None, (source, ".".join(path[:4]), cause))))

    if depth + len(path) > _DEEPEST:
        raise refused(f"lists and tables may nest at most {_DEEPEST} deep")
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_folded(item, source, path, depth + 1) for item in value]
    if not isinstance(value, Mapping):
        return str(value) if isinstance(value, Path) else value
    if len(value) > _MOST_NAMES:
        raise refused(f"a table may have at most {_MOST_NAMES:,} keys")
    table: dict[str, Any] = {}
    for typed, item in value.items():
        if (key := _folded_key(path, str(typed))) in table:
            raise refused(f"{brief(key)} is given twice, in different spellings")
        table[key] = _folded(item, source, (*path, key), depth)
    return table


def _folded_key(path: tuple[str, ...], key: str) -> str:
    return unicodedata.normalize("NFC", key) if path in _OF_NAMES else key.strip().lower()


def read_petsc_options(case: Section) -> dict[str, str]:
    table, options = case.section("petsc"), {}
    for key in table:
        value = table.raw(key)
        if not isinstance(value, str | int | float) or str(value) in ("nan", "inf", "-inf"):
            raise table.error(key, f"must be text, a number, true or false, not {brief(value)}")
        if not key.lstrip("-")[:1].isalpha() or len(key.split()) > 1:
            raise table.error(key, "is not the name of a PETSc option")
        # Options such as ksp_monitor would take any value for the name of a file.
        options[key.lstrip("-")] = (
            "" if value is True else "false" if value is False else str(value)
        )
    return options
