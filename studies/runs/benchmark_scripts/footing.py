"""The job of `threefold bench footing`: the footing example under a uniform load, with no plate.

This module has what the programs that solve it share, and needs neither Firedrake nor NGSolve.
"""

import argparse
import resource
import sys
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from threefold.solvers.storage.files import write_json

LOAD, HALF_WIDTH, CLAY = 1e5, 2.0, (-6.0, -2.0)
DAY, DAYS = 86400.0, 20
READ_ON = (5, 20)  # the days on which the settlement and the pressure are read
# The stress and the flux are compared here, on the first of those days: under the footing and
# beside it, down to the base of the clay.
SAMPLES = np.random.default_rng(0).uniform([0, 0, CLAY[0]], [4, 4, 0], (2000, 3))


def case(cells: Sequence[int]) -> dict[str, Any]:
    """The tables of the case, on a box of so many cells."""
    example = Path(__file__).parents[2] / "biot" / "cases" / "footing.toml"
    tables = tomllib.loads(example.read_text(encoding="utf-8"))
    tables["mesh"]["cells"] = list(cells)
    loaded = tables["boundary"]["footing"]["where"]
    tables["boundary"]["footing"] = {"where": loaded, "normal_traction": -LOAD}
    return tables


def arguments_of(words: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser()
    parser.add_argument("--element")
    parser.add_argument("--degree", type=int)
    parser.add_argument("--cells", type=int, nargs=3)
    parser.add_argument("--adapt", type=float)
    parser.add_argument("--output", type=Path)
    return parser.parse_args(words)


def figures(day: int, settlement: float, pressure: float) -> dict[str, float]:
    return {f"settlement, day {day}": settlement, f"pressure, day {day}": pressure}


def write(folder: Path, solver: str, row: Mapping[str, Any], readings: Mapping[str, Any]) -> None:
    """Writes a results.json with one row. Each of the `readings` is a number or an array."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    whole = {
        **row,
        "peak_mb": peak / (2**20 if sys.platform == "darwin" else 2**10),
        "readings": {name: np.ravel(value).tolist() for name, value in readings.items()},
    }
    folder.mkdir()
    write_json(folder / "results.json", {"solver": solver, "rows": [whole]})
