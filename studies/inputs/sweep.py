"""The grammar of `--set KEY=VALUE` and `--sweep KEY=A,B,...`. It imports nothing slow."""

import argparse
import hashlib
import re
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

from threefold.problems.support.errors import InputError

_TOKEN = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|.""", re.DOTALL)
_LONGEST_NAME = 100
_MOST_COMBINATIONS = 10_000


@dataclass(frozen=True)
class Setting:
    """One value of a swept key."""

    path: tuple[str, ...]
    text: str  # as typed
    value: Any

    @property
    def key(self) -> str:
        return ".".join(self.path)

    @property
    def is_for_petsc(self) -> bool:
        """Whether the key is a PETSc option, which starts with a dash."""
        return self.key.startswith("-")


@dataclass(frozen=True)
class Combination:
    """One value of each swept key, which makes one run."""

    settings: tuple[Setting, ...]

    def __str__(self) -> str:
        return ", ".join(f"{setting.key}={setting.text}" for setting in self.settings)

    @property
    def folder(self) -> str:
        """The name of the run's subfolder.

        It depends on the values alone, so that a restart may add others. A name that had to be made
        safe or short ends in a digest, which keeps it apart from the rest.
        """
        # A folder whose name starts with a dash would be taken for a flag.
        pairs = [(re.sub("^-", "petsc.", each.key), each.text) for each in self.settings]
        safe = [(_safe_in_a_path(key), _safe_in_a_path(text)) for key, text in pairs]
        name = ",".join(map("=".join, safe))
        if safe == pairs and len(name) <= _LONGEST_NAME:
            return name
        return f"{name[:_LONGEST_NAME]}-{hashlib.sha256(ascii(pairs).encode()).hexdigest()[:8]}"


def _safe_in_a_path(text: str) -> str:
    return re.sub(r"[^\w.+-]+", "_", text, flags=re.ASCII).strip("_.")


def assignment(word: str) -> tuple[tuple[str, ...], Any]:
    """Parses KEY=VALUE into the parts of the key, and a value that is TOML or else plain text."""
    path, text = _key_and_text(word, "KEY=VALUE")
    return path, _value(text)


def key_parts(key: str) -> tuple[str, ...]:
    """Splits a dotted key. A name with dots in it has double quotes."""
    return tuple(quoted or bare.strip() for quoted, bare in re.findall(r'"([^"]*)"|([^."]+)', key))


def _key_and_text(word: str, form: str) -> tuple[tuple[str, ...], str]:
    """Splits at the first equals sign outside quotes. `form` is what a refusal asks for."""
    parts = re.fullmatch(r'((?:"[^"]*"|[^=])*+)=(.*)', word, re.DOTALL)
    if not parts or not (path := key_parts(parts[1])):
        raise argparse.ArgumentTypeError(f"{word[:200]!r} is not {form}")
    return path, parts[2].strip()


def parse(word: str) -> list[Setting]:
    """Parses the KEY=A,B,... of one --sweep."""
    path, values = _key_and_text(word, "KEY=A,B,...")
    if re.search("[\ud800-\udfff]", word):
        raise argparse.ArgumentTypeError(f"{word[:200]!r} is not UTF-8")
    if path[0].startswith("-") and not re.fullmatch(r"-[A-Za-z]\w*", ".".join(path), re.ASCII):
        raise argparse.ArgumentTypeError(f"{word[:200]!r} starts with a dash, but no PETSc option")
    settings: dict[Any, Setting] = {}
    for text in _split(word, values):
        if not text:
            raise argparse.ArgumentTypeError(f"{word[:200]!r} has an empty value")
        value = _value(text)
        if (same := repr(value) if isinstance(value, list | dict) else value) in settings:
            raise argparse.ArgumentTypeError(f"{word[:200]!r} has the value {text[:80]} twice")
        settings[same] = Setting(path, text, value)
    return list(settings.values())


def _split(word: str, values: str) -> Iterator[str]:
    """Splits the values at the commas that are outside brackets and quotes."""
    depth, text = 0, ""
    for token in _TOKEN.findall(values):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if depth < 0:
            break
        if token == "," and not depth:
            yield text.strip()
            text = ""
        else:
            text += token
    if depth:
        raise argparse.ArgumentTypeError(f"{word[:200]!r} has brackets that do not match")
    yield text.strip()


def _value(text: str) -> Any:
    """Reads a value as TOML, or leaves it as text if it is not that."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
        repr(value)  # Python cannot write every integer that it can read
    except (ValueError, RecursionError):
        return text
    return value


def combinations(sweeps: Sequence[Sequence[Setting]]) -> list[Combination]:
    """Every combination of the values of some keys. The last key changes fastest."""
    # Capitals tell constants apart, and nothing else.
    keys = [settings[0].key for settings in sweeps]
    keys = [key if key.lower().startswith("constants.") else key.lower() for key in keys]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f"--sweep {twice[0]}: is given twice; list all its values at once")
    if (count := prod(map(len, sweeps))) > _MOST_COMBINATIONS:
        raise InputError(f"--sweep: {count:,} combinations; the limit is {_MOST_COMBINATIONS:,}")
    return [Combination(settings) for settings in product(*sweeps)]
