"""The commands, flags, names and exit codes of release 0.1.0."""

import configparser
import os
import re
import subprocess
import sys
from importlib import import_module

import pytest

from release.outputs import results
from release.runs import ROOT, STUDIES, case_file, command

_COMMON = {
    "--solver": ["auto", "lu", "schur", "direct", "iterative"],
    "--nonlinear": ["newton", "picard"],
    "--set": ["a.b=1"],
    "--sweep": ["a.b=1,2"],
    "--output": ["folder"],
    "--max-time": ["0", "1.5"],
    **{flag: [] for flag in ("--restart", "--show-options", "--debug")},
}
# Each command's flags, with values that they take.
FLAGS = {
    "study": {
        "--degree": ["0", "8"],
        "--levels": ["1", "200"],
        "--cells": ["4", "4,8"],
        "--element": ["peers", "afw"],
        **{flag: [] for flag in ("--adaptive", "--as-published", "--inf-sup")},
        **_COMMON,
    },
    "solve": _COMMON,
    "init": {"--debug": []},
    "mesh": {"--size": ["0.5"], "--debug": []},
    "bench": {"--repeat": ["2"], "--output": ["folder"], "--debug": []},
    "list": {},
}
EXAMPLES = [
    *("terzaghi", "mandel", "well", "footing", "cook", "heated-cavity", "channel", "filter"),
    "lithiation",
]
BENCHMARKS = [
    *("biot-square", "biot-square-degree-1", "biot-cube", "elasticity-sector", "elasticity-cube"),
    *("boussinesq-square", "navier-stokes-darcy-tombstone", "stress-diffusion-square"),
    *("growth", "ranks", "steps", "start-up"),
]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", FLAGS)
def test_every_flag_takes_its_values(name, capsys):
    """A wrong value is refused before --help is reached."""
    assert command(name, "--help") == 0
    assert set(FLAGS[name]) <= set(re.findall(r"--[\w-]+", capsys.readouterr().out))
    for flag, values in FLAGS[name].items():
        for words in [[flag, value] for value in values] or [[flag]]:
            assert command(name, *words, "--help") == 0, words


def test_the_installed_command_gives_its_version(capsys):
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    scripts = setup["options.entry_points"]["console_scripts"]
    module, function = re.search(r"threefold = (\S+):(\S+)", scripts).groups()
    assert callable(getattr(import_module(module), function))
    assert command("--version") == 0
    assert re.fullmatch(r"threefold \d\S*\n", capsys.readouterr().out)


def test_every_study_and_benchmark_has_its_name(capsys):
    assert command("list") == 0
    assert set(STUDIES) <= {line.split()[0] for line in capsys.readouterr().out.splitlines()}
    assert command("bench", "no-such-benchmark", "--help") == 2
    assert [command("bench", name, "--help") for name in BENCHMARKS] == [0] * len(BENCHMARKS)


@pytest.mark.parametrize("study", STUDIES)
def test_every_setting_of_a_study_is_read(study, capsys):
    """Only a key that is read can have its value refused. test_results.py shows their effects."""
    for group in STUDIES[study][1]:
        settings = group.split()
        for key in (setting.partition("=")[0] for setting in settings):
            words = [f"--set={each}" for each in (*settings, f"{key}=gibberish")]
            assert command("study", study, *words) == 2
            assert re.search(f"{key}.*gibberish", capsys.readouterr().err)


@pytest.mark.parametrize("example", EXAMPLES)
def test_every_example_is_written(example, tmp_path):
    assert command("init", example) == command("init", example, "elsewhere") == 0
    for folder in (example, "elsewhere"):
        assert (tmp_path / folder / f"{example}.toml").is_file()


def test_a_mesh_is_described(capsys):
    assert command("mesh", case_file("strata").with_suffix(".msh")) == 0
    words = set(re.findall(r"\w+", capsys.readouterr().out))
    assert {"base", "top", "sides", "rock", "stiffness"} <= words


def test_exit_codes_and_the_default_folder(tmp_path, capsys):
    words = ("study", "biot-square", "--levels")
    assert command(*words, 0) == 2
    assert command(*words, 2, "--max-time", 0, "--solver", "lu", "--show-options") == 3
    assert "-pc_type lu" in capsys.readouterr().out
    stopped = results(tmp_path / "results/biot-square")
    assert (stopped["complete"], stopped["solver"], len(stopped["rows"])) == (False, "lu", 1)
    assert command(*words, 1, "--restart") == 0
    assert command("solve", case_file("press"), "--set", "petsc.ksp_max_it=0") == 1
    assert results(tmp_path / "results/press")["failure"]


@pytest.mark.full
@pytest.mark.parametrize(
    ("program", "ranks"),
    [
        ([sys.executable, ROOT / "studies/biot/square.py"], 1),
        (["timeout", "900", ROOT / "run", "-n", "2", "study", "biot-square"], 2),
    ],
)
def test_a_study_runs_as_a_script_and_on_ranks_with_options_for_petsc(tmp_path, program, ranks):
    (tmp_path / "options.txt").write_text("-ksp_max_it 77\n")
    words = [*program, "--levels", "1", "-ksp_rtol", "1e-8", "-options_file", "options.txt"]
    subprocess.run(words, env={**os.environ, "PETSC_OPTIONS": "-ksp_atol 1e-40"}, check=True)
    done = results(tmp_path / "results/biot-square")
    options = [float(done["petsc_options"][f"ksp_{key}"]) for key in ("rtol", "max_it", "atol")]
    assert (done["ranks"], options) == (ranks, [1e-8, 77, 1e-40])


@pytest.mark.full
def test_a_benchmark_has_its_result_keys(tmp_path):
    assert command("bench", "steps", "--repeat", 1) == 0
    done = results(tmp_path / "results/bench")
    assert {"format", "complete", "repeat"} <= set(done)
    keys = {
        "job",
        "solver",
        "ranks",
        "dofs",
        "linear_iterations",
        "seconds",
        "stages",
        "time_ratio",
    }
    assert keys <= set(done["benchmarks"]["steps"][0])
    assert (tmp_path / "results/bench/bench.png").is_file()
