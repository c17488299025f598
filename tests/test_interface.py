"""The public names, as docs/python.md and docs/reference.md describe them."""

import gzip
import inspect
import json
import os
import re
import runpy
import subprocess
import sys
import tomllib
from importlib import import_module
from math import exp, pi
from pathlib import Path

import firedrake as fd
import pytest

from support import ROOT, command, results, run_here
from threefold.problems import InputError
from threefold.solvers import load_checkpoint
from threefold.studies import Case

MANUAL = (ROOT / "docs" / "python.md").read_text()
EXAMPLES = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
PACKAGES = ["threefold.problems", "threefold.solvers", "threefold.studies"]
TERZAGHI = "terzaghi/terzaghi.toml"
# What a notebook would notice if it changed.
STATE = """
import os, signal, sys
def state():
    handlers = [signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)]
    return handlers, list(sys.argv), sys.excepthook, sorted(os.listdir())
"""


@pytest.fixture(autouse=True)
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_here("init", "terzaghi") == 0


def python(*words, launcher=(sys.executable,)):
    done = subprocess.run(
        [*launcher, *words], capture_output=True, text=True, timeout=900, env={**os.environ}
    )
    assert done.returncode == 0, done.stderr
    return done


def assert_prints_what_the_manual_says(output):
    *steps, mean, constant, decayed = (
        list(map(float, line.split())) for line in output.splitlines()
    )
    assert [step[0] for step in steps] == pytest.approx([0.09 * n for n in range(1, 11)])
    # The base is still undrained: alpha M load / (lambda + 2 mu + alpha^2 M).
    assert steps[0][2] == pytest.approx(0.6e4 / (1.2e10 * 6e-12 + 0.36), rel=1e-4)
    assert steps[-1][1] < steps[0][1]
    quoted = map(float, re.findall(r"# ([0-9.]+)$", "".join(EXAMPLES[1:]), re.MULTILINE))
    assert [*mean, *constant, *decayed] == pytest.approx(list(quoted), rel=2e-3)
    # The slowest mode, sin(pi x) sin(pi y), has the mean 32 / pi^6 at first.
    assert decayed[0] == pytest.approx(32 / pi**6 * exp(-0.2 * pi**2), rel=0.02)


def test_the_reference_is_that_of_the_docstrings_and_explains_every_argument():
    writer = runpy.run_path(ROOT / "docs" / "write_reference.py")
    text = (ROOT / "docs" / "reference.md").read_text()
    assert text == writer["reference"](), "run docs/write_reference.py"
    shared = text.partition("## Every system's study")[2]
    for package in map(import_module, writer["PACKAGES"]):
        for name in (name for name in package.__all__ if not re.fullmatch(r"\w+Error", name)):
            own = text.partition(f"### {name}\n")[2].partition("\n##")[0]
            own += shared if "every system's study" in own else ""
            for argument in inspect.signature(getattr(package, name)).parameters:
                assert re.search(rf"`{argument}`|\(.*\b{argument}\b.*\)`", own), (name, argument)
    assert not hasattr(import_module(PACKAGES[0]), "Problem")


def test_the_packages_load_without_firedrake():
    python("-c", f"import sys, {', '.join(PACKAGES)}; assert 'firedrake' not in sys.modules")


def test_the_examples_leave_a_notebooks_process_as_it_was():
    """With a kernel's arguments, which Firedrake hands to PETSc."""
    cells = [STATE, "before = state()", *EXAMPLES, "assert state() == before"]
    done = python("-c", "\n".join(cells), "-f", "kernel.json", "--matplotlib=inline")
    assert_prints_what_the_manual_says(done.stdout.partition("WARNING!")[0])
    assert "unused PETSc" not in done.stderr


@pytest.mark.full
def test_the_examples_in_a_real_kernel(tmp_path_factory):
    pytest.importorskip("ipykernel")
    from jupyter_client import KernelManager

    sockets = tmp_path_factory.mktemp("kernel") / "s"
    manager, output = KernelManager(transport="ipc", ip=str(sockets)), []
    manager.start_kernel(env={**os.environ})
    try:
        client = manager.blocking_client()
        client.start_channels()
        client.wait_for_ready(120)

        def execute(cell):
            def note(message):
                output.append(message["content"].get("text", ""))

            return client.execute_interactive(cell, output_hook=note, timeout=900)["content"]

        for cell in (STATE, "before = state()", *EXAMPLES):
            assert execute(cell)["status"] == "ok"
        assert_prints_what_the_manual_says("".join(output))
        assert execute("Case('missing.toml')")["ename"] == "InputError"
        assert execute("assert state() == before")["status"] == "ok"
        client.stop_channels()
    finally:
        manager.shutdown_kernel(now=True)


@pytest.mark.full
def test_the_examples_on_two_ranks():
    quiet = "from mpi4py import MPI\nif MPI.COMM_WORLD.rank: print = lambda *words: None"
    done = python("-c", "\n".join([quiet, *EXAMPLES]), launcher=command("python", ranks=2))
    assert_prints_what_the_manual_says(done.stdout)


def test_a_case_from_a_dict_resumes_its_loop_and_equals_the_commands_checkpoint(monkeypatch):
    warnings = []
    monkeypatch.setattr("threefold.solvers.options.user_options._log.warning", warnings.append)
    tables = tomllib.loads(Path(TERZAGHI).read_text())
    original = json.dumps(tables)
    case = Case(tables, set={"time.end": 0.27, "petsc.ksp_rtoll": 1e-9})
    with pytest.raises(InputError, match="nothing has been solved"):
        case.function("pressure")
    for _ in case.steps():
        break
    first = case.function("pressure")
    kept = fd.norm(first)
    assert case.time == pytest.approx(0.09)
    last = case.solve()
    assert (last["time"], case.solve()) == (0.27, last)
    assert fd.norm(first) == kept > fd.norm(case.function("pressure"))
    assert json.dumps(tables) == original
    assert warnings == ["unused PETSc option -ksp_rtoll; did you mean -ksp_rtol?"]
    with pytest.raises(InputError, match="did you mean 'pressure'"):
        case.function("presure")

    assert run_here("solve", TERZAGHI, "--set", "time.end=0.27", "--output", "out") == 0
    assert len(results("out")["steps"]) == 3
    saved = load_checkpoint("out/checkpoint.h5")
    assert set(case.fields) <= set(saved)
    for name in ("pressure", "flux", "stress", "displacement"):
        assert fd.norm(saved[name]) == pytest.approx(fd.norm(case.function(name)), rel=1e-7)


@pytest.mark.full
def test_a_checkpoint_with_fields_on_two_meshes_loads_on_two_ranks():
    assert run_here("init", "channel") == 0
    assert run_here("solve", "channel/channel.toml", "--output", "out") == 0
    case = Case("channel/channel.toml")
    case.solve()
    script = """
import firedrake as fd, json
from threefold.solvers import load_checkpoint
norms = {name: fd.norm(function) for name, function in load_checkpoint("out").items()}
if fd.COMM_WORLD.rank == 0: print(json.dumps(norms))
"""
    norms = json.loads(python("-c", script, launcher=command("python", ranks=2)).stdout)
    for name in ("fluid_velocity", "darcy_pressure"):
        assert norms[name] == pytest.approx(fd.norm(case.function(name)), rel=1e-7)


def test_the_first_formats_checkpoint_loads(tmp_path):
    packed = (ROOT / "tests" / "data" / "format-1-steps-in-record.h5.gz").read_bytes()
    (tmp_path / "old.h5").write_bytes(gzip.decompress(packed))
    pressure = load_checkpoint(tmp_path / "old.h5")["pressure"]
    assert fd.norm(pressure) > 0


@pytest.mark.parametrize(("path", "cause"), [("terzaghi", "no such file"), (TERZAGHI, "damaged")])
def test_what_is_no_checkpoint_is_refused(path, cause):
    with pytest.raises(InputError, match=cause):
        load_checkpoint(path)
