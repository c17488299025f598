"""threefold as pip installs it, away from the checkout, beside the tests' own Firedrake."""

import os
import re
import shlex
import shutil
import signal
import site
import subprocess
import time
import venv

import pytest

from support import ROOT, command, results

LAYERS = ["problems", "solvers", "studies"]
OFFLINE = ["--no-index", "--no-build-isolation", "--no-cache-dir", "--disable-pip-version-check"]


def run(*words, cwd):
    # PYTHONPATH leads to the checkout; so may git's variables, when a hook runs the tests.
    env = {k: v for k, v in os.environ.items() if k != "PYTHONPATH" and not k.startswith("GIT_")}
    done = subprocess.run(words, cwd=cwd, env=env, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def files_in(folder):
    paths = (path for layer in LAYERS for path in (folder / layer).rglob("*") if path.is_file())
    return {path.relative_to(folder) for path in paths if "__pycache__" not in path.parts}


@pytest.fixture
def source(tmp_path):
    """A copy, so that building leaves nothing in the checkout."""
    copy, litter = tmp_path / "source", shutil.ignore_patterns("__pycache__", ".*")
    for layer in LAYERS:
        shutil.copytree(ROOT / layer, copy / layer, ignore=litter)
    for name in ("setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    return copy


def wheel(python, source):
    run(python, "-m", "pip", "wheel", *OFFLINE, "--no-deps", ".", cwd=source)
    (built,) = source.glob("*.whl")
    return built


def git_url(python, source):
    git = ["git", "-c", "user.name=test", "-c", "user.email=test", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], ["commit", "--no-verify", "--message", "All"]):
        run(*git, *words, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("origin", [wheel, pytest.param(git_url, marks=pytest.mark.full)])
def test_an_installed_threefold_runs_a_study_and_an_example(tmp_path, source, origin):
    venv.create(tmp_path / "env", symlinks=True)
    python, program = (tmp_path / "env" / "bin" / name for name in ("python", "threefold"))
    (packages,) = (tmp_path / "env").glob("lib/*/site-packages")
    # This sees Firedrake even if that is in a virtual environment itself.
    (packages / "firedrake.pth").write_text(
        "".join(f"import site; site.addsitedir({each!r})\n" for each in site.getsitepackages())
    )
    expected = files_in(source)
    # Without an index, this fails unless every requirement is met already.
    pip = [python, "-m", "pip", "install", *OFFLINE, "--no-compile"]
    run(*pip, origin(python, source), cwd=tmp_path)
    shutil.rmtree(source)
    assert files_in(packages / "threefold") == expected
    assert [path.name for path in packages.iterdir() if not path.suffix] == ["threefold"]

    run(program, "study", "biot-square", "--levels", "1", cwd=tmp_path)
    (row,) = results(tmp_path / "results" / "biot-square")["rows"]
    assert row["dofs"] == row["published"]["dofs"]

    run(program, "init", "terzaghi", cwd=tmp_path)
    briefly = ["--set", "time.end=0.09", "--set", "output={}"]
    run(program, "solve", "terzaghi/terzaghi.toml", *briefly, cwd=tmp_path)
    assert results(tmp_path / "results" / "terzaghi")["complete"]
    assert (tmp_path / "results" / "terzaghi" / "report.html").is_file()


@pytest.mark.full
def test_the_manuals_batch_script_stops_on_a_signal_and_its_successor_ends(tmp_path, column):
    (script,) = re.findall(r"```bash\n(.*?)```", (ROOT / "docs" / "install.md").read_text(), re.S)
    (tmp_path / "job.sh").write_text(script)
    tools, folder = tmp_path / "venv-firedrake" / "bin", tmp_path / "results" / "case"
    tools.mkdir(parents=True)
    for name, line in {
        "activate": f"PATH={shlex.quote(str(tools))}:$PATH",
        "threefold": f'exec {shlex.join(command())} "$@"',
        "sbatch": 'echo "$@" >>queued',
    }.items():
        (tools / name).write_text(f"#!/bin/sh\n{line}\n")
        (tools / name).chmod(0o755)
    env = {**os.environ, "HOME": str(tmp_path), "SLURM_NTASKS": "2"}
    env["PRTE_MCA_rmaps_default_mapping_policy"] = ":oversubscribe"

    def job(steps):
        text = column.read_text().replace("end = 3.6", f"end = {0.09 * steps:.9g}")
        (tmp_path / "case.toml").write_text(text)
        return subprocess.Popen(["bash", "job.sh"], cwd=tmp_path, env=env, start_new_session=True)

    first, deadline = job(10_000), time.monotonic() + 600
    try:
        while not (folder / "checkpoint.h5").exists():
            assert first.poll() is None and time.monotonic() < deadline
            time.sleep(0.1)
        first.send_signal(signal.SIGUSR1)
        assert first.wait(300) == 0
    finally:
        if first.poll() is None:
            os.killpg(first.pid, signal.SIGTERM)
    before = results(folder)
    assert not before["complete"]
    assert job(len(before["steps"]) + 2).wait(600) == 0
    after = results(folder)
    assert (after["complete"], after["ranks"], after["steps"][:-2]) == (True, 2, before["steps"])
    assert (tmp_path / "queued").read_text() == "job.sh\n"
