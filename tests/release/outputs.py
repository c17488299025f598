"""What a results folder offers to other programs, and whether it still has all that it had."""

import csv
import json
from collections import defaultdict
from xml.etree import ElementTree

import meshio
import pytest

from release.runs import DATA

# These keys must stay, but their values depend on the machine, on tuning or on wording.
_FREE = {
    *("seconds", "peak_mb", "linear_iterations", "nonlinear_iterations", "imbalance", "solver"),
    *("case", "warnings", "petsc_options", "message", "failure"),
}
# The same holds for each value in these tables.
_FREE_WITHIN = {"stages", "versions", "conditions"}


def results(folder):
    return json.loads((folder / "results.json").read_text())


def described(folder):
    """The folder's files, CSV headings, ParaView fields and results. None stands for any value."""
    names = (path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file())
    # The files under solution/ are found through solution.pvd, so their names are free.
    files = [name for name in names if "solution" not in name.parts]
    return {
        "files": {str(name): _contents(folder / name) for name in files},
        "results": _figures(results(folder)),
    }


def _contents(path):
    if path.suffix == ".csv":
        with path.open(newline="") as file:
            return dict.fromkeys(next(csv.reader(file)))
    if path.suffix == ".pvd":
        series = list(ElementTree.parse(path).iter("DataSet"))
        fields = meshio.read(path.parent / series[-1].get("file")).point_data
        return {
            "times": [float(entry.get("timestep")) for entry in series],
            "components": {name: values[0].size for name, values in fields.items()},
        }
    return None


def _figures(value, key=""):
    if key in _FREE:
        return None
    if key in _FREE_WITHIN:
        return dict.fromkeys(value)
    if isinstance(value, dict):
        return {name: _figures(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_figures(item) for item in value]
    return float(f"{value:.9g}") if isinstance(value, float) else value


def expected(name):
    """What the release gave; record.py wrote it."""
    return json.loads((DATA / "expected" / f"{name}.json").read_text())


def assert_keeps(now, released):
    """Everything in `released` is in `now`, which may have further keys at any depth.

    A number must agree to 1e-6 of the largest that has the same key, since some are rounding error.
    """
    pairs = list(_paired(now, released, ()))
    sizes = defaultdict(float)
    for path, _, old in pairs:
        if isinstance(old, float):
            sizes[path[-1]] = max(sizes[path[-1]], abs(old))
    for path, new, old in pairs:
        if isinstance(old, float):
            old = pytest.approx(old, rel=0, abs=1e-6 * sizes[path[-1]] + 1e-12)
        assert new == old, f"{'.'.join(path)} was {old}, and is now {new}"


def _paired(now, released, path):
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in now, f"{'.'.join((*path, key))} is gone"
            yield from _paired(now[key], value, (*path, key))
    elif isinstance(released, list):
        assert len(now) == len(released), f"{'.'.join(path)} has another length"
        for new, old in zip(now, released, strict=True):
            yield from _paired(new, old, path)
    elif released is not None:
        yield path, now, released
