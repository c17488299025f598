"""Time in each system: its order, closed forms, and steps that are cut."""

import numpy as np
import pytest

from cases import FIXED, ROLLER, box_case, example, summed
from support import SOLVERS, assert_same_rows, results, run_here
from threefold.problems import InputError
from threefold.solvers import SolveError
from tiny_runs import assert_resumes_on_other_ranks, on_ranks, tiny

full = pytest.mark.full
pytestmark = pytest.mark.usefixtures("no_pictures")
EVERY_SOLVER = [s if s == "direct" else pytest.param(s, marks=full) for s in SOLVERS]
SIDES = ("xmin", "xmax", "ymin", "ymax")


@full
@pytest.mark.parametrize(
    "system", ["biot", "boussinesq", "navier-stokes-darcy", "stress-diffusion"]
)
@pytest.mark.parametrize(("scheme", "order"), [("bdf2", 2), ("backward-euler", 1)])
def test_order_in_time(tmp_path, system, scheme, order):
    words = ("--refine", "time", "--set", f"scheme={scheme}", "--output", tmp_path)
    assert run_here("study", f"{system}-in-time", *words) == 0
    last = results(tmp_path)["rows"][-1]
    rates = [rate for name, rate in last["rates"].items() if last["errors"][name] > 1e-10]
    assert len(rates) >= 4
    assert rates == pytest.approx([order] * len(rates), abs=0.15)


@pytest.mark.parametrize("time", [{"step": 0.25}, pytest.param({"tolerance": 1e-2}, marks=full)])
def test_elasticity_takes_load_steps_without_any_error_in_time(time):
    boundary = {"xmin": ROLLER, "ymin": ROLLER, "ymax": {"normal_traction": "sin(3*t)"}}
    tables = {"material": {"young": 2, "poisson": 0.5}, "output": {"probes": {"top": [0, 1]}}}
    case = box_case(
        "elasticity", [1, 1], [2, 2], boundary=boundary, time={"end": 1, **time}, **tables
    )
    steps = list(case.steps())
    assert 4 <= len(steps) < 30
    for step in steps:
        expected = 0.75 / 2 * np.sin(3 * step["time"])
        assert step["probes"]["top"]["displacement"][1] == pytest.approx(expected, abs=1e-9)


VORTEX = ["sin(x)*cos(y)*exp(-0.2*t)", "-cos(x)*sin(y)*exp(-0.2*t)"]


def vortex(solver="auto", cells=4, **time):
    return box_case(
        "boussinesq",
        [np.pi, np.pi],
        [cells, cells],
        solver,
        material={"viscosity": 0.1, "conductivity": 1, "buoyancy": [0, 0]},
        boundary={side: {"velocity": VORTEX} for side in SIDES},
        initial={"velocity": ["sin(x)*cos(y)", "-cos(x)*sin(y)"], "temperature": 300},
        discretization={"degree": 2},
        time={"end": 2, **time},
        output={"probes": {"a": [0.7, 1.1]}},
    )


@full
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("time", [{"step": 0.2}, {"tolerance": 1e-3}])
def test_taylor_green_vortex(solver, time):
    step = vortex(solver, 8, **time).solve()
    (x, y), decay, probe = (0.7, 1.1), np.exp(-0.4), step["probes"]["a"]
    velocity = decay * np.array([np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)])
    assert probe["velocity"] == pytest.approx(velocity, rel=0.002)
    pressure = decay**2 * (np.cos(2 * x) + np.cos(2 * y)) / 4
    assert probe["pressure"] == pytest.approx(pressure, rel=0.01)
    assert probe["temperature"] == pytest.approx(300, abs=1e-6)
    assert step["imbalance"] < 1e-8


@full
def test_rolls_set_in_from_rest():
    step = example("rolls").solve()
    assert step["boundaries"]["ymax"]["heat_flux"] / 2 == pytest.approx(1.91, rel=0.02)


def heated_layer(rayleigh, width=2, cells=(4, 2), degree=1, solver="auto", **tables):
    return box_case(
        "boussinesq",
        [width, 1],
        list(cells),
        solver,
        material={"viscosity": 0.7, "conductivity": 1, "buoyancy": [0, 0.7 * rayleigh]},
        boundary={"ymin": {"temperature": 1}, "ymax": {"temperature": 0}},
        discretization={"degree": degree},
        **tables,
    )


@pytest.mark.parametrize("solver", EVERY_SOLVER)
def test_an_unstable_steady_state_is_called_so(caplog, solver):
    assert heated_layer(1000, solver=solver).solve()["stability"]["growth_rate"] < 0
    assert "unstable" not in caplog.text
    assert heated_layer(5000, solver=solver).solve()["stability"]["growth_rate"] > 0
    assert "is unstable" in caplog.text
    assert "add [time]" in caplog.text
    assert "stability" not in heated_layer(5000, output={"stability": False}).solve()


@full
def test_a_wide_layer_loses_its_stability_at_1708():
    def growth(rayleigh):
        return heated_layer(rayleigh, 16, (48, 3), 2).solve()["stability"]["growth_rate"]

    below, above = growth(1650), growth(1800)
    assert below < 0 < above
    assert 1650 - 150 * below / (above - below) == pytest.approx(1708, rel=0.01)


@full
def test_the_growth_rate_is_that_of_a_small_ripple():
    rate = heated_layer(5000, cells=(8, 4), degree=2).solve()["stability"]["growth_rate"]
    tables = {
        "initial": {"temperature": "1 - y + 1e-6*cos(pi*x)*sin(pi*y)"},
        "time": {"end": 0.4, "step": 0.004},
        "output": {"probes": {"a": [1, 0.5]}},
    }
    steps = heated_layer(5000, cells=(8, 4), degree=2, **tables).steps()
    *_, first, second, third = [step["probes"]["a"]["velocity"][1] for step in steps]
    assert np.log((third - second) / (second - first)) / 0.004 == pytest.approx(rate, rel=0.02)


@pytest.mark.parametrize("solver", EVERY_SOLVER)
def test_a_convective_wall_and_a_conductivity_law(solver):
    """With K = T, the square of T falls linearly, from 4^2 to 2^2 where 6 = 3 (T - 0)."""
    step = box_case(
        "boussinesq",
        [1, 0.2],
        [6, 1],
        solver,
        material={"viscosity": 1, "conductivity": "temperature - 300", "buoyancy": [0, 0]},
        boundary={
            "xmin": {"temperature": 304},
            "xmax": {"heat_transfer": 3, "outside_temperature": 300},
        },
        output={"probes": {"a": [0.5, 0.1]}},
    ).solve()
    assert step["boundaries"]["xmax"]["heat_flux"] == pytest.approx(0.2 * 6, rel=1e-4)
    assert step["probes"]["a"]["temperature"] - 300 == pytest.approx(10**0.5, rel=1e-4)


@full
def test_a_body_cools_through_convective_walls_alone():
    """The slowest mode of a slab decays at a^2, where a tan a is the Biot number."""
    a, wall = 0.8603335890, {"heat_transfer": 1, "outside_temperature": 20}
    step = box_case(
        "boussinesq",
        [1, 0.2],
        [6, 1],
        material={"viscosity": 1, "conductivity": 1, "buoyancy": [0, 0]},
        boundary={"xmax": wall},
        initial={"temperature": f"20 + cos({a}*x)"},
        time={"end": 1, "tolerance": 1e-3},
        output={"probes": {"a": [0, 0.1]}},
    ).solve()
    assert step["probes"]["a"]["temperature"] - 20 == pytest.approx(np.exp(-(a**2)), abs=1e-3)


def lid(speed, petsc, **time):
    material = {"viscosity": 0.01, "conductivity": 1, "buoyancy": [0, 0]}
    boundary = {"ymax": {"velocity": [f"{speed}*16*(x*(1 - x))^2", 0]}}
    tables = {"material": material, "boundary": boundary, "time": time, "petsc": petsc}
    return box_case("boussinesq", [1, 1], [2, 2], **tables)


def test_a_nonlinear_step_starts_from_the_last_ones_and_is_cut_if_it_fails():
    smooth = [step["nonlinear_iterations"] for step in lid("t", {}, end=0.1, step=0.01).steps()]
    assert max(smooth[2:]) <= 2
    times = [step["time"] for step in lid("t", {"snes_max_it": 3}, end=2, step=1).steps()]
    assert {1, 2} < set(times)
    with pytest.raises(SolveError, match="even with the step cut"):
        lid(1, {"snes_max_it": 1}, end=1, step=1).solve()


def test_a_flow_that_comes_to_have_nowhere_to_go_is_refused_in_that_step():
    material = {"viscosity": 1, "conductivity": 1, "buoyancy": [0, 0]}
    boundary = {"xmin": {"velocity": ["max(t - 1, 0)", 0]}}
    steps = box_case(
        "boussinesq",
        [1, 1],
        [1, 1],
        material=material,
        boundary=boundary,
        time={"end": 2, "step": 1},
    ).steps()
    next(steps)
    with pytest.raises(InputError, match="what enters must leave"):
        next(steps)


def over_a_bed(solver="auto", degree=2, **tables):
    material = {"viscosity": 1, "density": 2} | tables.pop("material", {})
    bed = {"where": "y < 1", "porous": True, "mobility": 1, "slip": 0} | tables.pop("bed", {})
    tables |= {"material": material, "region": {"bed": bed}, "discretization": {"degree": degree}}
    return box_case("navier-stokes-darcy", [0.5, 2], [1, 8], solver, **tables)


@full
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_flow_over_a_bed_dies_away(solver):
    """With no slip, sin(pi y) decays at the rate viscosity pi^2 / density."""
    open_end = {"pressure": 0}
    step = over_a_bed(
        solver,
        boundary={"xmin": open_end, "xmax": open_end},
        initial={"velocity": ["sin(pi*(y - 1))", 0]},
        time={"end": 0.2, "tolerance": 1e-3},
        output={"probes": {"a": [0.25, 1.5]}},
    ).solve()
    expected = np.exp(-(np.pi**2) * 0.1)
    assert step["probes"]["a"]["fluid_velocity"][0] == pytest.approx(expected, abs=2e-3)


@full
def test_a_sealed_bed_stores_what_is_pumped_into_it():
    step = over_a_bed(
        degree=0,
        bed={"storage": 1e-3, "fluid": "1e-3*t^2 if t < 3 else 0"},
        initial={"pressure": 5},
        time={"end": 4, "step": 0.5},
        output={"probes": {"bed": [0.2, 0.3], "fluid": [0.2, 1.6]}},
    ).solve()
    assert step["probes"]["bed"]["darcy_pressure"] == pytest.approx(14)
    assert step["probes"]["fluid"]["fluid_pressure"] == pytest.approx(14)


@full
def test_slip_may_differ_between_the_tangents():
    """A lid drags the fluid, which slips at the bed by slip / (1 + slip) of the lid's speed."""
    along = ["(0.5 + z)/1.5", "(3 + z)/4", 0]
    sides = {side: {"velocity": along} for side in (*SIDES, "zmax")}
    case = box_case(
        "navier-stokes-darcy",
        [1, 1, 1],
        [1, 1, 2],
        material={"viscosity": 1, "density": 0},
        region={
            "bed": {
                "where": "z < 0.5",
                "porous": True,
                "mobility": 1,
                "slip": [[1, 0, 0], [0, 3.5, 0], [0, 0, 0]],
            }
        },
        boundary=sides,
        discretization={"degree": 1},
        output={"probes": {"a": [0.4, 0.3, 0.55]}},
    )
    velocity = case.solve()["probes"]["a"]["fluid_velocity"]
    assert velocity == pytest.approx([1.05 / 1.5, 3.55 / 4, 0], abs=1e-8)


ELECTRODE = {"young": 10, "poisson": 0.25, "diffusivity": 1, "swelling": 0.01}


@pytest.mark.parametrize("solver", EVERY_SOLVER)
def test_a_film_swells_as_it_is_charged(caplog, solver):
    """Held in its plane, it has the stress -E swelling c / (1 - nu) there, and none across it."""
    top = {"traction": [0, 0], "flux": "-2*t"}
    step = box_case(
        "stress-diffusion",
        [0.1, 1],
        [1, 4],
        solver,
        material=ELECTRODE,
        boundary={"xmin": ROLLER, "xmax": ROLLER, "ymax": top},
        initial={"concentration": 3},
        time={"end": 2, "step": 0.5},
        output={"probes": {"top": [0.05, 1]}},
    ).solve()
    assert "so the solid is the mixed one" in caplog.text
    top = step["probes"]["top"]
    assert top["stress"][0][0] == pytest.approx(-0.1 / 0.75 * top["concentration"], rel=0.01)
    assert top["displacement"][1] == pytest.approx(1.25 / 0.75 * 0.01 * (3 + 4), rel=2e-3)
    assert summed(step, "force") == pytest.approx([0, 0], abs=1e-9)


@full
@pytest.mark.parametrize("held", ["free", "plate"])
def test_a_uniform_swelling_leaves_the_stress_that_the_supports_give(held):
    free = {"traction": [0, 0], "concentration": 2}
    boundary = dict.fromkeys(SIDES, free)
    if held == "plate":
        boundary |= {"ymin": ROLLER, "ymax": {"plate_force": -0.3}}
    material = ELECTRODE | {"diffusivity": "exp(tr(stress))"}
    output = {"probes": {"a": [1, 0.5]}}
    tables = {"material": material, "boundary": boundary, "output": output}
    probe = box_case("stress-diffusion", [1, 1], [2, 2], **tables).solve()["probes"]["a"]
    load = -0.3 * (held == "plate")
    assert np.ravel(probe["stress"]) == pytest.approx([0, 0, 0, load], abs=1e-8)
    assert probe["displacement"][0] == pytest.approx(1.25 * (0.02 - 0.25 * load / 10) / 2)


@full
def test_a_sphere_that_is_charged():
    probes = example("particle", output__probes__inside=["0.9*R", 0]).solve()["probes"]
    excess, mean = 2e-5 * 5e-6 / (5 * 7e-15), 3 * 2e-5 / 5e-6 * 1500
    assert probes["surface"]["concentration"] == pytest.approx(mean + excess, rel=0.01)
    difference = probes["surface"]["concentration"] - probes["centre"]["concentration"]
    assert difference == pytest.approx(2.5 * excess, rel=0.01)
    hoop = -1e10 * 3.5e-6 / 3 / 0.7 * excess
    # In the section's plane, the surface is a polygon, whose corners are not the sphere's.
    assert probes["surface"]["out_of_plane_stress"] == pytest.approx(hoop, rel=0.03)
    for probe, stress in ((probes["inside"], (2 * 0.81 - 1) * hoop), (probes["centre"], -hoop)):
        tangential = probe["stress"][1][1], probe["out_of_plane_stress"]
        assert tangential == pytest.approx((stress, stress), rel=0.03)


IN_STEPS = "time={end = 0.1, step = 0.025}"


@full
@pytest.mark.parametrize(
    "words",
    [
        tiny("rolls"),
        tiny("rolls", IN_STEPS),
        tiny("rolls", IN_STEPS, "adapt={max_dofs = 1500}"),
        tiny("particle"),
        tiny("channel", IN_STEPS),
        tiny("channel", "time={end = 0.1, tolerance = 0.03}", "adapt={max_dofs = 300}"),
        tiny("lithiation", "time={end = 100, step = 25}"),
        tiny("cook", IN_STEPS),
    ],
    ids=["rolls", "given", "adapted", "particle", "channel", "both", "lithiation", "cook"],
)
def test_every_system_resumes_in_time_on_other_ranks(tmp_path, words):
    assert_resumes_on_other_ranks(tmp_path, words, stops=2)


@full
@pytest.mark.parametrize("system", ["boussinesq", "navier-stokes-darcy"])
def test_a_study_in_time_resumes_within_a_level(tmp_path, system):
    words = ("study", f"{system}-in-time", "--levels", 1, "--set", "end=0.2", "--output")
    assert run_here(*words, tmp_path / "whole") == 0
    assert run_here(*words, tmp_path / "broken", "--max-time", 0) == 3
    assert on_ranks(2, (*words, tmp_path / "broken", "--restart"))[0] == [0]
    assert_same_rows(*(results(tmp_path / name)["rows"] for name in ("broken", "whole")), 1e-5)


@pytest.mark.parametrize(
    ("problem", "tables", "message"),
    [
        ("boussinesq", {"well": {"w": {}}}, r"boussinesq has no \[well\]"),
        ("boussinesq", {"initial": {"temperature": "t"}}, "cannot change in time"),
        ("boussinesq", {"initial": {"pressure": 1}}, "initial.pressure: unknown key"),
        ("boussinesq", {"boundary": {"xmin": {"outside_temperature": 1}}}, "needs heat_transfer"),
        ("boussinesq", {"output": {"stability": True}}, "only checked of a steady flow"),
        ("stress-diffusion", {"boundary": {"xmin": FIXED | {"heat_transfer": 1}}}, "unknown key"),
    ],
)
def test_refusals(problem, tables, message):
    fluid = {"viscosity": 1, "conductivity": 1, "buoyancy": [0, 0]}
    material = fluid if problem == "boussinesq" else ELECTRODE
    with pytest.raises(InputError, match=message):
        box_case(problem, [1, 1], [1, 1], material=material, time={"end": 1, "step": 1}, **tables)
