"""A sealed body gains the integral of whatever rate feeds it. The integrals are closed forms."""

import math

import numpy as np
import pytest

from cases import ROLLER, content, sealed_square
from threefold.problems.support.errors import InputError


def fed_by(way, rate, solver="auto", **tables):
    """Each way brings `rate` into the unit square."""
    if way == "well":
        tables["well"] = {"w": {"at": [0.4, 0.3], "rate": rate}}
    elif way == "source":
        tables["source"] = {"fluid": rate}
    elif way == "region":
        tables["region"] = {"half": {"where": "y < 0.5", "fluid": f"2*({rate})"}}
    else:
        tables["boundary"] = {"xmin": ROLLER | {"flux": f"-({rate})"}}
    return sealed_square(solver=solver, **tables)


def piece_of_rate(rng, constants):
    """A rate's text, and its integral from 0 as a function of time."""
    a, b = np.sort(rng.uniform(0.1, 5, 2)).round(4)
    name = f"q{len(constants)}"
    times = np.r_[0, np.sort(rng.uniform(0.1, 6, 4))]
    values = rng.uniform(-1, 1, 5)

    def of_table(t, steps):
        edges = np.r_[times[times < t], t]
        heights = values[: len(edges) - 1] if steps else np.interp(edges, times, values)
        return np.diff(edges) @ heights if steps else np.trapezoid(heights, edges)

    def clipped(t, low, high):
        return np.clip(t, low, high) - low

    kind = rng.integers(10)
    if kind < 2:
        rows = np.column_stack([times, values]).tolist()
        constants[name] = {"table": rows, "interpolation": ["linear", "step"][kind]}
        return f"(-{name})", lambda t: -of_table(t, kind)
    return [
        (f"(t/{a} < 1)", lambda t: min(t, a)),
        (f"(t if {a} <= t < {b} else 0)", lambda t: (np.clip(t, a, b) ** 2 - a * a) / 2),
        (f"(100 if abs(t - {b}) < 0.005 else 0)", lambda t: 100 * clipped(t, b - 0.005, b + 0.005)),
        (f"min(t/{a}, 1)", lambda t: min(t, a) ** 2 / (2 * a) + max(t - a, 0)),
        (f"sin({7 * a}*t)", lambda t: (1 - math.cos(7 * a * t)) / (7 * a)),
        (f"exp(-t/{a / 50})", lambda t: a / 50 * -math.expm1(-50 * t / a)),
        (
            f"100*exp(-(200*(t - {b}))^2)",
            lambda t: math.sqrt(math.pi) / 4 * (1 + math.erf(200 * (t - b))),
        ),
        ("1/sqrt(t)", lambda t: 2 * math.sqrt(t)),
    ][kind - 2]


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.full) for seed in range(8, 120))]
)
def test_sealed_body_gains_the_integral_of_a_generated_rate(seed):
    rng, constants = np.random.default_rng(seed), {}
    texts, integrals = zip(*(piece_of_rate(rng, constants) for _ in range(3)), strict=True)
    untils = np.sort(rng.uniform(0.5, 6, rng.integers(1, 4)))
    time = {
        "steps": np.column_stack([untils, rng.uniform(0.3, 2, len(untils))]).tolist(),
        "scheme": ["bdf2", "bdf2", "backward-euler"][seed % 3],
    }
    way = ["well", "source", "flux", "region"][seed % 4]
    case = fed_by(way, " + ".join(texts), constants=constants, time=time)
    for step in case.steps():
        gained = sum(integral(step["time"]) for integral in integrals)
        assert content(case) == pytest.approx(gained, abs=1e-7), (texts, step["time"])


@pytest.mark.parametrize(
    ("interpolation", "integrals"),
    [("linear", [1, 2, 4.5, 8, 8.25, 11]), ("step", [1, 2, 4, 6, 6, 8])],
)
def test_table_delivers_its_integral(interpolation, integrals):
    table = {"table": [[1, 2], [3, 4], [3, 0], [5, 1]], "interpolation": interpolation}
    times = [0.5, 1, 2, 3, 4, 7]
    case = fed_by("source", table, time={"end": 7, "step": 7}, output={"times": times})
    gained = {step["time"]: content(case) for step in case.steps()}
    assert [gained[time] for time in times] == pytest.approx(integrals)


@pytest.mark.parametrize(
    ("way", "rate", "integral"),
    [
        ("source", "y*t if t < 1.5 and y < 0.3 else 0", 0.045 * 1.125),
        ("source", "1 if y < t/4 else 0", 0.5),
        ("source", "cos(3*t - y)", (math.cos(5) - math.cos(6) - math.cos(1) + 1) / 3),
        ("source", "1 if abs(t - 1.3 - 0.1*y) < 0.002 else 0", 0.004),
        ("flux", "1 if abs(y - 0.1 - 0.4*t) < 0.01 else 0", 0.04),
    ],
)
def test_rate_that_depends_on_position_too(way, rate, integral):
    case = fed_by(way, rate, time={"end": 2, "step": 1})
    case.solve()
    assert content(case) == pytest.approx(integral, rel=1e-6)


def test_rate_without_an_integral_is_refused():
    with pytest.raises(InputError, match=r"well.w.rate: cannot be integrated over .* from 0 to 1"):
        fed_by("well", "1/t", time={"end": 2, "step": 1})


def test_well_reports_the_rate_at_the_step_s_end():
    case = fed_by("well", "t^2 if t < 2 else 0", time={"end": 3, "step": 1})
    assert [step["wells"]["w"]["rate"] for step in case.steps()] == pytest.approx([1, 4, 0])


def test_steps_land_on_the_switches_of_a_load():
    top = {"normal_traction": "-1 if (t/60 - 1)^2 < 0.01 else 0", "pressure": 0}
    case = sealed_square(boundary={"ymax": top}, time={"end": 100, "step": 50})
    forces = {step["time"]: step["boundaries"]["ymax"]["force"][1] for step in case.steps()}
    assert list(forces) == [50, 54, 66, 100]
    assert list(forces.values()) == pytest.approx([0, 0, -1, 0])


@pytest.mark.parametrize(
    ("load", "is_lost"),
    [
        ("sin(2*pi*t)", True),
        ("exp(-(300*(t - 2.37))^2)", True),
        ("-1 if abs(x - t/4) < 0.02 else 0", True),
        ("sin(t/2)", False),
        ("1 + 1e-6*sin(50*t)", False),
        ("sqrt(t) + (t > 2.5)", False),
        ("sin(x - t/10)", False),
    ],
)
def test_load_that_the_steps_cannot_follow_gets_a_warning(caplog, load, is_lost):
    top = {"normal_traction": load, "pressure": 0}
    next(sealed_square(boundary={"ymax": top}, time={"end": 4, "step": 1}).steps())
    warning = "boundary.ymax.normal_traction changes faster than the steps can follow"
    assert caplog.text.count(warning) == is_lost
