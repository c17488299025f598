"""Reads a case file as people save it, and lays --set over it."""

import codecs
import re
import sys
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from threefold.problems.errors import InputError, hint
from threefold.problems.parallel import from_root

from .expressions import check_constant_name
from .section import Section, brief, refusal, with_assignments

_TABLES = (
    *("mesh", "constants", "discretization", "material", "region", "source", "boundary"),
    *("well", "initial", "time", "adapt", "output", "petsc"),
)
# The keys of these tables are the user's own names, whose capitals count.
_OF_NAMES = {
    *(("constants",), ("region",), ("boundary",), ("well",), ("petsc",)),
    *(("output", "probes"), ("output", "lines")),
}
_LARGEST_FILE, _DEEPEST, _LONGEST_NAME = 10_000_000, 12, 200
_MOST_ITEMS, _MOST_KEYS, _MOST_LINES = 250_000, 10_000, 1_000
_TOO_DEEP = f"lists and tables may nest at most {_DEEPEST} deep"
# The parser's time and memory grow with the square of the parts of a dotted key.
_ENDLESS_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){40}"""
)
_MISTAKES = {
    r"^\s*```": "delete this line",
    r"=\s*[-+]?\d+(,\d+)+([eE.][-+\d]+)?\s*$": "write decimals with a point, and a list in [ ]",
    r"(?<![\w.])\.\d|(?<![\w.])\d+\.(?!\d)": "a decimal point needs a digit on each side",
    r"(?i)=\s*(true|false)\s*$": "write true and false in lower case",
    r'"[^"]*\\': "write a path with / between its parts",
    r"=[^\"'\[{]*[A-DF-Za-df-z*/^][^\"']*$": "text and formulas need quotes, and numbers no units",
}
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
    values, added = _folded(values, source), []
    for keys, value in assignments:
        path = _path_in(values, keys)
        if path[0] == "constants" and len(path) == 2 and path[1] not in _table(values, path[:1]):
            added.append((path[1], _folded(value, "--set", path)))
        else:
            with_assignments(values, [(path, _folded(value, "--set", path))])
    _add_constants(values, dict(added))
    names = values.get("constants")
    case = Section(values, source, constants=names if isinstance(names, dict) else None)
    constants = case.allow("problem", *_TABLES).section("constants")
    for name in constants:
        with constants.blamed(name):
            check_constant_name(name)
    return case


def _table(values: Any, path: Sequence[str]) -> dict[str, Any]:
    for key in path:
        values = values.get(key) if isinstance(values, dict) else None
    return values if isinstance(values, dict) else {}


def _path_in(values: dict[str, Any], keys: Sequence[str]) -> tuple[str, ...]:
    """Of a --set, with the names of places spelt as the case has them."""
    if not 0 < len(keys) <= _DEEPEST:
        raise refusal("--set", keys[:4], _TOO_DEEP if keys else "needs a key")
    path: tuple[str, ...] = ()
    for typed in keys:
        key = _folded_key("--set", path, typed)
        path += (key if path == ("constants",) else _as_spelt(key, _table(values, path)),)
    return path


def _as_spelt(name: str, names: Iterable[str]) -> str:
    alike = [own for own in names if own.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else name


def _add_constants(values: dict[str, Any], added: Mapping[str, Any]) -> None:
    """One that nothing uses is a misspelling, and would leave the case as it was."""
    known = list(_table(values, ["constants"]))
    texts = unicodedata.normalize("NFKC", " ".join(_texts([values, added]))) if added else ""
    used = set(re.findall(r"\w+", texts))
    for typed, value in added.items():
        name = typed if typed in used else _as_spelt(typed, known)
        if name not in used and name not in known:
            cause = f"the case neither has nor uses this constant; {hint(name, known)}"
            raise refusal("--set", ["constants", name], cause)
        with_assignments(values, [(("constants", name), value)])


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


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
    if _ENDLESS_KEY.search(text):
        raise InputError(f"{path}: {_TOO_DEEP}")
    if not text.strip():
        raise InputError(f"{path}: is empty; threefold init writes a case to start from")
    try:
        values = tomllib.loads(text)
    except ValueError as error:
        raise InputError(
            f"{path}: not valid TOML: {str(error)[:200]}{_advice(text, error)}"
        ) from error
    except RecursionError as error:
        raise InputError(f"{path}: {_TOO_DEEP}") from error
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
    """The line that TOML's parser stopped at, and what is most likely wrong with it."""
    if not (place := re.search(r"at line (\d+), column \d+\)$", str(error))):
        return ""
    line = text.split("\n")[int(place[1]) - 1][:500]
    code = line.partition("#")[0]
    odd = (c for c in code if not (c.isascii() or c.isalnum()))
    cures = [f"retype its {unicodedata.name(c, 'odd character').lower()}" for c in odd]
    if not str(error).startswith("Cannot"):  # as of a key that is given twice
        cures += [cure for sign, cure in _MISTAKES.items() if re.search(sign, code)]
    return "; ".join([f", in {line.strip()[:80]!r}", *cures[:1]])


def _folded(value: Any, source: str, path: tuple[str, ...] = (), depth: int = 0) -> Any:
    """A copy with its keys in lower case, and with lists for tuples and arrays."""
    if depth + len(path) > _DEEPEST:
        raise refusal(source, path[:4], _TOO_DEEP)
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise refusal(source, path, "must be a finite number, and this one is too large")
    if isinstance(value, list | tuple):
        if len(value) > _MOST_ITEMS:
            raise refusal(source, path, f"a list may have at most {_MOST_ITEMS:,} entries")
        return [_folded(item, source, path, depth + 1) for item in value]
    if not isinstance(value, Mapping):
        return str(value) if isinstance(value, Path) else value
    if len(value) > (most := _MOST_LINES if path == ("output", "lines") else _MOST_KEYS):
        raise refusal(source, path, f"may have at most {most:,} keys")
    table: dict[str, Any] = {}
    for typed, item in value.items():
        if (key := _folded_key(source, path, str(typed))) in table:
            raise refusal(source, path, f"{brief(key)} is given twice, in different spellings")
        table[key] = _folded(item, source, (*path, key), depth)
    return table


def _folded_key(source: str, path: tuple[str, ...], key: str) -> str:
    if len(key) > _LONGEST_NAME:
        raise refusal(source, (*path, key), f"a name may have at most {_LONGEST_NAME} characters")
    if not key.strip() or any(unicodedata.category(c) in ("Cc", "Cs") for c in key):
        raise refusal(source, path, f"the name {brief(key)} is blank, or has a control character")
    if path not in _OF_NAMES:
        return key.strip().lower()
    # Python's parser reads the micro sign in an expression as a Greek letter, and so on.
    return unicodedata.normalize("NFKC" if path == ("constants",) else "NFC", key)


def read_petsc_options(case: Section) -> dict[str, str]:
    table, options = case.section("petsc"), {}
    for key in table:
        value = table.raw(key)
        if not isinstance(value, str | int | float) or str(value) in ("nan", "inf", "-inf"):
            raise table.error(key, f"must be text, a number, true or false, not {brief(value)}")
        if not re.fullmatch(r"-*[A-Za-z][\w.-]*", key):
            raise table.error(key, "is not the name of a PETSc option")
        # A few of PETSc's own spellings have capitals, but none starts with one.
        name = name.lower() if (name := key.lstrip("-"))[0].isupper() else name
        # Options such as ksp_monitor would take any value for the name of a file.
        options[name] = "" if value is True else "false" if value is False else str(value)
    return options
