"""What `./run` and `install/build-environment` ask of the programs that they start."""

import os
import re
import subprocess

import pytest
from packaging.requirements import Requirement

from support import ROOT

INSTALL = ROOT / "install"


def lines_of(name):
    return [line for line in (INSTALL / name).read_text().splitlines() if line[:1].isalnum()]


def program(path, script):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)


def output_of(*words, first_on_path, **variables):
    env = {"PATH": f"{first_on_path}:{os.defpath}", "HOME": str(first_on_path), **variables}
    return subprocess.run(words, env=env, capture_output=True, text=True, check=True).stdout


def test_the_build_asks_for_the_tested_version_of_everything(tmp_path):
    prefix = tmp_path / "env"
    program(tmp_path / "micromamba", f'mkdir -p "{prefix}"; echo "$@"')
    output_of("bash", INSTALL / "build-environment", prefix, first_on_path=tmp_path)
    create, *installs = (tmp_path / "env.log").read_text().splitlines()
    packages = create.partition("conda-forge ")[2].split()
    assert len(packages) == len(lines_of("conda.txt"))
    assert all(re.search(r"=\d", package) for package in packages), packages
    assert len(installs) == 3
    assert all(f"--constraint {INSTALL / 'constraints.txt'}" in line for line in installs)


def test_each_listed_package_has_a_tested_version_that_suits_it():
    tested = dict(line.lower().split("==") for line in lines_of("constraints.txt"))
    for wanted in map(Requirement, lines_of("pip.txt") + lines_of("pip-build.txt")):
        assert tested[wanted.name.lower()] in wanted.specifier


@pytest.mark.parametrize(
    ("platform", "machine", "expected"),
    [("linux", "x86_64", True), ("linux", "aarch64", False), ("darwin", "arm64", True)],
)
def test_netgen_is_required_only_where_it_has_a_wheel(platform, machine, expected):
    lines = lines_of("pip.txt") + (ROOT / "setup.cfg").read_text().splitlines()
    markers = [Requirement(line.strip()).marker for line in lines if "netgen" in line]
    system = {"sys_platform": platform, "platform_machine": machine}
    assert [marker.evaluate(system) for marker in markers] == [expected] * 2


@pytest.mark.parametrize(("folder", "kept"), [("cache/env-0", False), ("firedrake", True)])
def test_only_a_users_own_firedrake_gets_their_petsc(tmp_path, folder, kept):
    python = tmp_path / folder / "bin" / "python"
    program(python, "env")
    theirs = {"PETSC_DIR": "/opt/petsc", "PETSC_ARCH": "debug"}
    settings = {"THREEFOLD_CACHE": str(tmp_path / "cache"), **theirs}
    seen = output_of(ROOT / "run", "python", first_on_path=python.parent, **settings).splitlines()
    assert [f"{name}={value}" in seen for name, value in theirs.items()] == [kept] * 2
    # Open MPI 4 aborts if it is given the newer name, sm.
    assert "OMPI_MCA_btl=self,vader" in seen
