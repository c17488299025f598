"""`threefold fit` recovers the values that made some readings, and knows how well it has."""

import json
import shutil

import numpy as np
import pytest

from support import ROOT, results, run_here
from threefold.solvers.nonlinear.solver import Settings
from threefold.studies.inputs.case_file import read_case
from threefold.studies.inputs.section import table_at
from threefold.studies.runs.calibration import Scales, calibrate
from threefold.studies.runs.catalogue import example_cases
from threefold.studies.runs.fit_model import FitModel
from threefold.studies.runs.python_case import Case
from tiny_runs import on_ranks

pytestmark = pytest.mark.usefixtures("no_pictures")
TRUTH = {"material.permeability": 1.5e-13, "material.young": 7e9}
SMALL = {"mesh.cells": [1, 8], "time": {"end": 24, "step": 3}, "output.times": [24]}
SMALL_WORDS = ["--set=mesh.cells=[1, 8]", "--set=time={end=24, step=3}", "--set=output.times=[24]"]
ERRORS = 100, 5e-8
MEASURED = """
[measured.gauge]
file = "readings.csv"
columns = ["t", "p"]
probe = "base"
field = "pressure"
error = 100

[measured.level]
file = "readings.csv"
columns = ["t", "u"]
probe = "top"
field = "displacement.y"
error = 5e-8
"""


@pytest.fixture(scope="module")
def exact():
    steps = Case(ROOT / "tests/data/column.toml", SMALL | TRUTH).steps()
    probes = [(step["time"], step["probes"]) for step in steps]
    return np.array([[t, p["base"]["pressure"], p["top"]["displacement"][1]] for t, p in probes])


def with_readings(column, readings, seed=None):
    noise = 0 if seed is None else np.random.default_rng(seed).normal(size=readings.shape)
    noisy = readings + noise * np.array([0, *ERRORS])
    np.savetxt(column.with_name("readings.csv"), noisy, delimiter=",", header="t,p,u", comments="")
    if "[measured" not in column.read_text():
        column.write_text(column.read_text() + MEASURED)
    return "fit", column, *SMALL_WORDS, "--output", column.parent / "fit"


def fitted(column):
    return json.loads((column.parent / "fit" / "fit.json").read_text())


def test_a_permeability_and_a_stiffness_come_back_from_noise_over_a_restart(column, exact):
    words = *with_readings(column, exact, seed=1), "--vary", *TRUTH
    assert run_here(*words, "--max-time", 0) == 3
    assert not (column.parent / "fit" / "fit.json").exists()
    assert run_here(*words, "--restart", "--set=material.biot=0.5") == 2
    assert run_here(*words, "--restart") == 0
    fit = fitted(column)
    for key, own in fit["parameters"].items():
        assert 0.9 * TRUTH[key] < own["low"] < TRUTH[key] < own["high"] < 1.1 * TRUTH[key]
    assert not fit["warnings"]
    assert 0 < fit["solves_with_borrowed_factors"] < fit["solves"] < 25
    run = results(column.parent / "fit")
    assert run["parameters"]["material"]["young"] == fit["parameters"]["material.young"]["value"]
    assert run["measured"]["gauge"]["misfit"] < 1.5 * ERRORS[0]


@pytest.mark.parametrize(
    ("example", "solver"),
    [
        ("mandel", "direct"),
        *(pytest.param("mandel", s, marks=pytest.mark.full) for s in ("lu", "iterative", "schur")),
        pytest.param("embankment", "auto", marks=pytest.mark.full),
    ],
)
def test_borrowed_factors_give_the_sensitivities_of_a_run_of_its_own(tmp_path, example, solver):
    """With a plate and steps that change; or with stages, drains and an initial equilibrium."""
    (tmp_path / "p.csv").write_text("10,0\n30,0\n50,0\n")
    measured = {"file": str(tmp_path / "p.csv"), "probe": "a", "field": "displacement.y"}
    changes = {
        "time": {"steps": [[10, 5], [50, 20]]},
        "output": {"probes": {"a": [0.3, 0.05] if example == "mandel" else [1, -1]}},
        "measured": {"a": measured},
    }
    changes |= {"mesh.cells": [4, 2]} if example == "mandel" else {"mesh.size": 6}
    case = read_case(example_cases()[example], [(k.split("."), v) for k, v in changes.items()])
    key = ("material", "shear") if example == "mandel" else ("region", "clay", "young")
    start = np.array([table_at(case.as_typed, *key[:-1])[key[-1]]])
    model = FitModel(case, [key], Settings(solver))
    here, borrowed = (np.array(each["computed"]) for each in model.run([start, start * 1.0001]))
    (own,) = model.run([start * 1.0001])
    assert borrowed - here == pytest.approx(own["computed"] - here, rel=2e-3, abs=0)


def linear_fit(matrix, readings, are_scaled=True):
    names, scales = list("abc"[: matrix.shape[1]]), Scales(np.zeros(matrix.shape[1]))
    return calibrate(names, scales, lambda x: matrix @ x - readings, lambda x: matrix, are_scaled)


def test_intervals_are_those_of_a_mean():
    ones, readings = np.ones((4, 1)), np.array([1.0, 2, 2, 3])
    assert linear_fit(ones, readings).high == pytest.approx(2 + 1.96 / 2, rel=1e-4)
    by_student = 2 + 3.1824 * readings.std(ddof=1) / 2
    assert linear_fit(ones, readings, are_scaled=False).high == pytest.approx(by_student, rel=1e-4)
    wide = linear_fit(ones, 10 * readings)
    assert wide.high == pytest.approx(10 * by_student, rel=1e-4)
    assert "times the stated errors" in wide.warnings[0]


def test_parameters_that_the_data_leave_free_are_named_and_the_others_keep_their_intervals():
    x = np.linspace(0, 1, 9)
    twins = linear_fit(np.column_stack([x, 2 * x, x**0]), x + 1)
    assert "cannot tell a and b apart" in twins.warnings[0]
    assert np.isnan(twins.low).tolist() == [True, True, False]
    assert linear_fit(np.column_stack([x, 0 * x]), x).warnings == [
        "the readings hardly depend on b"
    ]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--vary material.yung", "did you mean 'young'"),
        ("--vary time.end", "cannot be fitted"),
        ("--vary material.young --set material.young=1e10+x", "not a single number"),
        ("--vary material.young --set measured={}", "no [measured.NAME]"),
        ("--vary material.young --set measured.gauge.probe=bass", "did you mean 'base'"),
        ("--vary material.young --set measured.gauge.field=flux", "give one of flux.x, flux.y"),
        ("--vary material.young --set measured.gauge.error=0", "must be positive"),
        ("--vary material.young --set time.end=12", "has a reading at 24"),
        ("--vary material.young --set adapt.max_dofs=900", "one mesh"),
        ("--vary material.young --sweep material.biot=1,0.5", "cannot be swept"),
    ],
)
def test_a_fit_that_cannot_be_made_is_refused(column, exact, capfd, words, cause):
    assert run_here(*with_readings(column, exact), *words.split()) == 2
    assert cause in capfd.readouterr().err
    assert not (column.parent / "fit").exists()


@pytest.mark.full
def test_a_permeability_cannot_be_told_from_a_viscosity(column, exact):
    keys = "material.permeability", "material.viscosity", "material.young"
    assert run_here(*with_readings(column, exact), "--vary", *keys) == 0
    fit = fitted(column)
    assert f"cannot tell {keys[0]} and {keys[1]} apart" in fit["warnings"][0]
    permeability, viscosity, young = fit["parameters"].values()
    assert (permeability["low"], viscosity["high"]) == (None, None)
    assert permeability["value"] / viscosity["value"] == pytest.approx(1.5e-10, rel=1e-3, abs=0)
    assert young["low"] < 7e9 < young["high"]
    assert "cannot tell" in (column.parent / "fit" / "report.html").read_text()


@pytest.mark.full
@pytest.mark.parametrize("time", ["{end=24, step=3}", "{end=24, tolerance=1e-2}"])
def test_a_fit_from_far_away_is_the_same_on_two_ranks(column, exact, time):
    words = *with_readings(column, exact, seed=2), f"--set=time={time}", "--vary", *TRUTH
    words += ("--set=material.permeability=1e-14", "--set=material.young=1e11")
    assert run_here(*words) == 0
    alone = fitted(column)["parameters"]
    codes, messages = on_ranks(2, (*words, "--max-time", 0), (*words, "--restart"))
    assert codes == [3, 0], messages
    for key, own in fitted(column)["parameters"].items():
        assert own == pytest.approx(alone[key], rel=1e-3, abs=0)
        assert own["value"] == pytest.approx(TRUTH[key], rel=0.15, abs=0)


@pytest.mark.full
def test_the_intervals_hold_the_truth_in_at_least_43_of_50_sets_of_noise(column, exact):
    held = dict.fromkeys(TRUTH, 0)
    for seed in range(50):
        assert run_here(*with_readings(column, exact, seed), "--vary", *TRUTH) == 0
        for key, own in fitted(column)["parameters"].items():
            held[key] += own["low"] < TRUTH[key] < own["high"]
        shutil.rmtree(column.parent / "fit")
    print(held)
    assert min(held.values()) >= 43
