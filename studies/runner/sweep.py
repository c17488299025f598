"""`--sweep KEY=A,B,...`: its grammar, and its combinations. It imports nothing slow."""

import argparse
import hashlib
import re
import tomllib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from threefold.problems.errors import InputError

from .stopping import StopRequests

_TOKEN = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|.""", re.DOTALL)
_LONGEST_NAME = 100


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


def parse(word: str) -> list[Setting]:
    """As with --set, each value is TOML or else plain text."""
    key, equals, values = word.partition("=")
    path = tuple(quoted or bare.strip() for quoted, bare in re.findall(r'"([^"]*)"|([^."]+)', key))
    if not equals or not path:
        raise argparse.ArgumentTypeError(f"'{word}' is not KEY=A,B,...")
    settings: list[Setting] = []
    for text in _split(word, values):
        if not text:
            raise argparse.ArgumentTypeError(f"'{word}' has an empty value")
        setting = Setting(path, text, _value(text))
        if any(setting.value == other.value for other in settings):
            raise argparse.ArgumentTypeError(f"'{word}' has the value {text} twice")
        settings.append(setting)
    return settings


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
        raise argparse.ArgumentTypeError(f"'{word}' has brackets that do not match")
    yield text.strip()


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def combinations(sweeps: Sequence[Sequence[Setting]]) -> list[Combination]:
    """The last key changes fastest."""
    keys = [settings[0].key for settings in sweeps]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f"--sweep {twice[0]}: is given twice; list all its values at once")
    return [Combination(settings) for settings in product(*sweeps)]


def run_sweep(
    arguments: argparse.Namespace,
    name: str,
    stops: StopRequests,
    run_one: Callable[[argparse.Namespace], object],
) -> None:
    """`arguments.sweep` has what `parse` made of each flag, and `name` names the default folder."""
    from .sweep_run import SweepRun

    with SweepRun(name, combinations(arguments.sweep), arguments, stops) as sweep:
        sweep.execute(run_one)
