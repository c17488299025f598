"""The examples of real ground with their hand checks, and its features through a restart."""

import meshio
import numpy as np
import pytest
from scipy.special import exp1

from cases import at_times, example
from support import results, run_here
from tiny_runs import assert_resumes_on_other_ranks, on_ranks, tiny

full = pytest.mark.full
DAY = 86400


@full
def test_the_embankment_settles_as_a_column_between_two_drains():
    run = example("embankment")
    steps = at_times(run, [20 * DAY, 40 * DAY, 100 * DAY])
    confined = 2e6 * 0.7 / (1.3 * 0.4)
    m, rate = np.pi * (np.arange(50) + 0.5), 1e-13 * confined
    for step in steps:
        ages = step["time"] - DAY * np.array([[0], [5], [10]])
        excess = 2e4 * np.sum(2 * np.sin(m) / m * np.exp(-(m**2) * rate * ages))
        assert step["probes"]["clay"]["pressure"] - 3e4 == pytest.approx(excess, abs=0.01 * 6e4)
        assert step["probes"]["ground"]["pressure"] == pytest.approx(0, abs=1e-6)
        assert step["imbalance"] < 1e-8
    assert -step["probes"]["ground"]["displacement"][1] == pytest.approx(
        6e4 * 6 / confined, rel=0.05
    )


@full
def test_the_pumping_test_follows_theis():
    mobility, storage = 1e-4 / 9810, 1.5e-10 + 1.3 * 0.4 / (2e8 * 0.7)

    def theis(r, time):
        scale = 0.01 / 20 / (4 * np.pi * mobility)
        return -scale * exp1(r**2 * storage / (4 * mobility * time)) if time > 0 else 0

    for step in at_times(example("pumping-test"), [DAY / 4, DAY, 2 * DAY]):
        seen = step["wells"]["pump"], step["probes"]["near"], step["probes"]["far"]
        for own, r in zip(seen, (0.15, 30, 100), strict=True):
            expected = theis(r, step["time"]) - theis(r, step["time"] - DAY)
            assert own["pressure"] == pytest.approx(expected, rel=5e-3)


@full
def test_the_tunnel_closes_and_drains_and_only_then_loads_its_lining():
    bare, last = at_times(example("tunnel"), [2 * DAY, 3650 * DAY])
    assert bare["probes"]["crown"] == {}
    closure = (
        -(bare["probes"]["roof"]["displacement"][1] + bare["probes"]["wall"]["displacement"][0]) / 2
    )
    assert closure == pytest.approx(4.25e6 * 3.3 / (2 * 1.5e9), rel=0.1)
    inflow = 2 * np.pi * 2e-15 * 2e6 / np.log(400 / 3.3)
    assert last["drains"]["contact"]["flux"] == pytest.approx(inflow, rel=0.1)
    # Had it been there from the start, it would have about 30 MPa.
    assert 1e5 < np.abs(last["probes"]["side"]["stress"]).max() < 1e7


@full
@pytest.mark.parametrize("ranks", [1, 2])
def test_the_slopes_factor_of_safety_and_its_mechanism(tmp_path, ranks):
    words = (*tiny("slope", "mesh.size=2"), "--output", tmp_path, "--restart")
    if ranks == 1:
        assert run_here(*words) == 0
        assert "safety_factor" not in results(tmp_path)
        assert run_here(*words, "--safety") == 0
        page = (tmp_path / "report.html").read_text()
        assert "Mechanism of failure" in page
        assert "factor of safety" in page
        # The wedge slides out of the face, and the ground far behind it stays.
        mesh = meshio.read(tmp_path / "solution" / "solution_mechanism.vtu")
        moved = mesh.point_data["displacement"][:, 0]
        assert abs(moved[mesh.points[:, 0] < 4]).max() < 0.05 * moved.max()
    else:
        codes, messages = on_ranks(2, (*words, "--safety"))
        assert codes == [0], messages
    assert results(tmp_path)["complete"]
    assert results(tmp_path)["safety_factor"] == pytest.approx(1.38, rel=0.03)


@full
def test_a_slope_that_falls_exits_with_1_and_has_no_result(tmp_path, no_pictures):
    words = tiny("slope", "material.cohesion=1.5e3")
    assert run_here(*words, "--output", tmp_path, "--safety") == 1
    stored = results(tmp_path)
    assert not (stored["complete"] or stored["steps"] or "safety_factor" in stored)
    assert "the body collapses: it carried a share of 0." in stored["failure"]


def test_safety_needs_a_strength(tmp_path, capsys):
    assert run_here(*tiny("cook"), "--output", tmp_path, "--safety") == 2
    assert "no strength to reduce" in capsys.readouterr().err


YIELDING = ("region.clay.cohesion=5e3", "region.clay.friction=25", "time={end = 1e6, step = 2e5}")
EVERYTHING = (
    "material.cohesion=1.5e6",
    "material.friction=30",
    "boundary.upper.where='y > 10'",
    "material.permeability='4e-18*exp(100*tr(strain))'",
    "time={end = 4e5, step = 1e5}",
    "well={w = {at = [20, 5], radius = 0.1, rate = -1e-9}}",
)
# Along the drained ground, the pressure would be mere rounding error.
IN_CLAY = "output.lines={clay = [[0, -3], [30, -3]]}"
RING = (
    "well.pump={at = [0, -50], to = [0, -30], radius = 0.15, pressure = -1e5}",
    "region.fill={where = 'y > -30 and x < 50', placed = 4e4, body_force = [0, -2e4]}",
    "region.lake={where = 'x > 300 and y < -30', pressure = 0}",
    "drain.top={where = 'abs(y + 30) < 1e-6 and x < 50', leakage = 1e-10}",
    "boundary.plate={where = 'y > -1e-6 and 50 < x < 300', plate_force = -1e9}",
    "adapt.max_dofs=2500",
)


@full
@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize(
    "words",
    [
        tiny("embankment", IN_CLAY),
        (*tiny("embankment", IN_CLAY, *YIELDING), "--safety"),
        tiny("tunnel", *EVERYTHING),
        tiny("pumping-test", *RING),
    ],
    ids=["staged", "yielding", "bedded", "ring"],
)
def test_its_features_resume_together_on_other_ranks(tmp_path, words):
    assert_resumes_on_other_ranks(tmp_path, words, stops=3)
    whole, resumed = (results(tmp_path / name) for name in ("whole", "broken"))
    assert resumed.get("safety_factor", 1) == pytest.approx(whole.get("safety_factor", 1), rel=0.01)
    assert max(step["imbalance"] for step in whole["steps"]) < 1e-7
