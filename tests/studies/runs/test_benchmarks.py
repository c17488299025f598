"""The shipped examples against closed forms and published figures."""

import csv

import numpy as np
import pytest
from scipy.optimize import brentq

from cases import example, summed
from support import SOLVERS, results, run_here, threefold
from threefold.studies.runs.catalogue import example_cases

full = pytest.mark.full
EVERY_SOLVER = [s if s == "direct" else pytest.param(s, marks=full) for s in SOLVERS]


def at_times(case, times):
    return [step for step in case.steps() if step["time"] in times]


@pytest.mark.parametrize("solver", EVERY_SOLVER)
def test_terzaghi(solver):
    compliance = 1 / 12e9
    capacity = 6e-12 + 0.36 * compliance
    first, j = 0.6 * compliance * 1e4 / capacity, np.arange(1, 400, 2)
    steps = at_times(example("terzaghi", solver), [3.6, 18])
    assert len(steps) == 2
    for step in steps:
        decay = np.exp(-((j * np.pi) ** 2) * 1e-10 / capacity * step["time"] / 400)
        for probe, depth in (("base", 1), ("middle", 0.5)):
            exact = first * np.sum(4 / (j * np.pi) * np.sin(j * np.pi * depth / 2) * decay)
            assert step["probes"][probe]["pressure"] == pytest.approx(exact, rel=1e-3)


def mandel(x, time, nu=0.2, undrained=0.44, diffusivity=0.465253):
    slope = (1 - nu) / (undrained - nu)
    brackets = np.pi * np.arange(300)[:, None] + [1e-6, np.pi / 2 - 1e-9]
    a = np.array([brentq(lambda a: np.tan(a) - slope * a, *ends) for ends in brackets])
    shape = np.sin(a) / (a - np.sin(a) * np.cos(a)) * (np.cos(a * x / 100) - np.cos(a))
    return 2 * 2.4e6 * np.sum(shape * np.exp(-(a**2) * diffusivity * time / 1e4))


@pytest.mark.parametrize("solver", EVERY_SOLVER)
def test_mandel(solver):
    steps = at_times(example("mandel", solver, mesh__cells=[25, 1]), [100, 1000, 5000, 10000])
    assert len(steps) == 4
    for step in steps:
        for probe, x in (("centre", 0), ("halfway", 50)):
            exact = mandel(x, step["time"])
            assert step["probes"][probe]["pressure"] == pytest.approx(exact, rel=2e-3)
        assert step["boundaries"]["ymax"]["force"] == pytest.approx([0, -6e8], abs=1)
        travel = step["plates"]["ymax"]["displacement"]
        assert step["probes"]["centre"]["displacement"][1] == pytest.approx(travel / 2, rel=1e-3)


@pytest.mark.parametrize("solver", EVERY_SOLVER)
def test_cooks_membrane(solver):
    *_, before, last = example("cook", solver, adapt__tolerance=0.02).steps()
    assert last["probes"]["tip"]["displacement"][1] == pytest.approx(16.43, rel=0.005)
    assert last["estimator"] <= 0.02 < before["estimator"]


def test_adaptivity_stays_within_max_dofs():
    dofs = [step["dofs"] for step in example("cook", adapt__max_dofs=2500).steps()]
    assert len(dofs) > 2
    assert 2000 < max(dofs) <= 2500


@pytest.mark.parametrize("solver", EVERY_SOLVER)
def test_channel_over_a_bed(solver):
    step = example("channel", solver).solve()
    totals = step["boundaries"]
    assert totals["outlet"]["flux"] == pytest.approx(-1 / 6 + 5 / 22 + 1 / 22, rel=0.005)
    assert step["probes"]["bed"]["darcy_velocity"] == pytest.approx([0.01, 0], abs=1e-6)
    assert step["probes"]["channel"]["fluid_velocity"][0] == pytest.approx(
        -1 / 8 + 6 / 22, rel=0.005
    )
    assert "darcy_pressure" not in step["probes"]["channel"]
    # The shear at the bed, 10/22, along a length of 2.
    assert step["interface"]["force"][0] == pytest.approx(-20 / 22, rel=0.005)
    assert totals["xmin"]["flux"] == pytest.approx(-totals["xmax"]["flux"], rel=1e-8)
    assert totals["xmin"]["mean_pressure"] == pytest.approx(2)


# G. de Vahl Davis, "Natural convection of air in a square cavity: a bench mark numerical
# solution" (1983): the Nusselt number, and the largest u and v on the two middle lines.
@pytest.mark.parametrize(
    ("rayleigh", "mesh", "expected"),
    [
        (1e3, ["mesh.cells=[10, 10]", "discretization.degree=1"], (1.118, 3.649, 3.697)),
        pytest.param(1e4, [], (2.243, 16.178, 19.617), marks=full),
        pytest.param(1e5, [], (4.519, 34.73, 68.59), marks=full),
        pytest.param(1e6, [], (8.800, 64.63, 219.36), marks=full),
    ],
)
def test_heated_cavity(tmp_path, rayleigh, mesh, expected):
    changes = [f"--set={change}" for change in (f"constants.Ra={rayleigh}", *mesh)]
    assert run_here("solve", example_cases()["heated-cavity"], "--output", tmp_path, *changes) == 0

    def largest(line, column):
        with (tmp_path / f"profile_{line}.csv").open() as file:
            return max(float(row[column]) for row in csv.DictReader(file))

    (step,) = results(tmp_path)["steps"]
    nusselt = step["boundaries"]["xmax"]["heat_flux"]
    found = nusselt, largest("vertical", "velocity.x"), largest("horizontal", "velocity.y")
    assert found == pytest.approx(expected, rel=0.01 if not mesh else 0.03)
    assert nusselt == pytest.approx(expected[0], rel=0.01)
    assert summed(step, "heat_flux") == pytest.approx(0, abs=1e-8)


@full
@pytest.mark.parametrize("name", example_cases())
def test_example_runs_as_it_is_and_alike_on_two_ranks(tmp_path, name):
    threefold("init", name, tmp_path)
    runs = []
    for ranks in (1, 2):
        folder = tmp_path / str(ranks)
        threefold("solve", tmp_path / f"{name}.toml", "--output", folder, ranks=ranks)
        assert (folder / "report.html").exists()
        runs.append(results(folder)["steps"][-1])
    one, two = runs
    assert one["dofs"] == two["dofs"]
    for group in ("probes", "boundaries"):
        for key in {key for place in one[group].values() for key in place}:
            ours, theirs = ([own[key] for own in run[group].values() if key in own] for run in runs)
            # Some totals and fields are zero, but for rounding.
            floor = 1e-7 * abs(np.array(ours)).max() + 1e-12 * (name != "lithiation")
            assert np.array(theirs) == pytest.approx(np.array(ours), abs=floor), (group, key)


@full
def test_footing_with_a_million_unknowns_sets_up_once(tmp_path):
    case, mesh = example_cases()["footing"], "mesh.cells=[10, 10, 11]"
    log = "-log_view", f":{tmp_path / 'log.csv'}:ascii_csv"
    threefold("solve", case, "--set", mesh, "--output", tmp_path, *log, ranks=2)
    steps = results(tmp_path)["steps"]
    assert len(steps) == 20
    assert steps[0]["dofs"] > 1e6
    events = (tmp_path / "log.csv").read_text().splitlines()
    counts = [row.split(",")[3] for row in events if ",MatCholFctrNum,0," in row]
    assert sum(map(int, counts)) == 1
    assert steps[-1]["boundaries"]["zmin"]["force"][2] == pytest.approx(4e5)
