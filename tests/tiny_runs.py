"""The examples at their smallest, and ways to compare two runs of one."""

import csv
import json
import os
import subprocess
import tempfile
from collections import defaultdict
from xml.etree import ElementTree

import numpy as np

from support import ROOT, results, run_here
from threefold.studies.inputs.section import flattened
from threefold.studies.results import charts, convergence_plots, frames, plots
from threefold.studies.results.pictures import pictures

_TINY = {
    "terzaghi": ["mesh.cells=[1, 1]", "time.end=0.36", "output.times=[0.09, 0.2, 0.36]"],
    "mandel": ["mesh.cells=[2, 1]", "time.steps=[[10, 5], [50, 20]]", "output.times=[10, 50]"],
    "well": ["mesh.cells=[2, 10]", 'time.steps=[["10*day", "5*day"], ["22*day", "4*day"]]'],
    "footing": [
        "mesh.cells=[1, 1, 2]",
        "boundary.footing.where='z > -1e-6 and x < y'",
        "time.end=259200",
    ],
    "cook": ["mesh.refine=0", "adapt.max_dofs=600"],
    "heated-cavity": [
        "mesh.cells=[1, 1]",
        "constants.Ra=10",
        "discretization.degree=1",
        "output.probes.centre=[0.3, 0.6]",
    ],
    "channel": ["mesh.cells=[2, 3]"],
    "lithiation": ["mesh.cells=[2, 1]", "region.binder.where='x < 5e-6'"],
}
EXAMPLES = list(_TINY)
_TINY |= {
    "strip-footing": ["mesh.cells=[8, 2]", "time.tolerance=0.1", "adapt.tolerance=0.1"],
    "rolls": ["mesh.cells=[2, 1]", "time.end=0.1"],
    "particle": ["mesh.size=3", "time.tolerance=0.05"],
    "embankment": ["mesh.size=6", "time.end=1e6", "time.tolerance=0.1"],
    "pumping-test": ["mesh.grid=[[0, 10, 50, 300, 3000], [-50, -30, 0]]", "time.tolerance=0.05"],
    "tunnel": ["mesh.size=60", "discretization.degree=0", "time.end=3e6", "time.tolerance=0.1"],
    "slope": ["mesh.size=4"],
}
# What makes a new run like one that began before fields were recovered.
UNRECOVERED = "--set=output.recovered=false"
_DRAWING = {
    pictures: ["draw_case", "draw_mechanism", "draw_fields", "draw_mesh", "collect_meshes"],
    plots: ["draw"],
    frames: ["keep"],
    charts: ["history_charts", "profile_charts"],
    convergence_plots: ["write"],
}
_COSTS = ("seconds", "stages", "peak_mb", "linear_iterations", "nonlinear_iterations", "imbalance")
_COSTS += ("factorisations",)


def tiny(example, *settings):
    """The command, but for its --output."""
    (path,) = ROOT.glob(f"studies/*/cases/{example}.toml")
    return ["solve", path, *(f"--set={each}" for each in (*_TINY[example], *settings))]


def skip_pictures(assign=setattr):
    """They would take most of a tiny run's time."""
    for module, names in _DRAWING.items():
        for name in names:
            assign(module, name, lambda *arguments: ())


def on_ranks(ranks, *commands, before="tiny_runs.skip_pictures()"):
    """Runs some commands in one job, after the Python code `before`. Gives codes and messages."""
    script = "\n".join(
        [
            "import json, pathlib, sys",
            "answer, commands = sys.argv.pop(), json.loads(sys.argv.pop())",
            f"sys.path.append({str(ROOT / 'tests')!r})",
            "import tiny_runs",
            "from mpi4py import MPI",
            "from threefold.studies.cli.main import main",
            "rank = MPI.COMM_WORLD.rank",
            before,
            "codes = MPI.COMM_WORLD.gather([main(words) for words in commands])",
            "if codes: pathlib.Path(answer).write_text(json.dumps(codes))",
        ]
    )
    listed = json.dumps([list(map(str, words)) for words in commands])
    job = ["timeout", "900", ROOT / "run", "-n", str(ranks), "python", "-c", script, listed]
    # Not by standard output, whose last lines a busy mpiexec does not always deliver.
    with tempfile.NamedTemporaryFile() as answer:
        done = subprocess.run(
            [*job, answer.name], capture_output=True, text=True, env=dict(os.environ)
        )
        if done.returncode:
            return done.returncode, done.stderr
        first, *others = json.load(answer)
    assert all(codes == first for codes in others)
    return first, done.stderr


def paraview_times(folder):
    entries = list(ElementTree.parse(folder / "solution.pvd").iter("DataSet"))
    assert all((folder / entry.get("file")).exists() for entry in entries)
    return [float(entry.get("timestep")) for entry in entries]


def assert_same_run(folder, reference, warnings=None, lacking=()):
    """The same results, series and tables, with each time as often as the reference has it.

    `warnings` are for a run that an earlier release began, in its own words. Its first steps are
    `lacking` some fields.
    """
    ours, theirs = results(folder), results(reference)
    assert ours["complete"]
    key = "steps" if "steps" in theirs else "rows"
    _assert_close(*([flattened(row) for row in run[key]] for run in (ours, theirs)), lacking)
    assert ours.get("warnings") == (warnings or theirs.get("warnings"))
    assert paraview_times(folder) == paraview_times(reference)
    assert _names(folder) == _names(reference)
    # The lines are compared together, as along a drained one the pressure is only rounding error.
    for pattern in ("history.csv", "profile_*.csv"):
        names = [path.name for path in reference.glob(pattern)]
        tables = (
            [row for name in names for row in _table(run / name)] for run in (folder, reference)
        )
        _assert_close(*tables, lacking)


def assert_resumes_on_other_ranks(folder, words, stops):
    """A run that stops once here, and then so often on two ranks, ends as an unbroken one."""
    assert run_here(*words, "--output", folder / "whole") == 0
    broken = (*words, "--output", folder / "broken", "--restart")
    stop = (*broken, "--max-time", 0)
    assert run_here(*stop) == 3
    codes, messages = on_ranks(2, *[stop] * stops)
    assert codes == [3] * stops, messages
    assert run_here(*broken) == 0
    assert_same_run(folder / "broken", folder / "whole")


def _names(folder):
    return sorted(path.name for path in folder.iterdir())


def _table(path):
    with path.open(newline="") as file:
        return [{k: float(x) for k, x in row.items() if x} for row in csv.DictReader(file)]


def _assert_close(rows, reference, lacking):
    """To 1e-6 of the largest number of its kind, whatever the place and the component."""
    rows, reference = (
        [{k: x for k, x in row.items() if set(k.split(".")).isdisjoint(lacking)} for row in run]
        for run in (rows, reference)
    )
    assert [_quantities(row) for row in rows] == [_quantities(row) for row in reference]
    sizes = defaultdict(float)
    for row in reference:
        for key in _quantities(row):
            sizes[_kind(key)] = max(sizes[_kind(key)], np.abs(row[key]).max())
    for row, expected in zip(rows, reference, strict=True):
        for key in _quantities(expected):
            difference = np.abs(np.subtract(row[key], expected[key])).max()
            assert difference <= 1e-6 * sizes[_kind(key)], (key, row[key], expected[key])


def _quantities(row):
    numbers = (key for key, value in row.items() if not isinstance(value, str | None))
    return sorted(key for key in numbers if not key.startswith(_COSTS))


def _kind(key):
    name = [
        part for part in key.split(" [")[0].split(".") if part.strip("xyz") not in ("", "min", "ma")
    ]
    # A column does not turn, so its rotation is rounding error beside its strain.
    return "".join(name[-1:]).replace("rotation", "strain")
