"""The summary of a run, and a solid's derived fields, against closed forms."""

import numpy as np
import pytest

from cases import ROLLER, box_case
from support import ROOT, results, run_here
from threefold.studies.results.series import Series
from threefold.studies.results.summary import Peaks, summary_of
from threefold.studies.runs.python_case import Case

COLUMN = ROOT / "tests" / "data" / "column.toml"


def figures(times, values):
    steps = [
        {"time": time, "dofs": 1, "probes": {"a": {"p": value}} if np.isfinite(value) else {}}
        for time, value in zip(times, values, strict=True)
    ]
    return summary_of(Series.of(steps), Peaks())["probes"]["a"]["p"]


def test_settling_is_timed_from_the_last_extreme_that_a_series_has_left():
    times = np.linspace(0, 40, 4001)
    rise = figures(times, 1 - np.exp(-times))
    assert (rise["t50"], rise["t90"]) == pytest.approx((np.log(2), np.log(10)), rel=1e-4)
    peak = figures(times, np.where(times < 5, times / 5, np.exp(5 - times)))
    assert (peak["max"], peak["max_time"]) == pytest.approx((1, 5))
    assert (peak["t50"], peak["t90"]) == pytest.approx((5 + np.log(2), 5 + np.log(10)), rel=1e-4)
    level = figures([1, 2, 3], [np.nan, 7, 7])
    assert (level["min_time"], level["t50"], level["last"]) == (2, None, 7)


@pytest.mark.usefixtures("no_pictures")
def test_a_column_settles_at_terzaghis_time_factors_and_keeps_its_peak_over_a_restart(tmp_path):
    # Its consolidation time, H^2/c, is 36 s.
    steps = "time={steps = [[0.002, 0.001], [0.1, 0.02], [2, 0.2], [150, 1]]}"
    words = "solve", COLUMN, "--set", steps, "--set=output.times=[150]", "--output", tmp_path
    assert run_here(*words, "--max-time", 0) == 3
    assert run_here(*words, "--restart") == 0
    summary = results(tmp_path)["summary"]
    top = summary["probes"]["top"]["displacement.y"]
    assert (top["t50"], top["t90"]) == pytest.approx((0.197 * 36, 0.848 * 36), rel=0.04)
    # The drained top is compressed most, and its first step overshoots most.
    extremes = [
        (own[f"{end}_time"], own[f"{end}_at"])
        for own in summary["fields"].values()
        for end in ("min", "max")
    ]
    assert min(extremes)[0] == 0.001
    assert min(extremes)[1][1] > 9
    assert summary["boundaries"]["ymin"]["force.y"]["max"] == pytest.approx(1e4)


def test_a_drained_column_has_the_oedometers_invariants():
    case = Case(COLUMN, {"time": {"end": 1e9, "step": 1e9}, "output.times": [1e9]})
    probe = case.solve()["probes"]["base"]
    sideways = -1e4 / 3
    assert probe["out_of_plane_stress"] == pytest.approx(sideways, rel=1e-6)
    assert probe["principal_stresses"] == pytest.approx([sideways, sideways, -1e4], rel=1e-6)
    assert probe["mean_effective_stress"] == pytest.approx(5e4 / 9, rel=1e-6)
    assert case.function("deviatoric_stress").dat.data_ro == pytest.approx(2e4 / 3, rel=1e-6)


def test_the_mean_effective_stress_leaves_out_biots_share_of_the_pore_pressure():
    probe = next(Case(COLUMN).steps())["probes"]["base"]
    total = -(np.trace(probe["stress"]) + probe["out_of_plane_stress"]) / 3
    assert probe["mean_effective_stress"] == pytest.approx(total - 0.6 * probe["pressure"])


@pytest.mark.full
def test_utilisation_is_the_share_of_mohr_and_coulombs_strength():
    case = box_case(
        "elasticity",
        [1, 1],
        [2, 2],
        material={"young": 1e3, "poisson": 0.3},
        region={"weak": {"where": "x < 0.5", "cohesion": 2, "friction": 30}},
        boundary={"xmin": ROLLER, "ymin": ROLLER, "ymax": {"normal_traction": -4}},
        output={"probes": {"weak": [0.2, 0.4], "strong": [0.8, 0.4]}},
    )
    probes = case.solve()["probes"]
    assert probes["weak"]["utilisation"] == pytest.approx(2 / (3**0.5 + 1))
    assert probes["strong"]["utilisation"] == 0
