"""The runs that pin release 0.1.0, and the command that makes them.

The tests in this folder use only the command and the public imports, so that they hold however the
inside is arranged. Their inputs leave out what a later release may rightly compute more accurately:
every rate is constant in time, and every load is a polynomial on each facet.
"""

import runpy
import sys
from pathlib import Path
from unittest import mock

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests/data/release-0.1"
CASES = ["ground", "strata", "block", "bracket", "press", "room", "river", "electrode"]

_BIOT = [
    "young=2 poisson=0.3 biot=0.9 storage=0.2 permeability=3 viscosity=2",
    "lame=2 shear=3 mobility=0.5",
]
_MULTIPLIER = [_BIOT[0], f"{_BIOT[1]} multiplier=fine"]
_SOLID = ["shear=2 kappa1=1.5 kappa2=0.3", "young=4 poisson=0.5"]
_CLAMPED = [f"{_SOLID[0]} kappa3=0.7", _SOLID[1]]
_CONVECTION = ["viscosity=2 conductivity=1.5 buoyancy=[0.2,1]"]
_FLOW = ["viscosity=2 density=0.5 slip=0.3 mobility=0.4", "permeability=0.2"]
_DIFFUSION = ["young=10 poisson=0.3 diffusivity=2 exponent=4", "lame=3 shear=2"]
# For each study, its smallest mesh, and groups of settings that together hold all its --set keys.
STUDIES = {
    "biot-square": ("--levels 1", _MULTIPLIER),
    "biot-nonconvex": ("--levels 1", _MULTIPLIER),
    "biot-cube": ("--levels 1", _MULTIPLIER),
    "biot-locking": ("--levels 1", _BIOT),
    "elasticity-triangle": ("--levels 1", _CLAMPED),
    "elasticity-sector": ("--levels 1", _SOLID),
    "elasticity-cavity": ("--levels 1", _CLAMPED),
    "elasticity-cube": ("--levels 1", [_CLAMPED[0], f"{_SOLID[1]} conditions=mixed"]),
    "boussinesq-square": ("--cells 2", _CONVECTION),
    "boussinesq-ushape": ("--levels 1", _CONVECTION),
    "boussinesq-cavity": ("--cells 2", _CONVECTION),
    "boussinesq-cube": ("--levels 1", ["viscosity=2 conductivity=1.5 buoyancy=[0.2,0,1]"]),
    "navier-stokes-darcy-tombstone": ("--levels 1", _FLOW),
    "navier-stokes-darcy-filter": ("--levels 1", [_FLOW[0], "permeability=1e-7"]),
    "navier-stokes-darcy-cube": ("--levels 1", _FLOW),
    "stress-diffusion-square": ("--cells 4", _DIFFUSION),
    "stress-diffusion-lshape": ("--cells 4", _DIFFUSION),
    "stress-diffusion-cube": ("--levels 1", _DIFFUSION),
    "stress-diffusion-projector": ("--cells 4", ["domain=lshape tensor=2"]),
}


def case_file(name):
    return DATA / "cases" / f"{name}.toml"


def _study(words):
    return ["study", *words.split()]


def _with_settings(study):
    mesh, groups = STUDIES[study]
    for number, group in enumerate(groups, start=1):
        settings = [word for setting in group.split() for word in ("--set", setting)]
        yield f"{study}-{number}", [*_study(f"{study} {mesh}"), *settings]


def as_released(words):
    """The words of a new run that reads the scheme's own fields, as the release did."""
    return [*words, "--set", "output.recovered=false"] if words[0] == "solve" else words


# The words of each run but for its --output, by the name of the file that has what it gave.
RUNS = {
    **{name: ["solve", case_file(name)] for name in CASES},
    "levels": _study("biot-square --levels 3"),
    "flags": _study("biot-square --cells 4,6 --degree 1 --element afw --solver schur --debug"),
    "as-published": _study("biot-square --levels 1 --as-published"),
    "inf-sup": _study("biot-square --levels 1 --inf-sup"),
    "adaptive": _study("elasticity-triangle --adaptive --levels 3"),
    "picard": _study("boussinesq-square --cells 2 --nonlinear picard --solver lu"),
    "newton": _study("stress-diffusion-square --cells 4 --set young=10 --nonlinear newton"),
    "study-sweep": _study("biot-square --levels 1 --sweep lame=1,2"),
    "case-sweep": ["solve", case_file("press"), "--sweep", "material.young=10,20"],
    "own-study": ["study", DATA / "cases/own_study.py", "--set", "mobility=3"],
    **{name: words for study in STUDIES for name, words in _with_settings(study)},
}
# The release wrote a checkpoint of each of these runs, with one step or row still to go.
STOPPED_AFTER = {
    "ground": 4,
    "strata": 3,
    "block": 3,
    "bracket": 2,
    "levels": 2,
    "adaptive": 2,
    "own-study": 1,
}


def command(*words):
    """Runs `threefold` in this process, and returns its exit code."""
    with mock.patch.object(sys, "argv", ["threefold", *map(str, words)]):
        try:
            runpy.run_path(str(ROOT / "install/threefold-command"), run_name="__main__")
        except SystemExit as end:
            return end.code or 0
    return 0
