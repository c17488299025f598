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


@dataclass(frozen=True)
class Combination:
    settings: tuple[Setting, ...]

    def __str__(self) -> str:
        return ", ".join(f"{setting.key}={setting.text}" for setting in self.settings)

    @property
    def folder(self) -> str:
        """It depends on the values alone, so that a restart may add others."""
        pairs = [(setting.key, setting.text) for setting in self.settings]
        safe = [
            tuple(re.sub(r"[^\w.+-]+", "_", s, flags=re.A).strip("_.") for s in p) for p in pairs
        ]
        name = ",".join(map("=".join, safe))
        if safe == pairs and len(name) <= _LONGEST_NAME:
            return name
        return f"{name[:_LONGEST_NAME]}-{hashlib.sha256(ascii(pairs).encode()).hexdigest()[:8]}"


def assignment(word: str) -> tuple[tuple[str, ...], Any]:
    """The parts of a dotted key, and a value that is TOML or else plain text."""
    path, text = _key_and_text(word, "KEY=VALUE")
    return path, _value(text)


def key_parts(key: str) -> tuple[str, ...]:
    """Of a dotted key, in which a name with dots has quotes."""
    return tuple(quoted or bare.strip() for quoted, bare in re.findall(r'"([^"]*)"|([^."]+)', key))


def _key_and_text(word: str, form: str) -> tuple[tuple[str, ...], str]:
    parts = re.fullmatch(r'((?:"[^"]*"|[^=])*+)=(.*)', word, re.DOTALL)
    if not parts or not (path := key_parts(parts[1])):
        raise argparse.ArgumentTypeError(f"{word[:200]!r} is not {form}")
    return path, parts[2].strip()


def parse(word: str) -> list[Setting]:
    path, values = _key_and_text(word, "KEY=A,B,...")
    if re.search("[\ud800-\udfff]", word):
        raise argparse.ArgumentTypeError(f"{word[:200]!r} is not UTF-8")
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
    """At the commas that are outside brackets and quotes."""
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
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
        repr(value)  # Python cannot write every integer that it can read
    except (ValueError, RecursionError):
        return text
    return value


def combinations(sweeps: Sequence[Sequence[Setting]]) -> list[Combination]:
    """The last key changes fastest."""
    # Capitals tell constants apart, and nothing else.
    keys = [settings[0].key for settings in sweeps]
    keys = [key if key.lower().startswith("constants.") else key.lower() for key in keys]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f"--sweep {twice[0]}: is given twice; list all its values at once")
    if (count := prod(map(len, sweeps))) > _MOST_COMBINATIONS:
        raise InputError(f"--sweep: {count:,} combinations; the limit is {_MOST_COMBINATIONS:,}")
    return [Combination(settings) for settings in product(*sweeps)]
