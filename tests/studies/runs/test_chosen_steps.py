"""`time.tolerance`: the error that it leaves, the steps that it takes, and where they land."""

import numpy as np
import pytest
from scipy.optimize import brentq

from cases import ROCK, ROLLER, content, sealed_square
from support import SOLVERS
from threefold.problems import InputError
from threefold.studies import Case

full = pytest.mark.full
TOLERANCES = [1e-2, pytest.param(1e-3, marks=full), pytest.param(1e-4, marks=full)]
DECADES = np.geomspace(1e-6, 1, 7)
# Distances from the drained face, over the body's length. The mesh's own error is below 2e-5.
GRADED = np.r_[0, np.geomspace(1e-4, 1, 45)]
PROBED = np.geomspace(1e-3, 1, 13)


def mandel_roots(nu=0.2, undrained=0.44):
    slope = (1 - nu) / (undrained - nu)
    brackets = np.pi * np.arange(3000)[:, None] + [1e-6, np.pi / 2 - 1e-9]
    return np.array([brentq(lambda a: np.tan(a) - slope * a, *ends) for ends in brackets])


def consolidation(name, tolerance, times):
    """A case whose probes are at the depths PROBED, its first pressure, and its closed form."""
    sides = {"xmin": ROLLER, "ymin": ROLLER}
    if name == "terzaghi":
        capacity = 6e-12 + 0.36 / 12e9
        material, first, scale = ROCK, 0.6e4 / 12e9 / capacity, capacity / 1e-10
        sides |= {"ymax": ROLLER, "xmax": {"pressure": 0, "normal_traction": -1e4}}

        def exact(time):
            j = np.pi * np.arange(0.5, 3000)
            return 2 / j * np.exp(-(j**2) * time) @ np.sin(np.outer(j, PROBED))
    else:
        material = {"lame": 1.65e9, "shear": 2.475e9, "biot": 1, "storage": 1 / 1.65e10}
        material, first, a = material | {"mobility": 1e-10}, 2.4e6, mandel_roots()
        scale = (1 / 1.65e10 + 1 / 6.6e9) / 1e-10
        sides |= {"xmax": {"pressure": 0}, "ymax": {"plate_force": -6e6}}

        def exact(time):
            weights = 2 * np.sin(a) / (a - np.sin(a) * np.cos(a)) * np.exp(-(a**2) * time)
            return weights @ (np.cos(np.outer(a, 1 - PROBED)) - np.cos(a)[:, None])

    output = {"probes": {str(i): [1 - depth, 0.004] for i, depth in enumerate(PROBED)}}
    tables = {
        "problem": "biot",
        "mesh": {"grid": [(1 - GRADED[::-1]).tolist(), [0, 0.01]]},
        "discretization": {"degree": 2},
        "material": material,
        "boundary": sides,
        "time": {"end": scale, "tolerance": tolerance},
        "output": output | ({"times": (scale * times).tolist()} if len(times) else {}),
    }
    return (
        Case(tables),
        lambda step: abs(
            np.array([own["pressure"] for own in step["probes"].values()]) / first
            - exact(step["time"] / scale)
        ).max(),
        scale,
    )


@pytest.mark.parametrize("tolerance", TOLERANCES)
@pytest.mark.parametrize("name", ["terzaghi", pytest.param("mandel", marks=full)])
def test_six_decades_of_consolidation(name, tolerance):
    case, error, scale = consolidation(name, tolerance, DECADES)
    steps = list(case.steps())
    times = np.array([step["time"] for step in steps]) / scale
    assert all(np.isclose(times, each, rtol=1e-12, atol=0).any() for each in DECADES)
    worst = max(error(step) for step, time in zip(steps, times, strict=True) if time > 0.999e-6)
    factorisations = sum(step["factorisations"] for step in steps)
    assert tolerance / 30 < worst <= 3 * tolerance
    assert len(steps) <= 200
    assert factorisations <= 20


def pumped(source, solver="auto", **time):
    """A sealed square whose pressure is the integral of its source, over two."""
    tables = {"source": {"fluid": source}, "output": {"probes": {"a": [0.5, 0.5]}}}
    return sealed_square((1, 2), solver, time={"tolerance": 1e-3, **time}, **tables)


def test_steps_land_on_switches_and_gain_all_of_a_source():
    case = pumped("sin(t) + (3 if 2 < t < 2.001 else 0) + abs(t - 4)", end=5, step=0.5)
    times = [step["time"] for step in case.steps()]
    assert {2, 2.001, 4, 5} <= set(times)
    assert np.diff(times).max() <= 0.5
    assert content(case) == pytest.approx(1 - np.cos(5) + 0.003 + 8.5, rel=1e-10)


@pytest.mark.parametrize("load", ["exp(-((t - 700)/2)^2)", "(1 + tanh(t - 700))/2", "(t/1000)^3"])
def test_a_smooth_load_is_neither_missed_nor_followed_while_it_is_negligible(load):
    def pressures(**time):
        boundary = {"ymax": {"pressure": load}}
        output = {"probes": {"a": [0.5, 0]}, "times": [698, 701, 704, 1000]}
        steps = list(sealed_square(boundary=boundary, time=time, output=output).steps())
        shown = [step for step in steps if step["time"] in output["times"]]
        return np.array([step["probes"]["a"]["pressure"] for step in shown]), len(steps)

    reference, _ = pressures(steps=[[690, 69], [705, 0.05], [1000, 15]])
    chosen, count = pressures(end=1000, tolerance=2e-3)
    assert chosen == pytest.approx(reference, abs=6e-3)
    assert count < 70


def test_many_output_times_need_no_matrices_of_their_own():
    times = np.cumsum(np.random.default_rng(0).uniform(0.01, 0.02, 40)).tolist()
    tables = {"boundary": {"ymax": {"pressure": "t"}}, "output": {"times": times}}
    steps = list(sealed_square(time={"end": times[-1], "tolerance": 1e-2}, **tables).steps())
    assert set(times) <= {step["time"] for step in steps}
    assert sum(step["factorisations"] for step in steps) <= 12


@full
def test_every_solver_takes_the_same_steps():
    def run(solver):
        tables = {"boundary": {"ymax": {"pressure": 1}}, "time": {"end": 1, "tolerance": 1e-3}}
        return [step["time"] for step in sealed_square((2, 4), solver, **tables).steps()]

    first, *others = map(run, SOLVERS)
    assert others == [first] * 3


def test_a_body_at_rest_takes_few_steps():
    assert len(list(pumped(0, end=1).steps())) <= 6


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ({"tolerance": 1}, "time.tolerance: must lie between"),
        ({"scheme": "bdf2"}, "time.scheme: steps that are chosen"),
        ({"steps": [[1, 0.1]]}, "tolerance and steps exclude each other"),
        ({"step": 1e-9}, "the limit is"),
    ],
)
def test_what_cannot_go_with_a_tolerance_is_refused(time, message):
    with pytest.raises(InputError, match=message):
        pumped(0, end=1, **time)
